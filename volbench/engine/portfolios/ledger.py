"""From a portfolio's weights to what it earned, traded and paid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from volbench.api.ledger import Ledger
from volbench.engine.plugin_calls import all_read_only
from volbench.engine.portfolios.holdings import METHOD_SEPARATOR, Holdings
from volbench.engine.portfolios.trading import drifted

#: A ledger's daily arrays.
SERIES = ("gross", "net", "leverage", "turnover", "unhedged")
_BASIS_POINT = 1e-4


@dataclass(frozen=True, eq=False)
class Account:
    """A ledger with its terms, and with how many positions each day had no price (`holes`) or were closed (`exits`).

    method: how the covariance until the next trade was found, if the rule needed one.
    """

    ledger: Ledger
    holes: np.ndarray
    exits: np.ndarray
    rebalance_every: int
    cost: float
    method: str | None


def as_ledger(portfolio: str, dates: np.ndarray, values: np.ndarray, **terms: Any) -> Ledger:
    """From stored `values`, which have a row for each of the `SERIES`. `terms` are the ledger's other fields."""
    series = {name: x for name, x in zip(SERIES, values, strict=True) if not np.isnan(x).all()}
    return Ledger(portfolio=portfolio, **terms, **all_read_only({"dates": dates, **series}))


def _before(daily: np.ndarray) -> np.ndarray:
    """Each day's row of the day before, with zeros for the first."""
    return np.vstack([np.zeros_like(daily[:1]), daily[:-1]])


def account(holdings: Holdings) -> Account:
    """A trade is paid for out of the wealth at the close before the day."""
    finished, portfolio, weights = holdings.finished, holdings.portfolio, holdings.weights
    history, unit, book = finished.run.history, portfolio.unit, portfolio.book
    returns, rate = history.values[finished.rows], portfolio.cost * _BASIS_POINT
    if book:
        weights, returns = book.over(history.dates)[finished.rows], book.payoff.daily(returns)
        before = _before(weights)
        changed, marked = (mask[finished.rows] for mask in book.trades(history.dates))
        changed[0] = True
        traded = np.where(changed, weights - before * (1 + marked * _before(returns)), 0.0)
    else:
        before = _before(drifted(weights, unit.simple(returns)) if unit else weights)
        traded, returns = weights - before, unit.simple(returns) * unit.whole if unit else returns
    turnover, gross = np.abs(traded).sum(axis=1), (weights * returns).sum(axis=1)
    arrays = {"dates": finished.dates, "gross": gross, "net": gross, "leverage": np.abs(weights).sum(axis=1)}
    if unit:
        arrays |= {"turnover": turnover, "net": gross - rate * turnover * (1 if book else unit.whole + gross)}
    if portfolio.hedged is not None:
        arrays["unhedged"] = weights[:, portfolio.hedged] * returns[:, portfolio.hedged]
    # A book's last sale falls on a day on which it holds nothing.
    shown = weights.any(axis=1) | (turnover > 0)
    arrays = all_read_only({name: values[shown] for name, values in arrays.items()})
    whole = unit.whole if unit and not book else None
    gaps = False if history.gaps is None else history.gaps[finished.rows]
    return Account(
        Ledger(portfolio=portfolio.name, whole=whole, money=bool(book), **arrays),
        holes=((weights != 0) & gaps).sum(axis=1)[shown],
        exits=((before != 0) & ~finished.eligible).sum(axis=1)[shown],
        rebalance_every=portfolio.rebalance_every,
        cost=portfolio.cost,
        method=METHOD_SEPARATOR.join(sorted(holdings.methods)) or None,
    )
