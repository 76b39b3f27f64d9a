"""Finds forecasts that have collapsed or exploded.

A loss cannot tell such a forecast from a crash, and a few huge losses only widen a test of equal loss. So a forecast is
judged by the returns that came before it, and no crash can count against the forecast for its day.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import Predictive
from volbench.engine.universe import submatrices
from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.kernels.repeats import unrepeated

#: Collapsed: a variance this many times too small for ordinary days, both of the last month and of the last year.
COLLAPSE = 100.0
#: Exploded: a volatility this many times the largest return that the asset has had.
EXPLOSION = 5.0
_MONTH, _YEAR = 21, 250
_BLOCK_ENTRIES = 1 << 20
# Beyond this many assets, LAPACK finds the quartiles themselves as fast as a kernel clears a day.
_CLEARED_UP_TO = 60


@dataclass(frozen=True)
class Screen:
    """How many of a run's forecasts collapsed and exploded, with the date of the first and what was wrong with it."""

    collapsed: int = 0
    exploded: int = 0
    first_date: np.datetime64 | None = None
    reason: str | None = None

    @property
    def condemned(self) -> bool:
        return self.first_date is not None


class Screening:
    """Judges each of a run's forecasts by the returns before it, less their means. `found` is the result so far.

    first: the row from which it needs the forecasts.
    """

    def __init__(self, finished: FinishedRun) -> None:
        self._finished, self.found, self.first = finished, Screen(), 0
        history, self._before = finished.run.history, len(finished.first_residuals)
        returns = self._returns = np.vstack([finished.first_residuals, finished.residuals])
        # The day's own return counts, so that a forecast which saw a crash coming is not held against the model.
        sizes = np.abs(returns)
        largest = sizes.max(axis=0) if finished.run.backtest.in_sample else np.maximum.accumulate(sizes)
        self._largest = np.broadcast_to(largest, sizes.shape)
        # An asset's usual return is that of its first rows with a live price, as many as the first fit saw.
        quoted = np.ones(sizes.shape, dtype=bool)
        if history.gaps is not None and history.universe:
            quoted = ~(history.gaps | history.universe.frozen)[-len(sizes) :]
        first = quoted & (np.cumsum(quoted, axis=0, dtype=np.int32) <= (self._before or len(sizes)))
        self._usual = np.sqrt(np.sum(sizes**2, axis=0, where=first) / np.maximum(first.sum(axis=0), 1))
        self._makes_usual = first

    def resume(self, found: Screen, rows: int) -> None:
        """Go on from what was found when the history had so many rows, unless later rows bear on those days.

        They do while the history is shorter than a year, or the rows that make an asset's usual return are too few.
        """
        days = rows - self._finished.rows.start
        seen, judged = self._before + days, self._finished.eligible[:days].any(axis=0)
        if days > 0 and seen >= _YEAR and not self._makes_usual[seen:, judged].any():
            self.found, self.first = found, rows

    def add(self, predictive: Predictive) -> None:
        for rows, places in predictive.since(self.first).parts():
            covariances = submatrices(predictive.covariances(rows), places)
            self._judge(self._finished.days(rows), predictive.columns[places], covariances)

    def _judge(self, days: slice, columns: np.ndarray, covariances: np.ndarray) -> None:
        rows = np.arange(days.start, days.stop) + self._before
        volatilities = np.sqrt(np.einsum("tii->ti", covariances))
        largest, usual = self._largest[np.ix_(rows, columns)], self._usual[columns]
        excess = volatilities / largest
        # One asset's crash may spill over to the others, up to as many of their own standard deviations.
        excess *= volatilities > usual * (largest / usual).max(axis=-1, keepdims=True)
        start = max(rows[0] - _YEAR, 0)
        shortfall = _shortfall(self._returns[start : max(rows[-1], _YEAR), columns], covariances, rows - start)
        exploded = excess.max(axis=1) > EXPLOSION
        collapsed = ~exploded & (shortfall.max(axis=1) > COLLAPSE)
        if not (exploded | collapsed).any():
            return
        first, found, assets = (
            int(np.argmax(exploded | collapsed)),
            self.found,
            self._finished.run.history.names(columns),
        )
        if exploded[first]:
            asset = assets[excess[first].argmax()]
            reason = f"the volatility of {asset} was {_rounded(excess[first].max())} times its largest return"
        else:
            own = shortfall[first, :-1]
            what = assets[own.argmax()] if own.max() > COLLAPSE else "a combination of the assets"
            times = own.max() if own.max() > COLLAPSE else shortfall[first, -1]
            reason = f"the variance of {what} was {_rounded(times)} times too small for the returns before it"
        earliest = (found.first_date, found.reason) if found.condemned else (self._finished.dates[days][first], reason)
        self.found = Screen(found.collapsed + int(collapsed.sum()), found.exploded + int(exploded.sum()), *earliest)


def screen(finished: FinishedRun) -> Screen:
    """The `Screening` of the whole run."""
    screening = Screening(finished)
    for predictive in finished.predictives():
        screening.add(predictive)
    return screening.found


def _shortfall(returns: np.ndarray, covariances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(days, n + 1): how many times too small each variance is, and in the last column the matrix as a whole.

    A sound forecast may be far below the last month, if it is slow and a crisis has begun, or far below the last year,
    if one has ended. It is not far below both. A day that is clearly sound gets zeros.
    """
    n, cleared = returns.shape[1], np.zeros(len(rows), dtype=bool)
    step = max(_BLOCK_ENTRIES // covariances[0].size, 1)
    if n <= _CLEARED_UP_TO:
        columns, firsts = doubles(returns.T, returns.T.shape, "returns"), np.maximum(rows - _MONTH, 0)
        for at in range(0, len(rows), step):  # A kernel gets a copy of what is read-only.
            block = slice(at, at + step)
            _clear(columns, np.array(covariances[block], dtype=float, order="C"), firsts[block], cleared[block])
    found, suspects = np.where(cleared[:, None], 0.0, np.full(n + 1, np.inf)), np.flatnonzero(~cleared)
    for span in (_MONTH, _YEAR):
        for days in _by_forecast(covariances, suspects):
            found[days] = np.minimum(found[days], _ordinary(returns, covariances[days[0]], rows[days], span))
        suspects = np.flatnonzero(found.max(axis=1) > COLLAPSE)
    return found


def _by_forecast(covariances: np.ndarray, days: np.ndarray) -> list[np.ndarray]:
    """The days in groups that have one matrix, since a forecast may stand until the next refit."""
    moved = [
        at
        for at in range(1, len(days) if len(unrepeated(covariances)) > 1 else 0)
        if not np.array_equal(covariances[days[at]], covariances[days[at - 1]])
    ]
    return np.split(days, sorted({*moved, *range(_MONTH, len(days), _MONTH)})) if len(days) else []


@kernel
def _clear(columns: np.ndarray, covariances: np.ndarray, firsts: np.ndarray, cleared: np.ndarray) -> None:
    """Mark the days on which no quartile of `_ordinary` over the month from row `firsts` is above half of COLLAPSE."""
    n, span = len(columns), min(_MONTH, columns.shape[1])
    limit, allowed = COLLAPSE / 2, span - 1 - 3 * (span - 1) // 4
    factor, white, distances = np.empty((n, n)), np.empty((n, span)), np.empty(span)
    for t in range(len(covariances)):
        h, most, total = covariances[t], 0, 0
        for s in range(span):
            distances[s] = 0.0
        for i in range(n):
            past, own, large = columns[i, firsts[t] :], white[i], 0
            for s in range(span):
                own[s] = past[s]
                large += not past[s] * past[s] <= limit * h[i, i]
            for j in range(i + 1):  # Row i of the Cholesky factor L, and of L^-1 e.
                value = h[i, j]
                for k in range(j):
                    value -= factor[i, k] * factor[j, k]
                factor[i, j] = value / factor[j, j] if j < i else np.sqrt(value)
            for j in range(i):
                for s in range(span):
                    own[s] -= factor[i, j] * white[j, s]
            for s in range(span):
                own[s] /= factor[i, i]
                distances[s] += own[s] * own[s]
            most = max(most, large)
        for s in range(span):
            total += not distances[s] <= limit * n
        cleared[t] = max(most, total) <= allowed


def _ordinary(returns: np.ndarray, covariance: np.ndarray, rows: np.ndarray, span: int) -> np.ndarray:
    """The upper quartiles of e_i^2 / H_ii and of e'H^-1 e / n, for one forecast H over the `span` rows before each row.

    That quartile is near 1 if H is right, whatever n. A few crashes do not move it, and nor do many stale prices.
    """
    n, span = returns.shape[1], min(span, len(returns))
    # The earliest rows have too few before them, and take the first `span` of the history.
    firsts = np.maximum(rows - span, 0)
    past, ridged = returns[firsts[0] : firsts[-1] + span], covariance.copy()
    # The ridge keeps a matrix that is singular to rounding solvable; it still counts as collapsed.
    ridged.flat[:: n + 1] *= 1 + 1e-12
    factor, singular = scipy.linalg.lapack.dpotrf(ridged.T, lower=True, clean=False, overwrite_a=True)
    whitened = scipy.linalg.blas.dtrsm(1.0, factor, past.T, lower=True)
    whole = np.full(len(past), np.inf) if singular else np.mean(whitened**2, axis=0)
    ratios = np.column_stack([past**2 / covariance.diagonal(), whole])
    if ratios.max() <= COLLAPSE:
        return np.zeros((len(rows), n + 1))
    quartile = 3 * (span - 1) // 4
    return np.partition(ratios[(firsts - firsts[0])[:, None] + np.arange(span)], quartile, axis=1)[:, quartile]


def _rounded(times: float) -> str:
    return f"{float(f'{times:.2g}'):,.0f}" if times < 1e9 else f"{times:.0e}"
