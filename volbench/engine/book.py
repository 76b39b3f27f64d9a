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

    def first_row(self, dates: np.ndarray) -> int:
        """The first row of a sample with these dates over whose day the book is held."""
        return int(np.searchsorted(dates, self.dates[0])) + 1

    def held(self, closes: np.ndarray) -> np.ndarray:
        """The amounts at each of these closes. Before the book begins they are its first."""
        return self.amounts[np.maximum(np.searchsorted(self.dates, closes, side="right") - 1, 0)]
