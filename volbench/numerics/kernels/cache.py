"""numba's cache on disk, made to notice a change in anything that is compiled into a kernel.

numba itself looks only at the kernel's own file, though the machine code also holds its callees and their constants.
"""

import hashlib
import inspect
import json
import logging
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from llvmlite.binding import address_of_symbol
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_FORMAT = "symbols, code"
_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}


class _MachineCode(CompileResultCacheImpl):
    """Keeps the symbols that the code links to. numba takes a third of a second to register all that it might."""

    def reduce(self, compiled: Any) -> Any:
        module = compiled.library._final_module
        outside = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
        return [name for name in outside if not name.startswith("llvm.")], super().reduce(compiled)

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        symbols, code = payload
        rtsys.initialize(target_context)
        if not all(map(address_of_symbol, symbols)):
            target_context.refresh()
        return super().rebuild(target_context, code)


class KernelCache(FunctionCache):
    """The files carry a digest of the ingredients in their names, so no race or failed write can pass off an old one.

    The cache only saves time: a file that cannot be read or written costs a compilation and nothing else.
    """

    _impl_class = _MachineCode
    _cache_file: IndexDataCacheFile
    _own_name = ""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        # A file that also runs as a plugin keeps the code of both, so that neither use evicts the other's.
        self._base = self._impl.filename_base + "-plugin" * str(function.__module__).startswith("volbench_local_")
        self._options = json.dumps(options, default=sorted)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Not before the first call do all the callees exist.
        made_of = "\n".join([_FORMAT, self._options, *_ingredients(self._py_func, (), set())])
        self._own_name = f"{self._base}.{_digest(made_of.encode())}"
        self._cache_file = IndexDataCacheFile(self.cache_path, self._own_name, self._cache_file._source_stamp)
        try:
            found = self._load_overload(sig, target_context)
        except (OSError, EOFError, ImportError, pickle.UnpicklingError):
            found = None
            with suppress(OSError):
                self.flush()
        if found is None and str(self._py_func.__module__).startswith("volbench"):
            _announce()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            # What the kernel was before goes first, or a change to its own file alone could leave it under this name.
            fresh = bool(self._cache_file._load_index())
            for file in Path(self.cache_path).glob(f"{self._base}.*nb[ic]"):
                if not (fresh and file.name.startswith(self._own_name)):
                    file.unlink(missing_ok=True)
            super().save_overload(sig, data)


@cache
def _announce() -> None:
    logging.getLogger("volbench").warning("Compiling numerical kernels; later runs reuse them.")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _ingredients(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """The code and constants that `value` brings into a kernel. `names` are the attributes that its user mentions."""
    parts: list[Any] = []
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {_digest(value.tobytes())}"
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple):
        parts = list(value)
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, ModuleType):
        if not _in_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            parts = [vars(value)[name] for name in names if name in vars(value)]
    elif id(value) not in seen:
        seen.add(id(value))
        function = getattr(value, "py_func", None) or inspect.unwrap(value)
        # Loading the machine code imports each function's module by name, and one file may run under several names.
        yield f"{getattr(function, '__module__', '')} {getattr(function, '__qualname__', type(function).__qualname__)}"
        if inspect.isfunction(function) and not _in_library(function.__module__):
            names = tuple(_names(function.__code__))
            parts = [function.__code__, function.__defaults__]
            parts += [cell.cell_contents for cell in function.__closure__ or ()]
            parts += [function.__globals__[name] for name in names if name in function.__globals__]
            # The file of an intrinsic or an overload also tells numba things that no name leads to.
            if not hasattr(value, "py_func"):
                with suppress(OSError):
                    yield _digest(Path(function.__code__.co_filename).read_bytes())
    for part in parts:
        yield from _ingredients(part, names, seen)


def _in_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
