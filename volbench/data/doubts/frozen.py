"""Prices that have stopped moving, and so look free of risk."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from volbench.api.periods import FROZEN_DAYS
from volbench.api.wording import day
from volbench.data.doubt_policy import Doubt

_THIN_SHARE, _BY_CHANCE = 0.25, 0.001
# The fewest last rows without a move that are asked about, and how rare they must be in that series.
_FREEZING_DAYS, _RARE = 3, 1e-4


def thinly_traded(returns: pd.DataFrame) -> list[str]:
    """The series with many zero returns. Those returns are real, so they bring a notice and no doubt."""
    zeros = (returns == 0).sum()
    shares = (zeros / returns.count())[zeros >= FROZEN_DAYS]
    return [f"{name} ({share:.0%} of returns are zero)" for name, share in shares[shares >= _THIN_SHARE].items()]


def frozen_prices(returns: pd.DataFrame) -> Iterator[Doubt]:
    """A doubt for each stretch of equal returns: zeros, or the constant return of an accrued or interpolated price."""
    values = returns.to_numpy()
    still, repeated = values == 0, np.abs(values[1:] - values[:-1]) <= 1e-9 * np.abs(values[1:])
    still[1:] |= repeated
    still[:-1] |= repeated
    for column in np.flatnonzero(still.sum(axis=0) >= FROZEN_DAYS):
        name, edges = returns.columns[column], np.flatnonzero(np.diff(still[:, column], prepend=False, append=False))
        stretches = edges.reshape(-1, 2)
        lengths = stretches[:, 1] - stretches[:, 0]
        # Minute bars and thinly traded stocks stand still for a while by chance, as their shorter stretches show.
        others = np.count_nonzero(~np.isnan(values[:, column])) - lengths[lengths >= FROZEN_DAYS].sum()
        share = lengths[lengths < FROZEN_DAYS].sum() / max(others, 1)
        for start, stop in stretches:
            if stop - start >= FROZEN_DAYS and len(values) * share ** (stop - start) < _BY_CHANCE:
                first, last = day(returns.index[start]), day(returns.index[stop - 1])
                how = "repeats its return" if values[start:stop, column].any() else "does not move"
                yield Doubt("frozen", name, first, f"{name} {how} for {stop - start:,} rows, from {first} to {last}.")


def freezing_prices(returns: pd.DataFrame) -> Iterator[Doubt]:
    """A doubt if a series ends in a run of zeros that is too short for `frozen_prices`, but its longest in 500 rows."""
    still = returns.to_numpy()[-500:] == 0
    lengths = still[::-1].argmin(axis=0)
    for column in np.flatnonzero((lengths >= _FREEZING_DAYS) & (lengths < FROZEN_DAYS)):
        name, rows = returns.columns[column], lengths[column]
        before = still[:-rows, column]
        longest = np.diff(np.flatnonzero(np.r_[True, ~before])).max() - 1
        if rows > longest and ((before.sum() + 1) / len(before)) ** rows < _RARE:
            date = day(returns.index[-rows - 1])
            yield Doubt("stale", name, date, f"{name} has not moved in the {rows} rows since {date}.", of_tomorrow=True)
