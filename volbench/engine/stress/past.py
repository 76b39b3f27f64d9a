"""Today's positions on the returns of the past: a period, the worst periods, and stressed VaR and ES."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.engine.history import History
from volbench.engine.portfolios.book import Payoff
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.numerics.laws.scenarios import mean_of_first, ranked_quantile

#: The length of the period that stressed VaR looks for: Basel's year.
STRESSED_DAYS = 250
_PROXY = "Name a series that stands in before a listing with proxy under [data]"


class Tail(NamedTuple):
    """The assets' (n,) moves at a portfolio's VaR, and their means beyond it."""

    var: np.ndarray
    es: np.ndarray


def listed(history: History) -> np.ndarray:
    """(T, n): whether each asset's move is known. It is in a short hole, whose move comes with the next return."""
    return np.ones(history.values.shape, dtype=bool) if history.universe is None else history.universe.age > 0


def require_returns(history: History, rows: range, weights: np.ndarray) -> None:
    """An asset without returns must not pass for one that did not move."""
    if len(lacking := np.flatnonzero((weights != 0) & ~listed(history)[rows].all(axis=0))):
        raise InputError(
            f"{listing(history.names(lacking))} had no prices on some of the days from {history.day(rows[0])} to "
            f"{history.day(rows[-1])}. {_PROXY}, or choose another period."
        )


def period_moves(history: History, payoff: Payoff, rows: range) -> np.ndarray:
    """(n,) simple returns over the rows, or summed changes, in the data's unit. NaN if an asset was not listed."""
    moves = payoff.growth(history.values[rows], "shares") * payoff.whole
    return np.where(listed(history)[rows].all(axis=0), moves, np.nan)


def possible_starts(history: History, weights: np.ndarray, days: int) -> np.ndarray:
    """The first rows of the periods of so many days in which all that is held was listed. There must be one."""
    known = listed(history)[:, weights != 0]
    if days > len(known):
        raise InputError(
            f"it takes {days:,} returns, and the data has {len(known):,}. Supply more, or a shorter period."
        )
    if not len(starts := np.flatnonzero(_sums((~known).sum(axis=1), days) == 0)):
        shortest = history.names(np.flatnonzero(weights))[known.sum(axis=0).argmin()]
        raise InputError(f"no {days:,} days in a row have prices of all that is held; {shortest} has fewest. {_PROXY}.")
    return starts


def worst_periods(history: History, payoff: Payoff, weights: np.ndarray, days: int, count: int) -> list[range]:
    """The worst period, then the worst that does not overlap it, and so on. There may be room for fewer."""
    starts, daily = possible_starts(history, weights, days), payoff.daily(history.values)
    # A total loss keeps a sliver, so that its logarithm can be added up.
    logs = np.log(np.maximum(1 + daily * ~payoff.changes, 1e-30))
    growth = np.where(payoff.changes, _sums(daily, days), np.expm1(_sums(logs, days)))
    results, free, found = growth[starts] @ (weights * payoff.whole), np.ones(len(daily), dtype=bool), list[range]()
    for start in starts[np.argsort(results, kind="stable")].tolist():
        if free[start] and len(found) < count:
            found.append(range(start, start + days))
            free[max(start - days + 1, 0) : start + days] = False
    return found


def stressed_period(history: History, weights: np.ndarray, level: float) -> range:
    """The `STRESSED_DAYS` with the worst VaR. Many share their worst days, so ES decides next, and then the date."""
    starts, p = possible_starts(history, weights, STRESSED_DAYS), np.array([level])
    ordered = np.sort(sliding_window_view(history.values @ weights, STRESSED_DAYS)[starts], axis=1)
    first = int(starts[np.lexsort((mean_of_first(ordered, p)[:, 0], ranked_quantile(ordered, p)[:, 0]))[0]])
    return range(first, first + STRESSED_DAYS)


def require_reach(days: int, level: float, horizon: int) -> None:
    if level * (days - horizon + 2) < 1:
        needed = int(np.ceil(1 / level)) + horizon - 2
        raise InputError(
            f"the level {level:g}{f' at the horizon {horizon}' * (horizon > 1)} lies beyond the worst of {days:,} "
            f"days. Give a period of {needed:,} days or more."
        )


def stressed_tail(
    history: History, portfolio: Portfolio, weights: np.ndarray, rows: range, level: float, horizon: int
) -> Tail:
    """By historical simulation on the rows. A horizon takes all its stretches within them, which overlap."""
    moves = portfolio.earned(sliding_window_view(history.values[rows], horizon, axis=0).T)
    ordered, p = moves[:, np.argsort(weights @ moves, kind="stable")], np.array([level])
    known = listed(history)[rows].all(axis=0)
    return Tail(*(np.where(known, measure(ordered, p)[:, 0], np.nan) for measure in (ranked_quantile, mean_of_first)))


def _sums(daily: np.ndarray, days: int) -> np.ndarray:
    """Over each stretch of so many rows."""
    totals = np.concatenate([np.zeros_like(daily[:1]), daily]).cumsum(axis=0)
    return totals[days:] - totals[:-days]
