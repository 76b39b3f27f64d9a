"""The rows of the returns, as an input has to follow them: their dates, their assets and their unit."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import period_of
from volbench.api.wording import day, listing
from volbench.data.dataset import Dataset
from volbench.data.parsing import dates, headings

DAY = np.timedelta64(1, "D")
_TICK = np.timedelta64(1, "us")
# An overnight move that the returns lack is a split if it is beyond this, in logs. One of five for four is 0.22.
_SPLIT = 0.15


def trading_days(times: np.ndarray, close: np.timedelta64 | None) -> np.ndarray:
    """The day that each local time counts for. A day includes its `close`, but not the midnight after it."""
    return dates.day_of(times if close is None else times - close - _TICK + DAY)


class Measured(NamedTuple):
    """An input of each asset's own days, on the rows of the returns.

    days: those that the file has.
    moves: if it has prices, their (rows, n) changes in `Rows.levels`.
    unfinished: the assets whose prices stop before the last row's close.
    """

    values: np.ndarray
    days: np.ndarray
    moves: np.ndarray | None = None
    unfinished: Sequence[str] = ()


class Rows:
    """Row t covers the time after row t - 1, up to its own date. So it takes in any days that the returns skip."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.assets = dataset, dataset.assets
        self.dates = dataset.returns.index.to_numpy(dates.UNIT)
        self.returns = dataset.returns.to_numpy(dtype=float)
        self.daily = dates.are_days(self.dates)
        self.period = period_of(self.dates)
        self.differenced = np.array(dataset.spec.differenced(self.assets))

    def __len__(self) -> int:
        return len(self.dates)

    @cached_property
    def start(self) -> np.datetime64:
        """Where the first row begins: at the price before it, or else a usual step earlier."""
        quoted = self.dataset.quoted if self.dataset.quoted is not None else self.dates
        if (self.period == "day" or not self.daily) and len(before := quoted[quoted < self.dates[0]]):
            return before[-1]
        if self.period == "month":
            return (self.dates[0].astype("M8[M]") - DAY).astype(dates.UNIT)
        return self.dates[0] - (np.median(np.diff(self.dates[:100])) if len(self) > 1 else DAY)

    @cached_property
    def needed(self) -> np.ndarray:
        """(rows, n): where an asset was traded."""
        filled = self.dataset.filled
        if filled is None:
            return ~np.isnan(self.returns)
        return ~filled.reindex(self.dataset.returns.index, fill_value=False).to_numpy() & ~np.isnan(self.returns)

    def of(self, moments: np.ndarray) -> np.ndarray:
        """The row that covers each moment: -1 before the first, and len(self) after the last."""
        return np.searchsorted(np.r_[self.start, self.dates], moments) - 1

    def covers(self, places: np.ndarray) -> np.ndarray:
        return (places >= 0) & (places < len(self))

    def totals(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sum of the `values` in each row, or NaN if it has none."""
        sums = pd.DataFrame(values.reshape(len(values), -1)).groupby(places).sum(min_count=1)
        return sums.reindex(range(len(self))).to_numpy(copy=True).reshape(len(self), *values.shape[1:])

    def partial(self, days: np.ndarray) -> np.ndarray:
        """Which weekly or monthly rows are made from a day that is not among an input's daily `days`."""
        quoted = self.dataset.quoted
        if quoted is None or not self.dataset.spec.frequency or period_of(days) != "day":
            return np.zeros(len(self), dtype=bool)
        return np.isin(np.arange(len(self)), self.of(np.setdiff1d(quoted, days)))

    def require_overlap(self, moments: np.ndarray, source: str) -> None:
        if not self.covers(self.of(moments)).any():
            raise InputError(
                f"{source}: its dates run from {day(moments.min())} to {day(moments.max())}, and those of the returns "
                f"from {day(self.dates[0])} to {day(self.dates[-1])}. Supply the same days."
            )

    def require_days(self, source: str) -> None:
        if not self.daily:
            raise InputError(
                f"{source}: it has a row a day, and the returns have several. Use daily returns, or supply prices "
                'within the day as kind = "intraday".'
            )

    def places_of_assets(self, names: Sequence[str], source: str) -> list[int]:
        """Where each asset stands among `names`. One series goes with one asset, whatever they are called."""
        if len(names) == len(self.assets) == 1:
            return [0]
        found = [headings.find(asset, names) for asset in self.assets]
        if absent := [asset for asset, places in zip(self.assets, found, strict=True) if not places]:
            raise InputError(
                f"{source}: it has no {listing(absent)}, but {listing(names)}. Name its series as the returns' are, or "
                "leave those assets out of the data with exclude_columns."
            )
        return [places[0] for places in found]

    def levels(self, prices: np.ndarray, asset: int) -> np.ndarray:
        """What an asset's returns are the changes of: the logs of its prices, or under `differences` the prices."""
        return prices if self.differenced[asset] else np.log(np.where(prices > 0, prices, np.nan))

    def in_levels(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (rows, n) returns as changes of `levels`, and for each asset the factor that gives their unit back.

        What the data's options leave open is settled by the `moves` of the input's own prices.
        """
        data, both = self.dataset, ~np.isnan(self.returns + moves)
        priced = both & ~self.differenced
        whole = data.whole or self.likely_whole(np.abs(moves[priced]), np.abs(self.returns[priced]))
        factors = np.where(self.differenced, data.spec.scale, whole)
        logs = self.returns / factors
        simple = np.where(self.differenced, logs, np.log1p(np.where(logs > -1, logs, np.nan)))
        log = data.read_as_log
        if log is None:
            log = 2 * np.count_nonzero(np.abs(simple - moves)[both] < np.abs(logs - moves)[both]) <= both.sum()
        return logs if log else simple, factors

    def likely_whole(self, fractions: np.ndarray, sizes: np.ndarray) -> float:
        """The return that stands for 100%, if the returns have these `sizes` where prices move by these `fractions`."""
        scale = self.dataset.spec.scale
        return scale * (100 if sizes.sum() >= 10 * scale * fractions.sum() else 1)

    def signs(self, moves: np.ndarray) -> np.ndarray:
        """-1 for each asset whose prices are quoted the other way round than its returns, and otherwise 1."""
        products = np.sign(np.nan_to_num(moves * self.returns))
        return np.where(products.sum(axis=0) < -0.5 * np.maximum(np.abs(products).sum(axis=0), 20), -1.0, 1.0)


def splits(nights: np.ndarray, places: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The part of each of one asset's overnight moves that is a split, since the returns do not have it.

    places: the row of each night.
    excess: for each row, by how much the prices' move exceeds the return. All are in logs.
    """
    found = np.zeros(len(nights))
    for row in np.flatnonzero(np.abs(excess) > _SPLIT):
        if len(among := np.flatnonzero((places == row) & ~np.isnan(nights))):
            at = among[np.abs(nights[among] - excess[row]).argmin()]
            found[at] = excess[row] if abs(nights[at] - excess[row]) < abs(excess[row]) else 0.0
    return found
