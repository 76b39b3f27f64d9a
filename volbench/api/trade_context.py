"""What a portfolio rule is told of a trade."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class TradeContext:
    """What is known at a trade. A rule gets it if its `weights` takes the keyword `context`.

    date: the close at which the trade is made, which is the last that the forecast has seen.
    mean: (n,), the forecast mean of the returns summed until the next trade.
    days: the rows until the next trade. Under a calendar, holidays to come are not known, and count as rows.
    periods_per_year: the rows in a year, counted from the dates so far. None if those do not show it.
    whole: the return that stands for 100%: 100 or 1. None if the data's unit is unknown.
    log: whether the returns are log returns.
    sold: the share of wealth that is sold at this close in any case, since its assets have left.

    >>> import numpy as np, volbench as vb
    >>> context = vb.TradeContext(mean=np.array([0.5, 1.0]), days=21, periods_per_year=252, whole=100)
    >>> context.mean * context.periods_per_year / context.days
    array([ 6., 12.])
    """

    date: np.datetime64 | None = None
    mean: np.ndarray
    days: int = 1
    periods_per_year: float | None = None
    whole: float | None = None
    log: bool = False
    sold: float = 0.0
