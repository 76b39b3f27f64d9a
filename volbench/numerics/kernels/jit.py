"""The decorator for compiled kernels."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from operator import attrgetter
from types import MethodType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which SIMD needs. NaN and infinity keep their meaning, which the checks need.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call, and cache it on disk where that is possible.

    The function takes and returns numbers and arrays. No index is checked, sums may be reordered, and a division by
    zero gives infinity or NaN. With the environment variable NUMBA_DISABLE_JIT=1 it runs as Python, for a debugger.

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
    return cast(Function, _Kernel(function))


class _Kernel:
    """Stands for numba's dispatcher and makes it on first use, so a command that fits nothing spares the import."""

    __call__ = property(attrgetter("_dispatcher"))  # No Python frame comes between the caller and the machine code.

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function
        update_wrapper(self, function)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        from volbench.numerics.kernels.cache import cached_njit

        if numba.config.DISABLE_JIT:
            return np.errstate(all="ignore")(self.py_func)
        return cached_njit(
            self.py_func,
            fastmath=_FAST_MATH,
            error_model="numpy",
            nogil=True,
            no_cfunc_wrapper=True,
            # A call would reach the callee's own code in the process that compiled it, and the caller's copy in one
            # that loads the cache. The two may order their sums differently, so there must be no call.
            forceinline=True,
        )

    @property
    def _numba_type_(self) -> Any:
        """How numba asks for the type of a callee that it does not know."""
        import numba

        return numba.typeof(self._dispatcher)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._dispatcher, name)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __reduce__(self) -> Any:
        """Plain pickle cannot find `py_func`, whose name this object has taken."""
        compiled = hasattr(self._dispatcher, "py_func")
        return self._dispatcher.__reduce__() if compiled else (_Kernel, (self.py_func,))


def doubles(array: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    """`array` as kernels take it. They check no index, and another type or layout would compile them again."""
    array = np.ascontiguousarray(array, dtype=float)
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, where {shape} is needed")
    return array if array.flags.writeable else array.copy()
