"""A SIMD number for numba: one value for each of `WIDTH` days, held in registers.

A small Cholesky factorisation has too little work in it to vectorise, but sixteen of them side by side run as one.
With this type such a kernel reads like its scalar version. LLVM splits the vector to fit any processor.
"""

from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

WIDTH = 16


def workspace(rows: int) -> np.ndarray:
    """A (rows, WIDTH) array for `load` and `store`. A large one is aligned: a load across cache lines costs double."""
    if rows < 64:
        return np.empty((rows, WIDTH))
    raw = np.empty(rows * WIDTH + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


class _Operation:
    """The intrinsic of this name in `simd_instructions`, which imports numba and so waits until a kernel needs it."""

    def __init__(self, name: str) -> None:
        self._name = name

    @cached_property
    def __wrapped__(self) -> Any:
        return getattr(import_module("volbench.numerics.kernels.simd_instructions"), self._name)

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        intrinsic = self.__wrapped__
        cpu_target.target_context.refresh()
        return cpu_target.typing_context.resolve_value_type(intrinsic)

    def __call__(self, *arguments: Any) -> Any:
        """Python gets here only in a kernel that is not compiled."""
        return getattr(import_module("volbench.numerics.kernels.simd_interpreted"), self._name)(*arguments)


splat, sqrt, load, store, gather, scatter = map(_Operation, ("splat", "sqrt", "load", "store", "gather", "scatter"))
