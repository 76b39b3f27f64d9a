"""The decorator for compiled kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from volbench.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which SIMD needs. NaN and infinity keep their meaning, which the checks need.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call, and cache it on disk where that is possible.

    The function takes and returns numbers and arrays. No index is checked, sums may be reordered, and a division by
    zero gives infinity or NaN.

    >>> import numpy as np, volbench as vb
    >>> @vb.numerics.kernel
    ... def smoothed(squares, decay):
    ...     variance = squares[0]
    ...     for square in squares:
    ...         variance = decay * variance + (1 - decay) * square
    ...     return variance
    >>> smoothed(np.array([1.0, 3.0]), 0.5)
    2.0
    """
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    # A call would reach the callee's own code in the process that compiled it, and the caller's copy in one that loads
    # the cache. The two may order their sums differently, so there must be no call.
    options["forceinline"] = True
    compiled = numba.njit(**options)(function)
    with suppress(RuntimeError):  # No source file, or no writable folder for the cache.
        compiled._cache = KernelCache(function, options)
    return cast(Function, compiled)


def doubles(array: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    """`array` as kernels take it. They check no index, and another type or layout would compile them again."""
    array = np.ascontiguousarray(array, dtype=float)
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, where {shape} is needed")
    return array if array.flags.writeable else array.copy()
