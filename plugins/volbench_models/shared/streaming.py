"""Filtering a few days at a time, so that hundreds of assets fit in memory."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

import volbench as vb
from volbench import numerics

_BLOCK_NUMBERS = 500_000
# Such matrices are factorised one at a time, and sixteen of them would take much memory.
_LARGE = 450
# A weight below this is far beneath rounding, and on its way to the numbers that processors are slow with.
_NEGLIGIBLE = 1e-200


class Streaming(vb.Model):
    """A model that writes `filter_blocks` in place of `filter`."""

    @abstractmethod
    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]: ...

    def filter(self, fit: vb.Fit, residuals: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.filter_blocks(fit, residuals)))


def block_days(n: int) -> int:
    """How many days of n by n matrices to handle at once: a multiple of the sixteen that the kernels take together."""
    if n >= _LARGE:
        return 4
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


def path_tail(
    news: Sequence[np.ndarray],
    intercept: np.ndarray,
    coefficients: np.ndarray,
    first: np.ndarray,
    volatilities: np.ndarray | None = None,
    *,
    begin: int,
) -> np.ndarray:
    """The matrices of `path_blocks` from entry `begin` on, without the earlier ones."""
    state = state_after([vectors[:begin] for vectors in news], intercept, coefficients, first)
    scales = None if volatilities is None else volatilities[begin:]
    if begin == len(news[0]):
        return numerics.covariance_path(state[None], scales)
    (days, n), at = news[0].shape, 0
    tail = np.empty((days + 1 - begin, n, n))
    for block in path_blocks([vectors[begin:] for vectors in news], intercept, coefficients, state, scales):
        tail[at : at + len(block)], at = block, at + len(block)
    return tail


def state_after(
    news: Sequence[np.ndarray], intercept: np.ndarray, coefficients: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """That recursion's entries on the day after the `news`.

    With scalar coefficients this is W (1 + b + b^2 + ...) + b^T X[0] + a sum b^k v v', one matrix product.
    """
    if coefficients.ndim > 2 or (coefficients != coefficients[:, :1]).any():
        for _, path in packed_blocks(news, intercept, coefficients, first):
            state = path[-1]
        return state
    (days, n), (*responses, memory) = news[0].shape, coefficients[:, 0].tolist()
    entries, weighted = numerics.Entries.lower(n), np.empty((n, days))
    state = memory**days * first + _geometric_sum(memory, days) * intercept
    for response, vectors in zip(responses, news, strict=True):
        _discount(np.ascontiguousarray(vectors, dtype=float), math.sqrt(memory), weighted)
        state += response * entries.pack(weighted @ weighted.T)
    return state


def _geometric_sum(ratio: float, terms: int) -> float:
    if ratio == 0 or ratio == 1:
        return float(terms if ratio else terms > 0)
    return math.expm1(terms * math.log(ratio)) / (ratio - 1)


@numerics.kernel
def _discount(rows: np.ndarray, ratio: float, columns: np.ndarray) -> None:
    """Column t of `columns` gets row t, times `ratio` for each row after it."""
    weight = 1.0
    for t in range(len(rows) - 1, -1, -1):
        for i in range(rows.shape[1]):
            columns[i, t] = weight * rows[t, i]
        weight = weight * ratio if weight * weight > _NEGLIGIBLE else 0.0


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
