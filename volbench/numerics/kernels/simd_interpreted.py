"""The type and the operations of `simd` in NumPy, for kernels that run as Python under NUMBA_DISABLE_JIT."""

import numpy as np

from volbench.numerics.kernels.simd import WIDTH


class _Lanes(np.ndarray):
    """A value, as a register is: `a += b` leaves any other name for `a` alone."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


sqrt = np.sqrt


def splat(value: float) -> _Lanes:
    return np.full(WIDTH, value, dtype=float).view(_Lanes)


def load(work: np.ndarray, row: int) -> _Lanes:
    return work.reshape(-1)[row * WIDTH : (row + 1) * WIDTH].copy().view(_Lanes)


def store(work: np.ndarray, row: int, value: _Lanes) -> None:
    work.reshape(-1)[row * WIDTH : (row + 1) * WIDTH] = value


def gather(table: np.ndarray, day: int, column: int) -> _Lanes:
    return table[_days(table, day), column].view(_Lanes)


def scatter(table: np.ndarray, day: int, column: int, value: _Lanes) -> None:
    table[_days(table, day), column] = value


def _days(table: np.ndarray, day: int) -> np.ndarray:
    return np.minimum(np.arange(day, day + WIDTH), len(table) - 1)
