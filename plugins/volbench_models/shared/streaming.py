"""Filtering a few days at a time, so that hundreds of assets fit in memory."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

import volbench as vb
from volbench import numerics

_BLOCK_NUMBERS = 500_000


class Streaming(vb.Model):
    """A model that writes `filter_blocks` in place of `filter`."""

    @abstractmethod
    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]: ...

    def filter(self, fit: vb.Fit, residuals: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.filter_blocks(fit, residuals)))


def block_days(n: int) -> int:
    """How many days of n by n matrices to handle at once: a multiple of the sixteen that the kernels take together."""
    return 16 * max(1, _BLOCK_NUMBERS // (16 * n * n))


def path_blocks(
    news: Sequence[np.ndarray],
    intercept: np.ndarray,
    coefficients: np.ndarray,
    first: np.ndarray,
    volatilities: np.ndarray | None = None,
) -> Iterator[np.ndarray]:
    """The matrices of a recursion forced by v v' for each of the (days, n) `news`, tomorrow's included.

    Coefficients that are vectors of entries act entry by entry; matrices act as K'XK.
    """
    size = block_days(news[0].shape[1])
    for begin, path in packed_blocks(news, intercept, coefficients, first):
        yield numerics.covariance_path(
            path[:size], None if volatilities is None else volatilities[begin : begin + size]
        )


def packed_blocks(
    news: Sequence[np.ndarray], intercept: np.ndarray, coefficients: np.ndarray, first: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """That recursion's entries, each block with its first day. A block ends with the day after it."""
    days, n = news[0].shape
    entries, size = numerics.Entries.lower(n), block_days(n)
    for begin in range(0, days + 1, size):
        part = [vectors[begin : begin + size] for vectors in news]
        if coefficients.ndim == 2:
            path = numerics.Elementwise([entries.outer(v) for v in part]).forward(intercept, coefficients, first)
        else:
            path = numerics.Quadratic(part).forward(intercept, coefficients, first)
        first = path[-1]
        yield begin, path
