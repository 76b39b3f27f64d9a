"""What a portfolio earned and risked in each calendar year."""

from typing import TYPE_CHECKING, NamedTuple

from volbench.report.stored.portfolios import PortfolioPerformance

if TYPE_CHECKING:
    import numpy as np


class Year(NamedTuple):
    """`net_return` is compounded over the `days`, or for a book summed. `volatility` is at a yearly rate."""

    year: int
    first_date: "np.datetime64"
    last_date: "np.datetime64"
    days: int
    net_return: float
    volatility: float | None


def by_year(own: PortfolioPerformance, model: str) -> list[Year]:
    """Empty if the rows have no dates, or the returns no known unit."""
    import numpy as np

    ledger, volatility = own.ledgers[model], own.value("volatility", model)
    if not ((ledger.whole or ledger.money) and ledger.periods_per_year):
        return []
    # The evaluator may have been told how many rows make a year.
    yearly = volatility / ledger.net.std(ddof=1) if volatility else None
    years, found = ledger.dates.astype("M8[Y]").astype(int) + 1970, []
    for year in np.unique(years).tolist():
        dates, net, whole = ledger.dates[years == year], ledger.net[years == year], ledger.whole
        earned = whole * (np.prod(np.maximum(1 + net / whole, 0)) - 1) if whole else net.sum()
        risked = float(yearly * net.std(ddof=1)) if yearly and len(net) > 1 else None
        found.append(Year(year, dates[0], dates[-1], len(net), float(earned), risked))
    return found
