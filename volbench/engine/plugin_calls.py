"""What guards any call of a plugin: errors that name it, and arrays that it cannot change."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from volbench.api.errors import PluginError


@contextmanager
def plugin_call(where: str, let_through: type[Exception] = PluginError) -> Iterator[None]:
    """Turn an exception in a plugin into a `PluginError` that says where it came from."""
    try:
        yield
    except (PluginError, let_through):
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError):
            raise
        raise PluginError(f"{where} raised {describe(error)}") from error


def describe(error: BaseException) -> str:
    """The exception in one line, with the last place outside the libraries that it passed."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name != "__getattr__"]
    own = [f for f in frames if not {"numpy", "scipy", "pandas", "numba"} & set(Path(f.filename).parts)]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def all_read_only(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The fields of a record that several plugins get."""
    return {name: read_only(array) for name, array in arrays.items()}


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that a plugin cannot write to."""
    shown = array.view()
    shown.flags.writeable = False
    return shown
