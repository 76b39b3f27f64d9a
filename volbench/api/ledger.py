"""What a portfolio earned, traded and paid."""

from dataclasses import dataclass

import numpy as np

from volbench.api.periods import period_of, periods_per_year


@dataclass(frozen=True, kw_only=True, eq=False)
class Ledger:
    """One run's account of one portfolio. Arrays hold one value a day.

    Returns and costs are simple returns in the data's unit. A book's are money, as are its turnover and weights.
    If the data's unit is unknown, weights cannot drift: `gross` is then their sum with the returns as given.

    portfolio: its name.
    dates: the days on which it was held.
    gross: the return before costs.
    net: the return after the costs of that day's trade.
    leverage: the sum of the absolute weights.
    turnover: the share of wealth bought or sold at the close before. None if the unit is unknown.
    unhedged: for a hedge, the return of the hedged position alone. Otherwise None.
    benchmark: for a rule that follows one, its return. Otherwise None.
    max_weight: the largest absolute weight. None in a ledger of an older volbench, as is `holdings`.
    holdings: the number of assets held. A weight below a basis point does not count.
    whole: the return that stands for 100%: 100 or 1. None for a book, and if the unit is unknown.
    money: True for a book of positions.
    from_cash: whether the first day's turnover is the purchase from cash. False if earlier days were cut off.

    >>> import numpy as np, volbench as vb
    >>> dates, returns = np.arange("2024-01-01", "2024-01-04", dtype="datetime64[D]"), np.array([1.0, -2.0, 0.5])
    >>> vb.Ledger(dates=dates, gross=returns, net=returns - 0.25, leverage=np.ones(3), whole=100).cost
    array([0.25, 0.25, 0.25])
    """

    portfolio: str = ""
    dates: np.ndarray
    gross: np.ndarray
    net: np.ndarray
    leverage: np.ndarray
    turnover: np.ndarray | None = None
    unhedged: np.ndarray | None = None
    benchmark: np.ndarray | None = None
    max_weight: np.ndarray | None = None
    holdings: np.ndarray | None = None
    whole: float | None = None
    money: bool = False
    from_cash: bool = True

    @property
    def cost(self) -> np.ndarray:
        """What trading took from each day's return."""
        return self.gross - self.net

    @property
    def running_net(self) -> np.ndarray:
        """`net` without the cost of the first purchase, which says nothing of how a portfolio is run."""
        return np.r_[self.gross[:1], self.net[1:]] if self.from_cash else self.net

    @property
    def period(self) -> str:
        """The word for one row in a note: "day", "week", "month" and so on."""
        return period_of(self.dates)

    @property
    def periods_per_year(self) -> float | None:
        """The rows in a year, counted from the dates. None if they span less than a week, or the rows had none."""
        return periods_per_year(self.dates)
