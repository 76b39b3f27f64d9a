"""Why a portfolio's VaR and ES differ from those that were issued on an earlier day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.portfolios.day_ahead import DayAhead
from volbench.engine.portfolios.outlook import Risk
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.trading import drifted

# Less than this share of a figure is rounding.
_ROUNDING = 1e-8


class Earlier(NamedTuple):
    """An issued forecast: the first row that it was for, its positions as shown, and its (2,) VaR and ES.

    same_data: no value that it saw has been revised since.
    """

    row: int
    positions: np.ndarray
    risk: np.ndarray
    same_data: bool


class Change(NamedTuple):
    """Each is (2,), of VaR and ES. The first three add up to the change.

    revised: by how much the earlier forecast would differ if it were made now. That is part of `market` if the data
    was revised, and otherwise, since the model's settings must have changed, of `refit`.
    """

    market: np.ndarray
    refit: np.ndarray
    positions: np.ndarray
    revised: np.ndarray


class Attribution:
    """Goes from an earlier forecast of a run to today's in three steps: the new days, the new fit, and the trades.

    Each step is valued as a forecast would be issued, on the same random draws.
    """

    def __init__(
        self,
        finished: FinishedRun,
        portfolios: Sequence[Portfolio],
        seed: int,
        levels: Sequence[float],
        paths: int | None,
    ) -> None:
        self._finished, self._portfolios, self._seed = finished, portfolios, seed
        self._levels, self._paths = list(levels), paths
        self._days: dict[tuple[int, int], DayAhead] = {}
        self._risks: dict[tuple[object, ...], np.ndarray] = {}

    def split(self, earlier: Earlier, today: Risk) -> Change:
        history, now = self._finished.run.history, np.array([today.var, today.es])
        portfolio = next(own for own in self._portfolios if own.name == today.portfolio)
        then, tomorrow = self._held_then(portfolio, earlier), len(history.dates)
        kept = self._untraded(portfolio, then, earlier.row)

        def risk(row: int, fit_of: int, weights: np.ndarray) -> np.ndarray:
            return self._risk(row, fit_of, portfolio, weights, today.horizon)[:, self._levels.index(today.level)]

        revised = risk(earlier.row, earlier.row, then) - earlier.risk
        revised[np.abs(revised) <= _ROUNDING * np.abs(earlier.risk)] = 0
        traded = np.abs(kept - portfolio.weights(today.positions)).max() > _ROUNDING * np.abs(kept).max()
        before_trades = risk(tomorrow, tomorrow, kept) if traded else now
        refitted = self._finished.run.windows(tomorrow=True)[-1].forecast.start > earlier.row
        before_refit = risk(tomorrow, earlier.row, kept) if refitted else before_trades
        of_model = revised * earlier.same_data
        market, refit = before_refit - earlier.risk - of_model, before_trades - before_refit + of_model
        return Change(market, refit, now - before_trades, revised)

    def _held_then(self, portfolio: Portfolio, earlier: Earlier) -> np.ndarray:
        """The weights. A corrected price also corrects what shares were worth."""
        if (book := portfolio.book) and book.in_shares and not earlier.same_data:
            return portfolio.weights(book.over(self._finished.run.history.dates)[earlier.row])
        return portfolio.weights(earlier.positions)

    def _untraded(self, portfolio: Portfolio, weights: np.ndarray, row: int) -> np.ndarray:
        """What the weights over that row have become. Stated amounts and weights stay as they are."""
        history = self._finished.run.history
        if book := portfolio.book:
            return weights * book.drift(history.values[row:])
        if portfolio.rebalance_every != 1 and (unit := portfolio.unit):
            for returns in history.values[row:]:
                weights = drifted(weights, unit.simple(returns))
        return weights

    def _risk(self, row: int, fit_of: int, portfolio: Portfolio, weights: np.ndarray, horizon: int) -> np.ndarray:
        """(2, levels), from the close before `row`, under the fit that forecasts the row `fit_of`."""
        if (row, fit_of) not in self._days:
            run = self._finished, self._portfolios, self._seed
            past = row < len(self._finished.run.history.dates)
            day = DayAhead.on(*run, row) if past else DayAhead.tomorrow(*run, None if fit_of == row else fit_of)
            self._days[row, fit_of] = day
        if (key := (row, fit_of, portfolio.name, weights.tobytes(), horizon)) not in self._risks:
            day = self._days[row, fit_of]
            (self._risks[key],) = day.risk([day.position(portfolio, weights)], self._levels, horizon, self._paths)
        return self._risks[key]
