"""Digests of a plugin's code. They are part of a run's identity, so that edited code never returns stale results."""

import re
import site
import sys
import sysconfig
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from volbench.api.digest import text_digest

# For each installed plugin: its digest, and the imports of its modules that the digest stands for.
_packages: dict[str, tuple[str, dict[str, Any]]] = {}


def package_digest(module: str) -> str:
    """An editable install keeps its version number through edits, so the source counts too, as it was imported."""
    name = module.partition(".")[0]
    digest, imported = _packages.get(name, ("", {}))
    own = [key for key in list(sys.modules) if key.startswith(name) and key.partition(".")[0] == name]
    specs = {key: getattr(sys.modules.get(key), "__spec__", None) for key in own}
    if not digest or any(imported.get(key, spec) is not spec for key, spec in specs.items()):
        # After a reload of some modules the process runs a mixture, which is neither the old source nor the new.
        digest = text_digest(digest.encode() + b"".join(map(_source, _files(name))))
    _packages[name] = digest, specs
    return digest


def uses_toolkit(source: str) -> bool:
    """Whether the source may reach the public toolkit, directly or through a built-in plugin."""
    return bool(re.search(r"numerics|TwoStage|Recursion|(import|from)\s+volbench_", source))


@lru_cache(maxsize=64)
def package_uses_toolkit(module: str, digest: str) -> bool:
    """The files are read again only if the package's `digest` has changed."""
    return any(uses_toolkit(_source(file).decode(errors="replace")) for file in _files(module.partition(".")[0]))


def _files(name: str) -> list[Path]:
    top = sys.modules[name]
    files = [file for folder in getattr(top, "__path__", ()) for file in sorted(Path(folder).rglob("*.py"))]
    return files or ([Path(top.__file__)] if top.__file__ else [])


def module_digest(name: str) -> str:
    """The digest of a module's file, or of a package's files, as they are now. Nothing if it has none."""
    file = module_file(name)
    if not (file and file.is_file()):
        return ""
    files = sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]
    return text_digest(b"".join(map(_source, files)))


def _source(file: Path) -> bytes:
    return file.read_bytes().replace(b"\r\n", b"\n")


def module_file(name: str) -> Path | None:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        try:
            origin = getattr(find_spec(name), "origin", None)
        except (ImportError, ValueError):
            return None
    return Path(origin) if origin else None


def in_library(path: Path) -> bool:
    """Whether the path lies in Python's own library or among installed packages, of this environment or another."""
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        map(path.is_relative_to, _library_folders())
    )


@cache
def _library_folders() -> list[Path]:
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), site.getusersitepackages()]
    return [Path(folder) for folder in (*folders, *site.getsitepackages())]
