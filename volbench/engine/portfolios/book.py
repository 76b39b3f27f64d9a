"""Dated positions in money, and the simple returns that they earn."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

#: What stays the same over several days: the shares held, or the amounts, which are then restored each day.
Holding = Literal["shares", "amounts"]


class Unit(NamedTuple):
    """How returns are written: `whole` stands for 100%, and they are `log` returns or simple ones."""

    whole: float
    log: bool

    @classmethod
    def of(cls, whole: float | None, log: bool | None) -> "Unit | None":
        """None unless both are known."""
        return None if whole is None or log is None else cls(whole, log)

    def of_simple(self, shares: np.ndarray) -> np.ndarray:
        """The returns by which a holding grows by these shares."""
        return self.whole * (np.log1p(shares) if self.log else shares)

    def simple(self, returns: np.ndarray) -> np.ndarray:
        """As the shares by which a holding grows."""
        return np.expm1(returns / self.whole) if self.log else returns / self.whole


def over_days(returns: np.ndarray, unit: Unit | None, holding: Holding) -> np.ndarray:
    """What a unit of weight earns over the first axis of `returns`. Log returns, and any of an unknown unit, add up."""
    if unit is None or unit.log or len(returns) == 1:
        return returns.sum(axis=0)
    returns = np.maximum(returns, -unit.whole)  # A simulated price stops at zero.
    return unit.whole * (np.prod(1 + returns / unit.whole, axis=0) - 1) if holding == "shares" else returns.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Book:
    """Row t of the (rows, n) `amounts` stands, as money, from the close of `dates[t]` until the next row.

    The data's returns are simple ones, and `whole` stands for 100%.
    """

    dates: np.ndarray
    amounts: np.ndarray
    whole: float

    def at(self, closes: np.ndarray) -> np.ndarray:
        """The amounts at each of these closes: none before the book begins."""
        rows = np.searchsorted(self.dates, closes, side="right")
        return np.where(rows[:, None] > 0, self.amounts[rows - 1], 0.0)

    def over(self, dates: np.ndarray) -> np.ndarray:
        """The amounts over each of the days, and tomorrow. The close before the first is unknown, so that has none."""
        return np.vstack([np.zeros(self.amounts.shape[1]), self.at(dates)])
