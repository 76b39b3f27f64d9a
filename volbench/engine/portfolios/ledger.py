"""From a portfolio's weights to what it earned, traded and paid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from volbench.api.ledger import Ledger
from volbench.engine.history import History
from volbench.engine.plugin_calls import all_read_only
from volbench.engine.portfolios.holdings import METHOD_SEPARATOR, Holdings
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.schedule import usual_rows
from volbench.engine.portfolios.trading import drifted, rows_in_a_year

#: A ledger's daily arrays.
SERIES = ("gross", "net", "leverage", "turnover", "unhedged", "benchmark", "max_weight", "holdings")
_BASIS_POINT = 1e-4


@dataclass(frozen=True, eq=False)
class Account:
    """A ledger with its terms, and with how many positions each day had no price (`holes`) or were closed (`exits`).

    rebalance_every: under a `calendar`, the usual number of rows between trades.
    method: how the covariance until the next trade was found, if the rule needed one.
    """

    ledger: Ledger
    holes: np.ndarray
    exits: np.ndarray
    rebalance_every: int
    cost: float
    method: str | None
    calendar: str | None = None


def as_ledger(portfolio: str, dates: np.ndarray, values: np.ndarray, **terms: Any) -> Ledger:
    """From stored `values`, which have a row for each of the `SERIES`. `terms` are the ledger's other fields."""
    series = {name: x for name, x in zip(SERIES, values, strict=True) if not np.isnan(x).all()}
    return Ledger(portfolio=portfolio, **terms, **all_read_only({"dates": dates, **series}))


def _before(daily: np.ndarray) -> np.ndarray:
    """Each day's row of the day before, with zeros for the first."""
    return np.vstack([np.zeros_like(daily[:1]), daily[:-1]])


def since(ledger: Ledger, day: int) -> Ledger:
    """Without the days before this one."""
    arrays = {name: x[day:] for name in ("dates", *SERIES) if (x := getattr(ledger, name)) is not None}
    return replace(ledger, from_cash=ledger.from_cash and not day, **arrays)


def from_cash(ledger: Ledger, cost: float) -> Ledger:
    """As if its first day's holdings had all been bought the evening before, at `cost` basis points."""
    if ledger.from_cash or ledger.turnover is None:
        return ledger
    turnover = np.r_[ledger.leverage[:1], ledger.turnover[1:]]
    net = np.r_[_net(ledger.gross[:1], turnover[:1], cost, ledger.whole), ledger.net[1:]]
    return replace(ledger, from_cash=True, **all_read_only({"turnover": turnover, "net": net}))


def _net(gross: np.ndarray, turnover: np.ndarray, cost: float, whole: float | None) -> np.ndarray:
    """A trade is paid for out of the wealth at the close before the day. A book has no `whole`."""
    return gross - cost * _BASIS_POINT * turnover * (whole + gross if whole else 1)


def account(holdings: Holdings) -> Account:
    finished = holdings.finished
    found = account_of(holdings.portfolio, finished.run.history, finished.rows, holdings.weights, finished.eligible)
    return replace(found, method=METHOD_SEPARATOR.join(sorted(holdings.methods)) or None)


def account_of(
    portfolio: Portfolio, history: History, rows: slice, weights: np.ndarray, eligible: np.ndarray
) -> Account:
    """For (days, n) `weights` over those rows, of which only the `eligible` assets are in."""
    unit, book, returns, every = portfolio.unit, portfolio.book, history.values[rows], portfolio.rebalance_every
    if book:
        weights, returns = book.over(history.dates)[rows], book.payoff.daily(returns)
        before = _before(weights)
        changed, marked = (mask[rows] for mask in book.trades(history.dates))
        changed[0] = True
        traded = np.where(changed, weights - before * (1 + marked * _before(returns)), 0.0)
    else:
        before = _before(drifted(weights, unit.simple(returns)) if unit else weights)
        traded, returns = weights - before, unit.simple(returns) * unit.whole if unit else returns
    turnover, gross, sizes = np.abs(traded).sum(axis=1), (weights * returns).sum(axis=1), np.abs(weights)
    whole = unit.whole if unit and not book else None
    arrays = {"dates": history.dates[rows], "gross": gross, "net": gross, "leverage": sizes.sum(axis=1)}
    arrays["max_weight"] = sizes.max(axis=1)
    arrays["holdings"] = (sizes > 0 if book else sizes >= _BASIS_POINT).sum(axis=1, dtype=float)
    if unit:
        arrays |= {"turnover": turnover, "net": _net(gross, turnover, portfolio.cost, whole)}
    if portfolio.hedged is not None:
        arrays["unhedged"] = weights[:, portfolio.hedged] * returns[:, portfolio.hedged]
    if portfolio.benchmark is not None:
        arrays["benchmark"] = (eligible * returns * portfolio.benchmark).sum(axis=1)
    # A book's last sale falls on a day on which it holds nothing.
    shown = weights.any(axis=1) | (turnover > 0)
    arrays = all_read_only({name: values[shown] for name, values in arrays.items()})
    gaps = False if history.gaps is None else history.gaps[rows]
    return Account(
        Ledger(portfolio=portfolio.name, whole=whole, money=bool(book), **arrays),
        holes=((weights != 0) & gaps).sum(axis=1)[shown],
        exits=((before != 0) & ~eligible).sum(axis=1)[shown],
        rebalance_every=usual_rows(every, rows_in_a_year(history.dates)),
        cost=portfolio.cost,
        method=None,
        calendar=every if isinstance(every, str) else None,
    )
