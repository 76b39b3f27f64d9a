"""All that is forecast for a block of days. The backtest, tomorrow's forecast and longer horizons read this."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volbench.api.capabilities import can
from volbench.api.law import ShockLaw
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.records import Forecasts, Refit
from volbench.engine.forecasting.simulation import Simulation
from volbench.engine.plugin_calls import plugin_call, read_only
from volbench.engine.run import Run
from volbench.engine.settings import Window
from volbench.engine.universe import constant_parts

# Bounds the memory of laws that hold a grid for each day.
_MOST_DAYS_UNDER_ONE_LAW = 250


class LawBlock(NamedTuple):
    """Consecutive rows under one shock law, and the rows of the window that it was fitted to.

    estimate: the fit behind the law, unless the law has moved since.
    """

    rows: range
    train: range
    law: ShockLaw
    estimate: Estimate | None = None


@dataclass(frozen=True, eq=False)
class Predictive:
    """The means, covariances and laws of consecutive `rows` of a history, for one set of assets.

    run: on those assets, whose places among all of the history's are `columns`.
    windows, refits: those that forecast the rows.
    eligible: which of the assets may be held and scored, on each day that the windows forecast.
    kept: those days' means and covariances. Without them there is one window, which is filtered when they are read.
    """

    rows: range
    run: Run
    columns: np.ndarray
    windows: Sequence[Window]
    refits: Sequence[Refit]
    eligible: np.ndarray
    kept: Forecasts | None = None
    _summed: dict[tuple[int, int], tuple[np.ndarray, np.ndarray, str]] = field(default_factory=dict)

    def since(self, row: int) -> "Predictive":
        """Without the rows before this one, which may leave none."""
        return self if row <= self.rows.start else replace(self, rows=self.rows[row - self.rows.start :])

    def means(self, rows: range) -> np.ndarray:
        """(days, n), for some of its rows."""
        return self._forecasts.means[self._days(rows)]

    def covariances(self, rows: range) -> np.ndarray:
        """(days, n, n), for some of its rows. They are read-only."""
        return read_only(self._forecasts.covariances[self._days(rows)])

    def eligible_on(self, rows: range) -> np.ndarray:
        """(days, n), for some of its rows."""
        return self.eligible[self._days(rows)]

    def parts(self, usable: np.ndarray | None = None) -> Iterator[tuple[range, np.ndarray]]:
        """The stretches of rows on which the same assets are eligible, each with the places of those assets.

        usable: a (days, n) mask to follow in place of `eligible`.
        """
        for days, places in constant_parts(self.eligible_on(self.rows) if usable is None else usable):
            yield self.rows[days], places

    def laws(self, first: int | None = None) -> Iterator[LawBlock]:
        """The shock laws of its rows from `first` on, each rebuilt from its window's fit."""
        if not self.rows:
            return
        run, first = self.run, self.rows.start if first is None else first
        for place in range(self._place(first), self._place(self.rows[-1]) + 1):
            window, estimate = self.windows[place], self._estimate(place)
            law = estimate.shock_law()
            rows = range(max(window.forecast.start, first), min(window.forecast.stop, self.rows.stop))
            if can(law, "after"):
                yield from self._moving_laws(rows, window, law)
            elif run.shocks.uses_window or can(run.model, "shock_law") or can(law, "learning_from"):
                for at in range(0, len(rows), _MOST_DAYS_UNDER_ONE_LAW):
                    yield LawBlock(rows[at : at + _MOST_DAYS_UNDER_ONE_LAW], window.train, law, estimate)
            else:
                yield LawBlock(range(first, self.rows.stop), window.train, law, estimate)
                return

    def single_days(self, rows: Sequence[int]) -> Iterator[tuple["Predictive", LawBlock]]:
        """Those of the ascending rows that it has, each as a block of one day, with the law of that day."""
        own = [row for row in rows if row in self.rows]
        blocks, block = self.laws(own[0] if own else None), None
        for row in own:
            while block is None or row not in block.rows:
                block = next(blocks)
            yield replace(self, rows=range(row, row + 1)), block

    def simulation(self, row: int) -> Simulation:
        """Paths that begin with one of its rows."""
        place = self._place(row)
        return Simulation(self.run, self.refits[place], self.windows[place].train.start, row)

    def estimate(self, row: int) -> Estimate:
        """The fit that forecasts one of its rows, with its window."""
        return self._estimate(self._place(row))

    def summed(self, row: int, days: int) -> tuple[np.ndarray, np.ndarray, str]:
        """The mean and covariance of the returns summed over so many days from `row` on, and how they were found."""
        if (row, days) not in self._summed:
            (mean,), (first,) = self.means(range(row, row + 1)), self.covariances(range(row, row + 1))
            if self.run.one_day_only or (simulation := self.simulation(row)).one_day_only:
                self._summed[row, days] = days * mean, days * first, "the first day's, scaled"
            else:
                self._summed[row, days] = simulation.summed(days, first)
        return self._summed[row, days]

    @cached_property
    def _forecasts(self) -> Forecasts:
        return self.kept or self._estimate(0).forecasts

    def _days(self, rows: range) -> slice:
        first = self.windows[0].forecast.start
        return slice(rows.start - first, rows.stop - first)

    def _place(self, row: int) -> int:
        return bisect_right(self.windows, row, key=lambda window: window.forecast.start) - 1

    def _estimate(self, place: int) -> Estimate:
        refit = self.refits[place]
        return Estimate(self.run, self.windows[place], refit.fit, refit.mean, refit.law)

    def _moving_laws(self, rows: range, window: Window, law: ShockLaw) -> Iterator[LawBlock]:
        """Of a law that takes in each day's residual since the refit."""
        seen = range(window.forecast.start, rows[-1])
        residuals = self.run.history.values[seen.start : seen.stop] - self.means(seen)
        for row, residual in zip(seen, residuals, strict=True):
            if row in rows:
                yield LawBlock(range(row, row + 1), window.train, law)
            with plugin_call(f"{self.run.label}: its shock law's method after"):
                law = law.after(residual)
        yield LawBlock(rows[-1:], window.train, law)
