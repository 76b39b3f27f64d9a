"""A SIMD number for kernels: one value for each of `WIDTH` days, held in registers.

A small Cholesky factorisation has too little work in it to vectorise, but sixteen of them side by side run as one.
With this type such a kernel reads like its scalar version. LLVM splits the vector to fit any processor.

The bodies here run only under NUMBA_DISABLE_JIT. A compiled kernel has those of `simd_instructions` in their place.
"""

import numpy as np

WIDTH = 16


class Lanes(np.ndarray):
    """`WIDTH` numbers. They are a value, as a register is: `a += b` leaves any other name for `a` alone."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


def workspace(rows: int) -> np.ndarray:
    """A (rows, WIDTH) array for `load` and `store`. A large one is aligned: a load across cache lines costs double."""
    if rows < 64:
        return np.empty((rows, WIDTH))
    raw = np.empty(rows * WIDTH + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


def splat(value: float) -> np.ndarray:
    """`value` in every lane."""
    return np.full(WIDTH, value, dtype=float).view(Lanes)


def sqrt(value: np.ndarray) -> np.ndarray:
    """The square root, NaN in a lane that is negative."""
    return np.sqrt(value)


def load(work: np.ndarray, row: int) -> np.ndarray:
    """The `row`-th run of `WIDTH` numbers in a contiguous array."""
    return work.reshape(-1)[row * WIDTH : (row + 1) * WIDTH].copy().view(Lanes)


def store(work: np.ndarray, row: int, value: np.ndarray) -> None:
    """Set the `row`-th run of `WIDTH` numbers in a contiguous array."""
    work.reshape(-1)[row * WIDTH : (row + 1) * WIDTH] = value


def gather(table: np.ndarray, day: int, column: int) -> np.ndarray:
    """One column of a contiguous table, from `day` on. Days past the end of the table repeat its last row."""
    return table[_days(table, day), column].view(Lanes)


def scatter(table: np.ndarray, day: int, column: int, value: np.ndarray) -> None:
    """Set one column of a contiguous table, from `day` on."""
    table[_days(table, day), column] = value


def _days(table: np.ndarray, day: int) -> np.ndarray:
    return np.minimum(np.arange(day, day + WIDTH), len(table) - 1)
