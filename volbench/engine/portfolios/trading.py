"""A portfolio's weights from day to day: its rule's at each trade, and drifting with the prices in between."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from volbench.api.errors import InputError
from volbench.engine.history import History
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.settings import Backtest, refit_rows


def drifted(weights: np.ndarray, simple: np.ndarray) -> np.ndarray:
    """The (..., n) weights after a day with these simple returns. Cash earns nothing; after ruin nothing is held."""
    wealth = 1 + (weights * simple).sum(axis=-1, keepdims=True)
    return np.divide(weights * (1 + simple), wealth, out=np.zeros(weights.shape), where=wealth > 0)


def trading_days(dates: np.ndarray, rows: slice, race: Iterable[Backtest], every: int) -> np.ndarray:
    """Whether a portfolio trades before each of a run's rows. A race's runs agree from their first shared day on."""
    shared = max([rows.start, *(refit_rows(dates, backtest).start for backtest in race)])
    each = np.arange(rows.start, rows.stop)
    return (each == rows.start) | ((each - shared) % every == 0)


class Trader:
    """Follows a rule over some `rows` of a history. `trades` says before which of those days it trades.

    weights: (days, n), filled as far as `follow` has come.
    """

    def __init__(self, portfolio: Portfolio, history: History, rows: slice, trades: np.ndarray) -> None:
        self._portfolio, self._history, self._trades = portfolio, history, trades
        self._first, self._returns = rows.start, history.values[rows]
        self.weights = np.zeros((len(trades), len(history.assets)))
        self._probed = False

    def follow(
        self, days: slice, columns: np.ndarray, daily: Callable[[], np.ndarray], summed: Callable[[int], np.ndarray]
    ) -> None:
        """Go on through `days`, on which only the assets in `columns` can be held.

        daily: gives their forecasts for those days. summed: their covariance from a day until the next trade.
        """
        portfolio = self._portfolio.on(self._history.names(columns))
        if reads := portfolio.input_names:
            portfolio = portfolio.before(self._history, self._first + days.start)
        every_day = portfolio.rebalance_every == 1
        covariances = daily() if every_day and portfolio.follows_forecasts else None
        # If the rule refuses a day, the loop below finds which.
        with suppress(InputError):
            if covariances is not None and len(covariances) > 1 and not self._probed:
                portfolio.refuse_look_ahead(covariances)
                self._probed = True
            if every_day:
                found = portfolio.at_once(covariances) if covariances is not None else portfolio.passive_weights()
                if found is not None:
                    self.weights[days, columns] = found
                    return
        for t in range(days.start, days.stop):
            held = self._held_before(t)[columns]
            if held.any() and not self._trades[t]:
                self.weights[t, columns] = held
                continue
            try:
                if reads:
                    portfolio = portfolio.before(self._history, self._first + t)
                if portfolio.follows_forecasts:
                    covariance = summed(t) if covariances is None else covariances[t - days.start]
                    self.weights[t, columns] = portfolio.trade(covariance, held if held.any() else None)
                else:
                    self.weights[t, columns] = portfolio.passive_weights()
            except InputError as error:
                raise InputError(
                    f"portfolio {portfolio.name} on {self._history.day(self._first + t)}: {error}"
                ) from None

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
