"""The argument `plugins` of the public functions. This imports nothing heavy, so that `compare` starts fast."""

from collections.abc import Iterable
from pathlib import Path

Files = str | Path | Iterable[str | Path]


def plugin_paths(plugins: Files) -> list[str | Path]:
    return [plugins] if isinstance(plugins, str | Path) else list(plugins)
