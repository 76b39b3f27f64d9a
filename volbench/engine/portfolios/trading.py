"""A portfolio's weights from day to day: its rule's at each trade, and drifting with the prices in between."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError
from volbench.api.periods import period_of, periods_per_year
from volbench.api.trade_context import TradeContext
from volbench.engine.history import History
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.schedule import Schedule

_TRADING_DAYS, _FEWEST_DATES = 252, 10


class Moments(NamedTuple):
    """Forecasts of returns: (..., n) means and (..., n, n) covariances."""

    mean: np.ndarray
    covariance: np.ndarray


def drifted(weights: np.ndarray, simple: np.ndarray) -> np.ndarray:
    """The (..., n) weights after a day with these simple returns. Cash earns nothing; after ruin nothing is held."""
    wealth = 1 + (weights * simple).sum(axis=-1, keepdims=True)
    return np.divide(weights * (1 + simple), wealth, out=np.zeros(weights.shape), where=wealth > 0)


def rows_in_a_year(dates: np.ndarray) -> float | None:
    """As counted from the dates. Days that do not show it, such as undated rows, count as trading days."""
    return periods_per_year(dates) or (_TRADING_DAYS if period_of(dates) == "day" else None)


class Trader:
    """Follows a rule over some `rows` of a history, on the `schedule` of those days.

    weights: (days, n), filled as far as `follow` has come.
    """

    def __init__(self, portfolio: Portfolio, history: History, rows: slice, schedule: Schedule) -> None:
        self._portfolio, self._history, self._schedule = portfolio, history, schedule
        self._first, self._returns = rows.start, history.values[rows]
        self.weights = np.zeros((len(schedule.trades), len(history.assets)))
        self._probed = False

    def follow(
        self, days: slice, columns: np.ndarray, daily: Callable[[], Moments], summed: Callable[[int, int], Moments]
    ) -> None:
        """Go on through `days`, on which only the assets in `columns` can be held.

        daily: gives their forecasts for those days. summed: those of their sum from a day on, over so many days.
        """
        portfolio = self._portfolio.on(self._history.names(columns))
        if reads := portfolio.input_names:
            portfolio = portfolio.before(self._history, self._first + days.start)
        every_day = portfolio.rebalance_every == 1
        each = daily() if every_day and portfolio.follows_forecasts else None
        # If the rule refuses a day, the loop below finds which.
        with suppress(InputError):
            if each and len(each.covariance) > 1 and not self._probed:
                portfolio.refuse_look_ahead(each.covariance, self._context(days.start, each.mean[0]))
                self._probed = True
            if every_day:
                found = portfolio.at_once(each.covariance) if each else portfolio.passive_weights()
                if found is not None:
                    self.weights[days, columns] = found
                    return
        for t in range(days.start, days.stop):
            before = self._held_before(t)
            held = before[columns]
            if held.any() and not self._schedule.trades[t]:
                self.weights[t, columns] = held
                continue
            try:
                if reads:
                    portfolio = portfolio.before(self._history, self._first + t)
                if portfolio.follows_forecasts:
                    span = int(self._schedule.days[t])
                    mean, covariance = (x[t - days.start] for x in each) if each else summed(t, span)
                    context = self._context(t, mean, float(np.abs(np.delete(before, columns)).sum()))
                    self.weights[t, columns] = portfolio.trade(covariance, held if held.any() else None, context)
                else:
                    self.weights[t, columns] = portfolio.passive_weights()
            except InputError as error:
                raise InputError(
                    f"portfolio {portfolio.name} on {self._history.day(self._first + t)}: {error}"
                ) from None

    def _context(self, t: int, mean: np.ndarray, sold: float = 0.0) -> TradeContext | None:
        if not self._portfolio.takes_context:
            return None
        dates, unit, row = self._history.dates, self._portfolio.unit, self._first + t
        return TradeContext(
            date=dates[max(row - 1, 0)],
            mean=mean.copy(),
            days=int(self._schedule.days[t]),
            # Only a trade in sample, or for the record that a shock law learns from, has so few rows before it.
            periods_per_year=rows_in_a_year(dates[: max(row, _FEWEST_DATES)]),
            whole=unit.whole if unit else None,
            log=bool(unit and unit.log),
            sold=sold,
        )

    def _held_before(self, t: int) -> np.ndarray:
        if not t:
            return np.zeros(len(self._history.assets))
        unit = self._portfolio.unit
        return drifted(self.weights[t - 1], unit.simple(self._returns[t - 1])) if unit else self.weights[t - 1]


def stated_weights(portfolio: Portfolio, history: History, rows: slice, eligible: np.ndarray) -> np.ndarray:
    """(days, n) weights of a book or of fixed weights. Those of an asset that has left are cash while it is out."""
    if book := portfolio.book:
        weights = book.over(history.dates)[rows] / book.whole
        refused, way_out = (weights != 0) & ~eligible, "Give it an amount of 0 from the close before"
    else:
        weights = np.tile(np.array(portfolio.fixed, dtype=float), (len(eligible), 1))
        if eligible.all():
            return weights
        refused, way_out = (weights != 0) & ~np.logical_or.accumulate(eligible), "Leave it out of the portfolio"
    for t, column in np.argwhere(refused)[:1]:
        raise InputError(
            f"portfolio {portfolio.name} holds {history.assets[column]} on {history.day(rows.start + t)}, when no "
            f"model covers it: it has left, or has too little history. {way_out}, or set first_forecast or end."
        )
    weights *= eligible
    if not book and (empty := np.flatnonzero(~weights.any(axis=1))).size:
        raise InputError(
            f"portfolio {portfolio.name} holds nothing on {history.day(rows.start + empty[0])}, since all its assets "
            "have left. Give it others, or set an earlier end."
        )
    return weights
