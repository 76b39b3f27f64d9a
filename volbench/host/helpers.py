"""The user's own modules that a plugin file imports, directly or through one another."""

import ast
import sys
import uuid
from collections.abc import Iterator
from functools import lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

from volbench.api.digest import text_digest
from volbench.api.errors import InputError
from volbench.host.discovery import built_in_packages
from volbench.host.versions import in_library, uses_toolkit


class SourceFile(NamedTuple):
    """One file of a helper. `name` is its module's, with dots."""

    name: str
    path: str
    content: bytes


class Helper(NamedTuple):
    """A module, or a package with all its files.

    sources: those of one that lies beside the plugin. Any other has none, and is left to Python's own import.
    seen: False for one that cannot be found until the plugin's code has run. Its digest is then new at each reading,
        so that no result is reused.
    """

    name: str
    digest: str
    uses_toolkit: bool
    sources: tuple[SourceFile, ...]
    seen: bool = True


def find_helpers(source: str, folder: Path) -> tuple[Helper, ...]:
    """Those of the plugin with this source in this folder, in order of name."""
    found: dict[str, Helper | None] = {}
    pending = list(_imported(source, relative=True))
    later = [folder / added for added in _added_to_path(source, in_function=True)]
    while pending:
        if (name := pending.pop()) in found:
            continue
        sources, beside = _find(name, folder, later)
        toolkit = any(uses_toolkit(file.content.decode(errors="replace")) for file in sources)
        found[name] = Helper(name, _digest(sources), toolkit, sources if beside else ()) if sources else None
        for file in sources:
            pending += _imported(file.content, relative=Path(file.path).parent == folder)
            later += [Path(file.path).parent / added for added in _added_to_path(file.content, in_function=False)]
    for name in found if later else ():
        if not (found[name] or name in sys.stdlib_module_names or name in sys.modules or _spec(name)):
            found[name] = Helper(name, uuid.uuid4().hex, False, (), seen=False)
    return tuple(sorted(filter(None, found.values())))


def digest_on_path(name: str) -> str | None:
    """That of the files which Python's own import finds under this name, if there are any."""
    sources = tuple(_sources(name, _places(_spec(name))))
    return _digest(sources) if sources else None


def _find(name: str, folder: Path, later: list[Path]) -> tuple[tuple[SourceFile, ...], bool]:
    """The files, and whether they lie beside the plugin. A library has none, and keeps its name in any folder.

    later: the folders that may join Python's path as the plugin runs.
    """
    if name in sys.stdlib_module_names or name in built_in_packages() or name == "__main__":
        return (), False
    if any(map(in_library, usual := _places(_spec(name)))):
        return (), False
    near = _places(PathFinder.find_spec(name, [str(folder)]))
    # A package that Python finds there too may have compiled parts, which only Python's own import can load.
    usual_package = any(place.is_dir() and place.resolve() in near for place in usual)
    if not usual_package and (sources := tuple(_sources(name, near))):
        return sources, True
    return tuple(_sources(name, usual or _places(PathFinder.find_spec(name, list(map(str, later)))))), False


def _digest(sources: tuple[SourceFile, ...]) -> str:
    return text_digest(b"\0".join(part for file in sources for part in (file.name.encode(), file.content)))


def _spec(name: str) -> ModuleSpec | None:
    try:
        return find_spec(name)
    except ValueError:  # A module that was made in memory.
        return None


def _places(spec: ModuleSpec | None) -> list[Path]:
    """A package's folders, or a module's file."""
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin)] if spec.has_location and spec.origin else []


def _sources(name: str, places: list[Path]) -> Iterator[SourceFile]:
    for place in places:
        for file in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
            inner = file.relative_to(place).with_suffix("").parts if file != place else ()
            module = ".".join([name, *inner]).removesuffix(".__init__")
            # Not a compiled module, an editor's lock or a notebook's checkpoint.
            if file.suffix != ".py" or not all(map(str.isidentifier, inner)):
                continue
            try:
                yield SourceFile(module, str(file), file.read_bytes().replace(b"\r\n", b"\n"))
            except OSError as error:
                raise InputError(f"cannot read {file}, which a plugin imports: {error.strerror}.") from None


@lru_cache(maxsize=1024)
def _added_to_path(source: str | bytes, in_function: bool) -> tuple[Path, ...]:
    """The folders that the source adds to Python's import path: anywhere, or with `in_function` only in functions.

    Each is guessed by joining the statement's strings, which suits
    `sys.path.insert(0, str(Path(__file__).parent / "lib"))`.
    """
    kind = ast.FunctionDef if in_function else ast.Module
    nodes = [node for scope in ast.walk(_parsed(source)) if isinstance(scope, kind) for node in ast.walk(scope)]
    folders = []
    for statement in (node for node in nodes if isinstance(node, ast.Expr | ast.Assign | ast.AugAssign)):
        inner = list(ast.walk(statement))
        if any(isinstance(n, ast.Attribute) and ast.unparse(n).endswith(("sys.path", "addsitedir")) for n in inner):
            texts = sorted((n.lineno, n.col_offset, n.value) for n in inner if _is_text(n))
            folders.append(Path(*(text for _, _, text in texts)))
    return tuple(folders)


def _is_text(node: ast.AST) -> TypeGuard[Any]:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _parsed(source: str | bytes) -> ast.Module:
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):  # Running it reports the fault.
        return ast.Module([], [])


@lru_cache(maxsize=1024)
def _imported(source: str | bytes, relative: bool) -> tuple[str, ...]:
    """The top-level names that the source imports anywhere. With `relative`, also those after a leading dot."""
    names: list[str] = []
    for node in ast.walk(_parsed(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= relative:
            names += [node.module] if node.module else [alias.name for alias in node.names]
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", getattr(node.func, "id", "")) == "import_module":
            names += [str(first.value) for first in node.args[:1] if isinstance(first, ast.Constant)]
    return tuple(filter(str.isidentifier, (name.partition(".")[0] for name in names)))
