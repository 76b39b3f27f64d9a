"""What the runs of a race share: the assets that are scored, and the days of their trades."""

from collections.abc import Iterable

import numpy as np

from volbench.engine.records import Sample
from volbench.engine.settings import Backtest, refit_rows


def eligible(sample: Sample, race: Iterable[Backtest]) -> np.ndarray:
    """(T, n): whether each asset is in on each row under all the settings of a race that forecast that row."""
    found = np.ones(sample.values.shape, dtype=bool)
    if (universe := sample.universe) is not None:
        for window in (window for backtest in race for window in sample.windows(backtest, None)):
            found[window.forecast.start : window.forecast.stop] &= universe.staying(window) & universe.moving(window)
    if sample.total_loss is not None:
        for row, column in np.argwhere(sample.values == sample.total_loss):
            later = sample.values[row + 1 :, column]
            found[row + 1 :, column] &= np.logical_or.accumulate(np.r_[False, later != 0][:-1])
    return found


def trading_days(dates: np.ndarray, backtest: Backtest, race: Iterable[Backtest], every: int) -> np.ndarray:
    """Whether a portfolio trades before each day of a run. From the first day that they share, a race's runs agree."""
    first, shared = refit_rows(dates, backtest).start, max(refit_rows(dates, own).start for own in (backtest, *race))
    rows = np.arange(first, len(dates))
    return (rows == first) | ((rows - shared) % every == 0)
