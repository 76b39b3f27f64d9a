"""Spikes that reverse the next day, as one wrong price makes them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from volbench.api.wording import count
from volbench.data.dataset import Dataset
from volbench.data.messages import iso_date, option

# The returns on each side that show how the series moves at the time.
_AROUND = 10
# Each of the two moves is this many times the size of the usual one around them, and of the series' over all its days.
_SIZE = 13
# The second move takes back the first to within this share of the larger.
_LEFT_OVER = 0.35
_MOST_SHOWN = 30


class Spike(NamedTuple):
    """The return `there` on `date` and the one `back` after it; `size` is the smaller, in usual moves."""

    asset: str
    date: pd.Timestamp
    next_date: pd.Timestamp
    there: float
    back: float
    size: float


def spikes(dataset: Dataset) -> list[Spike]:
    """The largest first. A crash has large neighbours, and seldom reverses in full."""
    found, returns, whole = [], dataset.returns, dataset.whole
    for name, column in zip(returns.columns, returns.to_numpy().T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        given = moves = column[rows]
        if dataset.log is False and whole:
            moves = np.log1p((given / whole).clip(-1 + 1e-15))
        sizes = np.abs(moves)
        if np.count_nonzero(sizes) <= 2 * _AROUND:
            continue
        smaller, larger = np.minimum(sizes[:-1], sizes[1:]), np.maximum(sizes[:-1], sizes[1:])
        overall = np.median(sizes[sizes > 0])
        for at in np.flatnonzero((np.abs(moves[:-1] + moves[1:]) < _LEFT_OVER * larger) & (smaller > _SIZE * overall)):
            around = np.r_[sizes[:at][-_AROUND:], sizes[at + 2 :][:_AROUND]]
            # A price of a few cents stands still between large ticks, so the still days do not count.
            around = np.sort(around[around > 0])
            if len(around) < _AROUND:
                continue
            # Less the two largest, which may be another wrong price.
            usual = max(around[:-2].mean(), overall)
            if smaller[at] > _SIZE * usual:
                dates = returns.index[rows[at : at + 2]]
                found.append(Spike(name, dates[0], dates[1], given[at], given[at + 1], smaller[at] / usual))
    return sorted(found, key=lambda spike: -spike.size)


def spike_notice(dataset: Dataset) -> list[str]:
    """The lines that list the largest spikes and say how to leave them out; none if there is no spike."""
    found, spec = spikes(dataset), dataset.spec
    if not found:
        return []
    shown, prices = found[:_MOST_SHOWN], dataset.kind == "prices"
    which = f"; the {len(shown)} largest" if len(found) > len(shown) else ""
    lines = [
        f"{dataset.name}: {count(len(found), 'spike')} that the next return reverses, a sign of a wrong price{which}:"
    ]
    lines += [
        f"  {spike.asset} on {iso_date(spike.date)}: {spike.there:+.4g}, then {spike.back:+.4g}" for spike in shown
    ]
    # A wrong price spoils two returns.
    entries = [
        f"{spike.asset}@{iso_date(date)}" for spike in shown for date in (spike.date, spike.next_date)[: 2 - prices]
    ]
    if spec.frequency:
        return [*lines, f"Describe the data without {option('frequency')} to find the days."]
    keep = f" Add {option('missing', 'ragged')} to keep those dates for the other series." * (spec.missing == "drop")
    leave = option("exclude_prices", [*spec.exclude_prices, *entries])
    return [*lines, f"Check them, since a true move can look the same. Leave wrong ones out with {leave}.{keep}"]
