"""What a search hands on to that of the next window, and how much of that window is new."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from volbench.numerics.kernels.jit import doubles, kernel

# A window is recognised by this many of its last rows.
_MARK_ROWS = 16
# A memory is stored with every refit, so its Hessians may take only this many numbers. It keeps as many minima as
# there is room for Hessians, within these limits.
_MOST_NUMBERS, _FEWEST_MINIMA, _MOST_MINIMA = 1300, 4, 8


class Minimum(NamedTuple):
    """A minimum as it was when last visited.

    gap: its height above the lowest minimum.
    unseen: the share of the window that has changed since.
    weight: the barrier's weight.
    updates: how often its Hessian was updated since it was measured.
    factor: the Hessian's packed Cholesky factor.
    """

    x: np.ndarray
    gap: float
    unseen: float
    weight: float
    updates: float
    factor: np.ndarray | None

    def hessian(self) -> np.ndarray:
        if self.factor is None:
            return np.empty((0, 0))
        factor = np.zeros((len(self.x),) * 2)
        factor[_triangle(len(self.x))] = self.factor
        return factor @ factor.T


def packed_factor(hessian: np.ndarray) -> np.ndarray | None:
    """Rounding the factor, unlike rounding the Hessian, leaves it positive definite."""
    if not 0 < len(hessian) * (len(hessian) + 1) // 2 <= _MOST_NUMBERS:
        return None
    try:
        return np.linalg.cholesky(hessian)[_triangle(len(hessian))].astype(np.float32)
    except np.linalg.LinAlgError:
        return None


class SearchMemory:
    """The minima of an earlier window, lowest first, and `new`, the share of `rows` that differs from that window.

    `shock` is that share with each added row weighted by the fourth power of its size, so that a crash counts more.
    `turn` is how far the search has come through its starts, from 0 to 1.
    """

    def __init__(self, rows: np.ndarray, stored: Mapping[str, Any] | None) -> None:
        self.days, self._sizes = len(rows), _sizes(rows)
        self.minima: list[Minimum] = []
        self.new, self.shock, self.turn = 1.0, 0.0, 0.0
        if stored is None:
            return
        factors = [factor if factor[0] > 0 else None for factor in stored.get("factors", ())]
        factors += [None] * len(stored["points"])
        for x, (gap, unseen, weight, updates), factor in zip(
            stored["points"], stored["visits"].tolist(), factors, strict=False
        ):
            self.minima.append(Minimum(x, gap, unseen, weight, updates, factor))
        self.turn = stored["turn"]
        added, shock = _rows_after(np.array(stored["mark"], dtype=float), self._sizes)
        if added >= 0:
            self.new = max(added, abs(stored["days"] + added - self.days)) / self.days
            self.shock = shock / self.days

    def stored(self, minima: Sequence[Minimum]) -> dict[str, Any]:
        """Plain data for `Fit.state`, with these minima in place of the earlier ones."""
        size = len(minima[0].x) * (len(minima[0].x) + 1) // 2
        minima = minima[: min(max(_MOST_NUMBERS // size, _FEWEST_MINIMA), _MOST_MINIMA)]
        factors = np.zeros((min(len(minima), _MOST_NUMBERS // size), size), dtype=np.float32)
        for row, minimum in zip(factors, minima, strict=False):
            if minimum.factor is not None:
                row[:] = minimum.factor
        return {
            "points": np.array([minimum.x for minimum in minima]),
            "visits": np.array([minimum[1:5] for minimum in minima]),
            "factors": factors,
            "mark": self._sizes[-_MARK_ROWS:].astype(np.float32),
            "days": self.days,
            "turn": self.turn,
        }


@lru_cache(maxsize=16)
def _triangle(size: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(size)


def _sizes(rows: np.ndarray) -> np.ndarray:
    """The log size of each row in the last quarter of the window, whatever the columns' order, signs and units."""
    table = np.asarray(rows).reshape(len(rows), -1)
    sizes = np.empty(min(len(rows) // 4 + _MARK_ROWS, len(rows)))
    _relative_squares(doubles(table, table.shape, "rows"), np.zeros(table.shape[1]), sizes)
    return np.log(sizes)


@kernel
def _relative_squares(rows: np.ndarray, weights: np.ndarray, sizes: np.ndarray) -> None:
    """`sizes` gets 0.1 plus each of the last rows' mean square, with every column scaled to a mean square of 1."""
    days, n = rows.shape
    for t in range(days):
        for i in range(n):
            weights[i] += rows[t, i] * rows[t, i]
    for i in range(n):
        weights[i] = 1 / max(weights[i] * n / days, 1e-300)
    for t in range(len(sizes)):
        row, total = rows[days - len(sizes) + t], 0.1
        for i in range(n):
            total += row[i] * row[i] * weights[i]
        sizes[t] = total


@kernel
def _rows_after(mark: np.ndarray, sizes: np.ndarray) -> tuple[int, float]:
    """How many rows follow those with the sizes `mark`, or -1 if none match, and the sum of their fourth powers.

    The match is loose, since a refitted mean moves every row.
    """
    total, square = 0.0, 0.0
    for size in mark:
        total, square = total + size, square + size * size
    least, added, shock = 0.1 * (square - total * total / len(mark)), -1, 0.0
    for place in range(len(sizes) - len(mark) + 1):
        error = 0.0
        for k in range(len(mark)):
            error += (sizes[place + k] - mark[k]) ** 2
        if error < least:
            least, added = error, len(sizes) - len(mark) - place
    for k in range(len(sizes) - added, len(sizes)):
        shock += np.exp(2 * sizes[k])
    return added, shock
