"""All that is known up to a day."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from volbench.api.date_ranges import Period
from volbench.api.digest import text_digest
from volbench.api.errors import InputError, unknown
from volbench.api.inputs import DATES, Input, InputTable, View
from volbench.api.periods import later_dates
from volbench.api.plugin import Whole, with_views
from volbench.api.wording import day
from volbench.engine.proxies import told_apart
from volbench.engine.settings import Backtest, Window, iter_windows
from volbench.engine.universe import Universe, constant_parts

if TYPE_CHECKING:
    import pandas as pd

#: An input that is known ahead reaches so far beyond the data: as far as the longest horizon.
LATER_ROWS = 251


@dataclass(frozen=True, eq=False)
class History:
    """Returns: (T,) timestamps, n names and (T, n) values. Any that are missing are zero, and true in `gaps`.

    Row T is tomorrow. It can be forecast, though it has neither a date nor returns.

    total_loss: the return after which an asset is worthless, if these are simple returns of a known unit.
    inputs: the second inputs, by name. They keep all their assets, of which a plugin is shown its own.
    proxied: the assets whose first returns are those of a proxy.
    periods: by name. Like the dates, each is an input that is known ahead: 1 on its days, and else 0.
    differenced: the series whose values are plain changes, which no total loss bounds.
    """

    dates: np.ndarray
    assets: tuple[str, ...]
    values: np.ndarray
    gaps: np.ndarray | None = None
    total_loss: float | None = None
    inputs: Mapping[str, InputTable] = field(default_factory=dict)
    proxied: tuple[str, ...] = ()
    periods: Mapping[str, Period] = field(default_factory=dict)
    differenced: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, dates: np.ndarray, assets: tuple[str, ...], returns: np.ndarray, total_loss: float | None = None
    ) -> "History":
        """From returns that are NaN where they are missing."""
        gaps = np.isnan(values := np.ascontiguousarray(returns))
        if gaps.any():
            return cls(dates, assets, np.where(gaps, 0.0, values), gaps, total_loss)
        return cls(dates, assets, values, None, total_loss)

    @classmethod
    def from_frame(cls, returns: "pd.DataFrame") -> "History":
        dates = returns.index.to_numpy(dtype="datetime64[us]")
        return cls.of(dates, tuple(returns.columns), returns.to_numpy(dtype=float))

    @property
    def returns(self) -> np.ndarray:
        """The values, with NaN in the gaps."""
        return self.values if self.gaps is None else np.where(self.gaps, np.nan, self.values)

    @cached_property
    def universe(self) -> Universe | None:
        return None if self.gaps is None else Universe(self._modelled.values, self.gaps)

    @cached_property
    def _names(self) -> np.ndarray:
        return np.array(self.assets, dtype=object)

    def names(self, columns: slice | Sequence[int] | np.ndarray) -> tuple[str, ...]:
        return self.assets[columns] if isinstance(columns, slice) else tuple(self._names[np.asarray(columns, int)])

    def digest(self, rows: int | None = None) -> str:
        """That of the names and of the first `rows` dates and values. Stores hold it, so it may never change."""
        dates = self.dates[:rows].astype("<M8[us]")
        returns = (self.returns[:rows] + 0.0).astype("<f8")  # Adding 0 turns -0.0 into 0.0.
        return text_digest(json.dumps(self.assets).encode() + dates.tobytes() + returns.tobytes(), 16)

    def with_inputs(self, inputs: Mapping[str, InputTable]) -> "History":
        """A table of series that are the assets follows them, as covariances and bars do."""
        tables = {}
        for name, table in inputs.items():
            values = np.ascontiguousarray(table.values, dtype=float)
            if table.kind == "covariance":  # The store keeps one triangle.
                values = np.where(np.tri(len(table.series), dtype=bool), values, values.swapaxes(1, 2))
            tables[name] = replace(table, values=values, per_asset=table.series == self.assets)
        return replace(self, inputs=tables)

    def with_periods(self, periods: Mapping[str, Period]) -> "History":
        if taken := sorted(periods.keys() & {*self.inputs, DATES}):
            raise InputError(f"{taken[0]} names a period and an input, and a period is an input too. Rename it.")
        return replace(self, periods=periods)

    def spans(self, names: Iterable[str]) -> list[tuple[str, str]]:
        """What stands in an identity for the periods among these inputs."""
        return [(name, f"{own.first}/{own.last}") for name in sorted({*names}) if (own := self.periods.get(name))]

    def tail(self, rows: int) -> "History":
        """Its last rows, which must have no gaps."""
        first = max(len(self.dates) - rows, 0)
        inputs = {name: replace(table, values=table.values[first:]) for name, table in self.inputs.items()}
        return History(self.dates[first:], self.assets, self.values[first:], inputs=inputs, periods=self.periods)

    def scaled(self, factor: float) -> "History":
        """In another unit, which its covariances and bars follow."""
        powers = {"series": 0, "ohlc": 1, "covariance": 2}
        inputs = {name: replace(x, values=x.values * factor ** powers[x.kind]) for name, x in self.inputs.items()}
        return replace(self, values=self.values * factor, inputs=inputs)

    def input(self, name: str) -> InputTable:
        if name == DATES:
            return self._calendar
        if period := self.periods.get(name):
            dates = self._calendar.values[:, None]
            within = (dates >= np.datetime64(period.first)) & (dates <= np.datetime64(period.last))
            return InputTable("series", within.astype(float), (name,), "ahead")
        if name not in self.inputs:
            how = f"Give it as [inputs.{name}] in a campaign, as --input {name}=FILE, or in `inputs` in Python."
            raise InputError(f"{unknown('input', name, [*self.inputs, *self.periods, DATES])} {how}")
        return self.inputs[name]

    @cached_property
    def _calendar(self) -> InputTable:
        return InputTable("series", np.r_[self.dates, later_dates(self.dates, LATER_ROWS)], ("date",), "ahead")

    def input_digest(self, name: str, rows: int | None = None) -> str:
        """That of an input on the first `rows` dates."""
        if (key := (name, len(self.dates[:rows]))) not in self._input_digests:
            self._input_digests[key] = self.inputs[name].head(key[1]).digest
        return self._input_digests[key]

    def input_digests(self, names: Iterable[str], rows: int | None = None) -> list[tuple[str, str]]:
        """What stands for these inputs in an identity. The dates have their part in the history's own digest."""
        names = {*names} - {DATES}
        return [(name, self.input_digest(name, rows)) for name in sorted(names - {*self.periods})] + self.spans(names)

    @cached_property
    def _input_digests(self) -> dict[tuple[str, int], str]:
        return {}

    def described(self, plugin: Whole) -> Whole:
        """The plugin, knowing what its inputs are but none of their rows. It is as light to send as it was."""
        return with_views(plugin, lambda name: View(self.input(name).head(0), 0, 0))

    def bound(self, plugin: Whole, first: int, stop: int) -> Whole:
        """The plugin with its inputs from the row `first` on, as far as they are known before the row `stop`."""
        return with_views(plugin, lambda name: View(self.input(name), first, stop))

    @property
    def named_inputs(self) -> dict[str, Input]:
        """The user's inputs, as an option would hold them. They show no rows."""
        return {name: Input(name)._with(View(table.head(0), 0, 0)) for name, table in self.inputs.items()}

    @property
    def floors(self) -> np.ndarray:
        """(n,): the value at which each asset is worthless, or minus infinity if it has none that is known."""
        return np.where(np.isin(self.assets, self.differenced), -np.inf, self.total_loss or -np.inf)

    def day(self, row: int) -> str:
        """The row's date, for a message."""
        return day(self.dates[row]) if row < len(self.dates) else f"the day after {day(self.dates[-1])}"

    def windows(self, backtest: Backtest, chain_length: int | None = None, *, tomorrow: bool = False) -> list[Window]:
        """The refits of a run, each with its assets. A further row lengthens the last one's forecast, or adds one."""
        windows = iter_windows(self.dates, backtest, chain_length, tomorrow=tomorrow)
        return list(windows if self.universe is None else self.universe.assign(windows, backtest))

    def eligible(self, race: Iterable[Backtest], *, tomorrow: bool = False) -> np.ndarray:
        """(rows, n): whether each asset is in on each row, under all the settings of a race that forecast that row."""
        found = np.ones((len(self.dates) + tomorrow, len(self.assets)), dtype=bool)
        if (universe := self.universe) is not None:
            for window in (window for backtest in race for window in self.windows(backtest, tomorrow=tomorrow)):
                rows = window.forecast
                found[rows.start : rows.stop] &= universe.staying(window) & universe.moving(window)
        if self.total_loss is not None:
            for row, column in np.argwhere(self.values == self.floors):
                revived = np.logical_or.accumulate(np.r_[False, self.values[row + 1 :, column] != 0])
                found[row + 1 :, column] &= revived[: len(found) - row - 1]
        return found

    @cached_property
    def _modelled(self) -> "History":
        """As models see it."""
        if not self.proxied:
            return self
        return replace(self, values=told_apart(self.values, self.assets, self.proxied), proxied=())

    def on_assets_of(self, window: Window) -> "History":
        """The window's assets as complete data, so that no model has to know of assets that come and go.

        It serves for the rows up to the window's last forecast.
        """
        if self.proxied:
            return self._modelled.on_assets_of(window)
        if self.universe is None:
            return self
        staying = self.universe.staying(window)[: len(self.dates) - window.forecast.start, window.index]
        if window.columns is None and staying.all():
            return self
        assets, values = self.names(window.index), self.values.take(np.arange(len(self.assets))[window.index], axis=1)
        for days, places in constant_parts(staying):
            if 0 < len(places) < len(assets):
                _stand_in(values, window, days, places)
        return History(self.dates, assets, values, inputs=self.inputs, periods=self.periods)


def _stand_in(values: np.ndarray, window: Window, days: slice, staying: np.ndarray) -> None:
    """Until the next refit the filter needs returns of an asset that has left. They are never scored or held.

    Zeros would drive its variance to nothing, and bend the forecasts of the others in any model that couples them. So
    it gets its regression on the others over the window, plus the window's residuals of that regression in turn.
    """
    past, rows = values[window.train.start : window.train.stop], np.array(window.forecast[days])
    gone = np.setdiff1d(np.arange(values.shape[1]), staying)
    loadings = np.linalg.lstsq(past[:, staying], past[:, gone])[0]
    unexplained = past[:, gone] - past[:, staying] @ loadings
    own = unexplained[(rows - window.train.stop) % len(past)]
    values[np.ix_(rows, gone)] = np.einsum("ti,ij->tj", values[np.ix_(rows, staying)], loadings) + own
