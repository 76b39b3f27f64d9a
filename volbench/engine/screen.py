"""Finds forecasts that have collapsed or exploded.

A loss cannot tell such a forecast from a crash, and a few huge losses only widen a test of equal loss. So a forecast is
judged by the returns that came before it, and no crash can count against the forecast for its day.
"""

from dataclasses import dataclass

import numpy as np

from volbench.engine.risk import FinishedRun

#: Collapsed: a variance this many times too small for ordinary days, both of the last month and of the last year.
COLLAPSE = 100.0
#: Exploded: a volatility this many times the largest return that the asset has had.
EXPLOSION = 5.0
_MONTH, _YEAR = 21, 250
_BLOCK_ENTRIES = 1 << 20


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


def screen(finished: FinishedRun) -> Screen:
    """Judge each of the run's forecasts by the returns before it, less their means."""
    sample, covariances, in_sample = (
        finished.run.sample,
        finished.forecasts.covariances,
        finished.run.backtest.in_sample,
    )
    returns, days = np.vstack([finished.first_residuals, finished.residuals]), len(covariances)
    rows = np.arange(len(returns) - days, len(returns))
    variances = np.einsum("tii->ti", covariances)
    # The day's own return counts, so that a forecast which saw a crash coming is not held against the model.
    largest = np.abs(returns).max(axis=0) if in_sample else np.maximum.accumulate(np.abs(returns))[rows]
    excess = np.sqrt(variances) / largest
    # One asset's crash may spill over to the others, up to as many of their own standard deviations.
    usual = np.sqrt(np.mean(returns[: len(finished.first_residuals) or None] ** 2, axis=0))
    excess *= np.sqrt(variances) > usual * (largest / usual).max(axis=-1, keepdims=True)
    shortfall = _shortfall(returns, covariances, rows)
    exploded = excess.max(axis=1) > EXPLOSION
    collapsed = ~exploded & (shortfall.max(axis=1) > COLLAPSE)
    if not (exploded | collapsed).any():
        return Screen()
    first = int(np.argmax(exploded | collapsed))
    if exploded[first]:
        asset = sample.assets[excess[first].argmax()]
        reason = f"the volatility of {asset} was {_rounded(excess[first].max())} times its largest return"
    else:
        own = shortfall[first, :-1]
        what = sample.assets[own.argmax()] if own.max() > COLLAPSE else "a combination of the assets"
        times = own.max() if own.max() > COLLAPSE else shortfall[first, -1]
        reason = f"the variance of {what} was {_rounded(times)} times too small for the returns before it"
    return Screen(int(collapsed.sum()), int(exploded.sum()), sample.dates[finished.rows][first], reason)


def _shortfall(returns: np.ndarray, covariances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(days, n + 1): how many times too small each variance is, and in the last column the matrix as a whole.

    A sound forecast may be far below the last month, if it is slow and a crisis has begun, or far below the last year,
    if one has ended. It is not far below both.
    """
    found = _ordinary(returns, covariances, rows, _MONTH)
    suspects = np.flatnonzero(found.max(axis=1) > COLLAPSE)
    step = max(_BLOCK_ENTRIES // covariances[0].size, 1)
    for days in np.split(suspects, range(step, len(suspects), step)):
        found[days] = np.minimum(found[days], _ordinary(returns, covariances[days], rows[days], _YEAR))
    return found


def _ordinary(returns: np.ndarray, covariances: np.ndarray, rows: np.ndarray, span: int) -> np.ndarray:
    """The upper quartiles of e_i^2 / H_ii and of e'H^-1 e / n, for each forecast H over the `span` rows before it.

    That quartile is near 1 if H is right, whatever n. A few crashes do not move it, and nor do many stale prices.
    """
    n, span = returns.shape[1], min(span, len(returns))
    found, quartile = np.empty((len(rows), n + 1)), 3 * (span - 1) // 4
    step = max(_BLOCK_ENTRIES // (n * max(n, span)), 1)
    for first in range(0, len(rows), step):
        days = slice(first, first + step)
        # The earliest rows have too few before them, and take the first `span` of the sample.
        past = returns[np.maximum(rows[days] - span, 0)[:, None] + np.arange(span)].swapaxes(1, 2)
        deviations = np.sqrt(np.einsum("tii->ti", covariances[days]))
        z = past / deviations[:, :, None]
        correlations = covariances[days] / (deviations[:, :, None] * deviations[:, None, :])
        # The ridge keeps a matrix that is singular to rounding solvable; it still counts as collapsed.
        whole = (z * (np.linalg.inv(correlations + 1e-12 * np.eye(n)) @ z)).mean(axis=1, keepdims=True)
        found[days] = np.partition(np.concatenate([z * z, whole], axis=1), quartile)[:, :, quartile]
    return found


def _rounded(times: float) -> str:
    return f"{float(f'{times:.2g}'):,.0f}" if times < 1e9 else f"{times:.0e}"
