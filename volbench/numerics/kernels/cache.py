"""numba's cache on disk, in a folder named by a digest of all the source that is compiled into a kernel.

numba itself looks only at the kernel's own file, though the machine code also holds its callees and their constants.
"""

import inspect
import json
import logging
import marshal
import pickle
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType, NoneType
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from volbench.api.digest import text_digest
from volbench.numerics.kernels import simd_instructions

_KEPT_SECONDS = 30 * 24 * 3600
_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_CONSTANTS = (NoneType, str, bytes, int, float, complex, Enum, np.generic, np.dtype, numba.types.Type)
# What a full disk or a damaged file raises.
_FAULTS = (OSError, EOFError, ImportError, pickle.UnpicklingError)
_settings_lock = threading.Lock()


def cache_folder(digest: str) -> Path:
    """The folder for what is made from the source with this `digest`. It is deleted after 30 days without a call.

    It lies where numba would cache this file: under NUMBA_CACHE_DIR, or else in `__pycache__`, or else in the user's
    cache. If none of them can be written, `OSError` or `RuntimeError` is raised.
    """
    with _settings_lock:
        root = Path(numba.njit(cache=True)(cache_folder).stats.cache_path).absolute() / "kernels"
    folder = root / digest
    if not folder.exists():
        _delete_unused(root)
    folder.mkdir(parents=True, exist_ok=True)
    folder.touch()
    return folder


def cached_njit(function: Any, **options: Any) -> Any:
    """`numba.njit`, cached. A file that cannot be read or written costs a compilation and nothing else."""
    dispatcher = numba.njit(**options)(function)
    load_or_compile = dispatcher.compile

    def compile(signature: Any) -> Any:
        if signature in dispatcher.signatures:
            return load_or_compile(signature)
        # Each signature has a folder: in a shared one, two processes could give different code the same file name.
        made_of = [_compiler(), json.dumps(options, default=sorted), repr(signature), *_source(function, (), set())]
        try:
            folder = cache_folder(text_digest("\n".join(made_of), 16))
            _cache_in(folder, dispatcher)
        except (OSError, RuntimeError):  # No folder can be written, or the function has no file, as in a notebook.
            return load_or_compile(signature)
        if str(function.__module__).startswith("volbench") and not any(folder.glob("*/*.nbc")):
            _announce()
        for _ in range(2):  # Loading may fail, and then saving. After that the code is in memory.
            with suppress(*_FAULTS):
                return load_or_compile(signature)
            shutil.rmtree(folder, ignore_errors=True)
        return load_or_compile(signature)

    # numba calls this for each new signature. Not before then do all the callees exist.
    dispatcher.compile = compile
    return dispatcher


def _cache_in(folder: Path, dispatcher: Any) -> None:
    """What `cache=True` does, but in `folder` or nowhere. numba reads these settings only now."""
    config = numba.config
    with _settings_lock:
        before = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(folder), "UserProvidedCacheLocator"
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = before


def _delete_unused(root: Path) -> None:
    for folder in root.glob("*"):
        with suppress(OSError):  # Another process may be deleting it too.
            if time.time() - folder.stat().st_mtime > _KEPT_SECONDS:
                shutil.rmtree(folder)


@cache
def _announce() -> None:
    logging.getLogger("volbench").warning("Compiling numerical kernels; later runs reuse them.")


@cache
def _compiler() -> str:
    """What every kernel's machine code depends on."""
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    return " ".join([*versions, llvmlite.binding.get_host_cpu_name(), _file_digest(simd_instructions)])


def _source(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """The source and constants that `value` brings into a kernel. `names` are those in the function that uses it."""
    parts: list[Any] = []
    if isinstance(value, _CONSTANTS):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {text_digest(value.tobytes())}"
    elif isinstance(value, tuple):
        yield f"{type(value).__name__} {len(value)} {getattr(value, '_fields', '')}"
        parts = list(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _in_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            parts = [vars(value)[name] for name in names if name in vars(value)]
    else:
        item = inspect.unwrap(value)
        module = getattr(item, "__module__", None)
        # Loading the machine code imports each function's module by name, and one file may run under several names.
        yield f"{module} {getattr(item, '__name__', type(item).__name__)}"
        if not _in_library(module) and id(item) not in seen:
            seen.add(id(item))
            yield _file_digest(item)
            if inspect.isfunction(item):
                # The file may have been edited since it was imported, so the function counts as it was loaded too.
                yield text_digest(marshal.dumps(item.__code__, 2))  # Later formats vary with reference counts.
                names = tuple(_names(item.__code__))
                parts = [item.__defaults__, *(cell.cell_contents for cell in item.__closure__ or ())]
                parts += [item.__globals__[name] for name in names if name in item.__globals__]
    for part in parts:
        yield from _source(part, names, seen)


def _file_digest(item: Any) -> str:
    try:
        return text_digest(Path(inspect.getfile(item)).read_bytes())
    except (OSError, TypeError):
        return "no file"


def _in_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that a function mentions."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
