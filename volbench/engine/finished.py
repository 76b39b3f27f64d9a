"""A run with all its refits, and its forecasts a span of days at a time."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volbench.api.law import ShockLaw
from volbench.api.model import Model
from volbench.engine import contract
from volbench.engine.estimate import Estimate
from volbench.engine.mean import split_mean
from volbench.engine.narrowing import narrowed
from volbench.engine.race import eligible
from volbench.engine.records import Forecasts, Refit, Run, read_only
from volbench.engine.settings import Backtest, Window, refit_rows
from volbench.engine.simulation import Origin
from volbench.engine.slim import restored
from volbench.engine.universe import constant_parts

# Bounds the memory of laws that hold a grid for each day.
_BLOCK_DAYS = 250


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """Every refit in order. Without `forecasts`, each window's are made again from its refit when they are reached.

    race: the settings of the runs that it is compared with, which decide its assets and the days of its trades.
    """

    run: Run
    refits: Sequence[Refit]
    forecasts: Forecasts | None = None
    race: Sequence[Backtest] = ()

    @cached_property
    def windows(self) -> list[Window]:
        return self.run.windows()

    @cached_property
    def rows(self) -> slice:
        """The rows of the sample that were forecast: always the last ones."""
        return slice(refit_rows(self.run.sample.dates, self.run.backtest).start, None)

    @property
    def dates(self) -> np.ndarray:
        return self.run.sample.dates[self.rows]

    @cached_property
    def eligible(self) -> np.ndarray:
        """(days, n): the assets that are scored and may be held."""
        return eligible(self.run.sample, {self.run.backtest, *self.race})[self.rows]

    @cached_property
    def means(self) -> np.ndarray:
        """(days, n): the forecast means, which are zero for an asset that is in no fit."""
        if self.forecasts is not None:
            return self.forecasts.means
        means, lags = np.zeros(self.eligible.shape), self.run.backtest.lags
        for window, refit in zip(self.windows, self.refits, strict=True):
            rows = window.forecast
            seen = slice(rows.start - lags, rows.stop - 1)
            values = (
                narrowed(self.run, window).sample.values[seen] if lags else self.run.sample.values[seen, window.index]
            )
            means[self.days(rows), window.index] = split_mean(values, refit.mean_coefficients)[0]
        return means

    @cached_property
    def first_residuals(self) -> np.ndarray:
        """Those of the rows before the first forecast that the first fit saw. In sample there are none."""
        backtest, index = self.run.backtest, self.windows[0].index
        if backtest.in_sample:
            return np.zeros((0, len(self.run.sample.assets)))
        values = self.run.sample.values[self.rows.start - backtest.window : self.rows.start]
        residuals = values[backtest.lags :].copy()
        residuals[:, index] = split_mean(values[:, index], self.refits[0].mean_coefficients)[1]
        return residuals

    @cached_property
    def residuals(self) -> np.ndarray:
        """The returns of the days forecast, less their forecast means."""
        residuals = self.run.sample.values[self.rows] - self.means
        residuals.flags.writeable = False
        return residuals

    def days(self, rows: range) -> slice:
        """The places of these rows of the sample among the days forecast."""
        return slice(rows.start - self.rows.start, rows.stop - self.rows.start)

    def spans(self) -> Iterator["Span"]:
        """One span if the forecasts are at hand, and otherwise one for each window."""
        if self.forecasts is not None:
            yield Span(self, self.windows, self.refits)
        else:
            for window, refit in zip(self.windows, self.refits, strict=True):
                yield Span(self, [window], [refit])


class Span:
    """Consecutive windows on the same assets. Days are counted from the run's first, as in all its daily arrays.

    columns: the places of those assets in the sample.
    """

    def __init__(self, finished: FinishedRun, windows: Sequence[Window], refits: Sequence[Refit]) -> None:
        self.finished, self.windows, self._stored = finished, windows, refits
        self.days = finished.days(range(windows[0].forecast.start, windows[-1].forecast.stop))
        self.columns = np.arange(len(finished.run.sample.assets))[windows[0].index]
        self._summed: dict[tuple[int, int], tuple[np.ndarray, str]] = {}

    @cached_property
    def run(self) -> Run:
        """The run on the span's assets."""
        return narrowed(self.finished.run, self.windows[0])

    @cached_property
    def refits(self) -> list[Refit]:
        return [restored(self.run, refit) for refit in self._stored]

    @cached_property
    def _covariances(self) -> np.ndarray:
        forecasts = self.finished.forecasts or self._estimate(0).forecasts
        return read_only(forecasts.covariances)

    def covariances(self, days: slice) -> np.ndarray:
        """The forecasts for some of the span's days, read-only."""
        return self._covariances[days.start - self.days.start : days.stop - self.days.start]

    def parts(self, mask: np.ndarray | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """The days on which the same assets are eligible, and true in the run's `mask`, each with their places."""
        chosen = self.finished.eligible[self.days] if mask is None else mask[self.days]
        for days, places in constant_parts(chosen[:, self.columns]):
            yield slice(self.days.start + days.start, self.days.start + days.stop), places

    def _estimate(self, place: int) -> Estimate:
        refit = self.refits[place]
        return Estimate(self.run, self.windows[place], refit.fit, refit.mean_coefficients, refit.law)

    def origin(self, day: int) -> tuple[Origin, Window]:
        """What the run knows at the close before one of the span's days, and the window that forecasts it."""
        row = self.finished.rows.start + day
        place = bisect_right(self.windows, row, key=lambda window: window.forecast.start) - 1
        return Origin(self.run, self.refits[place], self.windows[place].train.start, row), self.windows[place]

    def summed(self, day: int, days: int) -> tuple[np.ndarray, str]:
        """The expected covariance of the returns summed over so many days from `day` on, and how it was found."""
        if (day, days) not in self._summed:
            if not self.run.looks_further:
                self._summed[day, days] = days * self.covariances(slice(day, day + 1))[0], "the first day's, scaled"
            else:
                self._summed[day, days] = self.origin(day)[0].summed(days)
        return self._summed[day, days]

    def shock_laws(self, first: int = 0) -> Iterator[tuple[slice, range, ShockLaw]]:
        """Blocks of the span's days, each with the rows of its window and its law, rebuilt from the stored fit.

        Windows that end before the day `first` are passed over.
        """
        run, finished = self.run, self.finished
        for place, window in enumerate(self.windows):
            if (days := finished.days(window.forecast)).stop <= first:
                continue
            law = self._estimate(place).shock_law()
            fixed = not run.shocks.uses_window and type(law).after is ShockLaw.after
            if fixed and type(run.model).shock_law is Model.shock_law:
                yield self.days, window.train, law
                return
            if type(law).after is ShockLaw.after:
                for day in range(days.start, days.stop, _BLOCK_DAYS):
                    yield slice(day, min(day + _BLOCK_DAYS, days.stop)), window.train, law
                continue
            for day, row in enumerate(window.forecast, days.start):
                yield slice(day, day + 1), window.train, law
                with contract.plugin_call(f"{run.label}: its shock law's method after"):
                    law = law.after(run.sample.values[row] - finished.means[day, self.columns])
