"""The terms of the pooled variance regression, from a series' own past and from that of all the series."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from volbench import numerics
from volbench_models.shared.averages import Averages
from volbench_models.shared.log_regression import predicted

_LEVEL, _SCALE, _SQUARES, _SIGNS = 500, 16, (1, 4, 16, 64), (2, 16)
#: The slopes that a window too short to tell is left with.
PRIOR = {"squares_1": 0.05, "squares_4": 0.1, "squares_16": 0.3, "squares_64": 0.3}
# In units of a scale that has taken in the day itself, so that a very large day still counts for more than a large one.
_LARGEST_SHOCK = 3.5
# Keeps the logarithm of a stale price's squares in bounds.
_LEAST_RATIO = 0.1
# Firms report every 63 trading days or so, and many on the same weekday 52 weeks later.
_QUARTERS = 63 * np.arange(1, 9)[:, None]
_CALENDAR = {
    "quarter_week": (_QUARTERS + np.arange(-3, 4)).ravel(),
    "quarter_day": (_QUARTERS + np.arange(-1, 2)).ravel(),
    "year_day": np.array([251, 252]),
}


class Regression(NamedTuple):
    """(days, paths, n) rows, and their squares over the level. Entry t of the level and the terms precedes row t."""

    rows: np.ndarray
    ratios: np.ndarray
    level: np.ndarray
    terms: dict[str, np.ndarray]

    def deviations(self, coefficients: Mapping[str, float]) -> np.ndarray:
        return np.sqrt(self.level * predicted(self.terms, coefficients))


class VarianceTerms:
    """A series' variance is its slow level times the exponential of a weighted sum of these terms.

    moments: the (n,) mean squares to start from. floors: what is added to each square, so that none is zero.
    """

    def __init__(self, moments: np.ndarray, floors: np.ndarray) -> None:
        self._floors, self._seen = floors, 0
        self._level, self._squares = Averages([_LEVEL], moments), Averages(_SQUARES, moments)
        self._scale, self._signs = Averages([_SCALE], np.sqrt(moments)), Averages(_SIGNS, np.zeros(len(moments)))
        self._surprises: np.ndarray | None = None

    def through(self, rows: np.ndarray) -> Regression:
        """Take in (days, paths, n) rows: first the data, then any simulated days."""
        squares = rows**2 + self._floors
        (level,), (scales,) = self._level.through(squares), self._scale.through(np.sqrt(np.pi / 2 * squares))
        capped = np.minimum(squares, (_LARGEST_SHOCK * scales[1:]) ** 2)
        shocks = np.clip(rows / scales[1:], -_LARGEST_SHOCK, _LARGEST_SHOCK)
        ratios = np.log(self._squares.through(capped) / level + _LEAST_RATIO)
        terms = {f"squares_{days}": term for days, term in zip(_SQUARES, ratios, strict=True)}
        terms |= {f"signs_{days}": term for days, term in zip(_SIGNS, self._signs.through(shocks), strict=True)}
        if rows.shape[-1] > 1:
            terms |= {f"mean_{name}": term.mean(axis=-1, keepdims=True) for name, term in terms.items()}
            terms |= {"relative_level": _centred(np.log(level)), **self._calendar(shocks)}
        return Regression(rows, squares / level[:-1], level, terms)

    def _calendar(self, shocks: np.ndarray) -> dict[str, np.ndarray]:
        """How far each series stood out from the others whole quarters ago. A simulated day is no firm's report."""
        if self._surprises is None:
            squares = shocks[:, 0] ** 2
            self._surprises = _centred(squares / (0.2 + 0.8 * squares.mean(axis=-1, keepdims=True)))
        first, self._seen = self._seen, self._seen + len(shocks)
        return {
            name: _mean_at_lags(self._surprises, lags, first, self._seen + 1)[:, None]
            for name, lags in _CALENDAR.items()
        }


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=-1, keepdims=True)


@numerics.kernel
def _mean_at_lags(rows: np.ndarray, lags: np.ndarray, first: int, stop: int) -> np.ndarray:
    """For each entry from `first` to before `stop`. A row that does not exist counts as zeros."""
    means = np.zeros((stop - first, rows.shape[1]))
    for t in range(first, stop):
        total = means[t - first]
        for lag in lags:
            if 0 <= t - lag < len(rows):
                row = rows[t - lag]
                for i in range(len(row)):
                    total[i] += row[i]
    return means / len(lags)
