"""A run with all its refits, as the source of its predictives."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volbench.engine.fitting.mean import mean_path, split_mean
from volbench.engine.fitting.records import Forecasts, Refit, Step
from volbench.engine.fitting.refit import take_step
from volbench.engine.fitting.slim_fits import restored
from volbench.engine.fitting.validation import check_assets, require_ahead, require_some_asset
from volbench.engine.forecasting.predictive import Predictive
from volbench.engine.run import Run
from volbench.engine.settings import Backtest, Window, refit_rows


class Trades(NamedTuple):
    """A rule's (days, n) weights and (days,) volatilities on a run's first days, and its ledger's `method` so far."""

    weights: np.ndarray
    sigma: np.ndarray
    method: str | None


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """Every refit in order. Without `forecasts`, each window's are made again from its refit when they are reached.

    race: the settings of the runs that it is compared with, which decide its assets and the days of its trades.
    trades: by portfolio, what is known already, so that its rule is followed only from there.
    tomorrow: the step that forecasts the day after the data, once `through_tomorrow` has taken it.
    """

    run: Run
    refits: Sequence[Refit]
    forecasts: Forecasts | None = None
    race: Sequence[Backtest] = ()
    trades: Mapping[str, Trades] = field(default_factory=dict)
    tomorrow: Step | None = None

    def through_tomorrow(self, fit_of: int | None = None) -> "FinishedRun":
        """With the step that the backtest will take when the next day's returns come.

        fit_of: a past row, whose fit is to run on through tomorrow in place of any later one.
        """
        run, window, refit = self.run, self.run.windows(tomorrow=True)[-1], self.refits[-1]
        if fit_of is not None:
            earlier = next(own for own in self.windows if fit_of in own.forecast)
            window = replace(earlier, forecast=range(earlier.forecast.start, window.forecast.stop))
            refit = self.refits[earlier.fit_no]
        check_assets(run, [window])
        require_ahead(run.history, run.input_names, 1)
        require_some_asset(run.history, run.history.eligible({run.backtest, *self.race}, tomorrow=True))
        run.source.require_tomorrow(run.history.names(window.index))
        return replace(self, tomorrow=take_step(run, window, refit))

    def predictives(self, first: int = 0) -> Iterator[Predictive]:
        """In order, from the row `first` on. Tomorrow is a block of one.

        If the forecasts are at hand the past is one block, and otherwise each window is one.
        """
        begun = bisect_right(self.windows, first, key=lambda window: window.forecast.stop)
        windows, refits = self.windows[begun:], self.refits[begun:]
        if self.forecasts is None:
            for window, refit in zip(windows, refits, strict=True):
                yield self._predictive([window], [refit], None).since(first)
        elif windows:
            days = slice(windows[0].forecast.start - self.rows.start, None)
            kept = Forecasts(self.forecasts.means[days], self.forecasts.covariances[days])
            yield self._predictive(windows, refits, kept).since(first)
        if step := self.tomorrow:
            yield replace(self._predictive([step.window], [step.refit], step.forecasts), rows=step.window.forecast[-1:])

    def _predictive(self, windows: Sequence[Window], refits: Sequence[Refit], kept: Forecasts | None) -> Predictive:
        run, rows = self.run.on_assets_of(windows[0]), range(windows[0].forecast.start, windows[-1].forecast.stop)
        columns, whole = np.arange(len(self.run.history.assets))[windows[0].index], [restored(run, r) for r in refits]
        return Predictive(rows, run, columns, windows, whole, self.eligible[self.days(rows), windows[0].index], kept)

    @cached_property
    def windows(self) -> list[Window]:
        """Those of the backtest."""
        return self.run.windows()

    @cached_property
    def rows(self) -> slice:
        """The rows that are forecast: the history's last ones, and perhaps tomorrow."""
        dates = self.run.history.dates
        return slice(refit_rows(dates, self.run.backtest).start, len(dates) + (self.tomorrow is not None))

    def days(self, rows: range) -> slice:
        """The places of these rows among the days forecast, by which all daily arrays of a run are indexed."""
        return slice(rows.start - self.rows.start, rows.stop - self.rows.start)

    @property
    def dates(self) -> np.ndarray:
        return self.run.history.dates[self.rows]

    @cached_property
    def eligible(self) -> np.ndarray:
        """(days, n): the assets that are scored and may be held."""
        race = {self.run.backtest, *self.race}
        return self.run.history.eligible(race, tomorrow=self.tomorrow is not None)[self.rows]

    @cached_property
    def means(self) -> np.ndarray:
        """(days, n): the forecast means of the past days, which are zero for an asset that is in no fit."""
        if self.forecasts is not None:
            return self.forecasts.means
        means = np.zeros(self.run.history.values[self.rows].shape)
        for window, refit in zip(self.windows, self.refits, strict=True):
            run, rows = self.run.on_assets_of(window), window.forecast
            seen = range(window.train.start, rows.stop - 1)
            found = mean_path(run, run.mean_on(seen), refit.mean, run.history.values[seen.start : seen.stop])
            means[self.days(rows), window.index] = found[-len(rows) :]
        return means

    @cached_property
    def first_residuals(self) -> np.ndarray:
        """Those of the rows before the first forecast that the first fit saw. In sample there are none."""
        backtest, window = self.run.backtest, self.windows[0]
        if backtest.in_sample:
            return np.zeros((0, len(self.run.history.assets)))
        residuals = self.run.history.values[window.train.start + backtest.lags : window.train.stop].copy()
        residuals[:, window.index] = split_mean(self.run.on_assets_of(window), self.refits[0].mean, window.train)[1]
        return residuals

    @cached_property
    def residuals(self) -> np.ndarray:
        """The returns of the days forecast, less their forecast means."""
        residuals = self.run.history.values[self.rows] - self.means
        residuals.flags.writeable = False
        return residuals
