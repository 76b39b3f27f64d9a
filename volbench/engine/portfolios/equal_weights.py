"""Equal weights as the rival of any rule, whether or not a campaign holds them."""

import numpy as np

from volbench.api.portfolio import Calendar, PortfolioRule
from volbench.engine.history import History
from volbench.engine.portfolios.book import Unit
from volbench.engine.portfolios.ledger import Account, account_of
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.schedule import schedule
from volbench.engine.portfolios.trading import Moments, Trader
from volbench.engine.universe import constant_parts


class _Equal(PortfolioRule):
    name = "equal"

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        return np.full(len(covariance), 1 / len(covariance))


def _no_forecast(*_: int) -> Moments:
    raise AssertionError("equal weights read no forecast")


def equal_account(
    history: History, rows: slice, eligible: np.ndarray, unit: Unit | None, every: int | Calendar, cost: float
) -> Account:
    """Of equal weights in the (days, n) `eligible` assets, bought before the first of the rows."""
    portfolio = Portfolio(_Equal.name, None, _Equal(), passive=True, unit=unit, rebalance_every=every, cost=cost)
    trader = Trader(portfolio, history, rows, schedule(history.dates, rows, (), every))
    for days, columns in constant_parts(eligible):
        trader.follow(days, columns, _no_forecast, _no_forecast)
    return account_of(portfolio, history, rows, trader.weights, eligible)
