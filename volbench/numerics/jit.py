"""The decorator for compiled kernels."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which SIMD needs. NaN and infinity keep their meaning, which the checks need.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call, and cache it on disk where that is possible."""
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No source file, or no writable folder for the cache.
        return cast(Function, numba.njit(**options)(function))


def doubles(array: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    """`array` as kernels take it. They check no index, and another type or layout would compile them again."""
    array = np.ascontiguousarray(array, dtype=float)
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, where {shape} is needed")
    return array if array.flags.writeable else array.copy()


class _Announcer(event.Listener):
    announced = False

    def on_start(self, happening: Any) -> None:
        if not self.announced and happening.data["dispatcher"].py_func.__module__.startswith("volbench"):
            self.announced = True
            logging.getLogger("volbench").warning("Compiling numerical kernels; later runs reuse them.")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
