"""The digests that identify data and work. Stores hold them: a change here makes every user fit everything again."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from volbench import __version__
from volbench.engine.history import History


def digest(*parts: Any) -> str:
    """16 hexadecimal digits for values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:16]


def data_digest(history: History, rows: int | None = None) -> str:
    """The digest of the names and of the first `rows` dates and values."""
    content = hashlib.sha256(json.dumps(history.assets).encode())
    content.update(history.dates[:rows].astype("<M8[us]").tobytes())
    content.update((history.returns[:rows] + 0.0).astype(np.dtype("<f8")).tobytes())  # Adding 0 turns -0.0 into 0.0.
    return content.hexdigest()[:16]


@cache
def versions() -> str:
    found = {"volbench": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", "numba", "arch", "duckdb"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "unknown"
    return json.dumps(found)
