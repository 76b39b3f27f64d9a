"""Dated positions in money, and the simple returns that they earn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Unit(NamedTuple):
    """How returns are written: `whole` stands for 100%, and they are `log` returns or simple ones."""

    whole: float
    log: bool

    def simple(self, returns: np.ndarray) -> np.ndarray:
        """As the shares by which a holding grows."""
        return np.expm1(returns / self.whole) if self.log else returns / self.whole


@dataclass(frozen=True, eq=False)
class Book:
    """Row t of the (rows, n) `amounts` stands, as money, from the close of `dates[t]` until the next row."""

    dates: np.ndarray
    amounts: np.ndarray
    unit: Unit

    def at(self, closes: np.ndarray) -> np.ndarray:
        """The amounts at each of these closes: none before the book begins."""
        rows = np.searchsorted(self.dates, closes, side="right")
        return np.where(rows[:, None] > 0, self.amounts[rows - 1], 0.0)

    def over(self, dates: np.ndarray) -> np.ndarray:
        """The amounts over each day of a sample. The close before its first day is unknown, so that has none."""
        return np.vstack([np.zeros(self.amounts.shape[1]), self.at(dates[:-1])])
