"""Dated positions in money, and what they earn."""

from dataclasses import dataclass, replace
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
class Payoff:
    """What money earns from the data's values: the returns of prices, in `unit`, and the `changes` of other series.

    changes: (n,), true for the series in differences, of which an amount is the money gained on a rise by one.
    whole: (n,), the value at which a position gains its own amount.
    """

    unit: Unit
    changes: np.ndarray
    whole: np.ndarray

    @classmethod
    def of_prices(cls, unit: Unit, n: int) -> "Payoff":
        return cls(unit, np.zeros(n, dtype=bool), np.full(n, float(unit.whole)))

    def on(self, columns: np.ndarray) -> "Payoff":
        return Payoff(self.unit, self.changes[columns], self.whole[columns])

    def over_days(self, returns: np.ndarray, holding: Holding) -> np.ndarray:
        """`over_days` for (days, n, ...) values. Changes add up, and have no floor."""
        earned = over_days(returns, self.unit, holding)
        earned[self.changes] = returns[:, self.changes].sum(axis=0)
        return earned

    def daily(self, returns: np.ndarray) -> np.ndarray:
        """What an amount of 1 gains from each of the (..., n) values."""
        return np.where(self.changes, returns / self.whole, self.unit.simple(returns * ~self.changes))

    def growth(self, returns: np.ndarray, holding: Holding) -> np.ndarray:
        """What an amount of 1 gains over (days, n) values."""
        return replace(self, unit=Unit(1.0, log=False)).over_days(self.daily(returns), holding)


class Line(NamedTuple):
    """A desk's position in an asset. The desk is empty if the book names none, and a book in money has no `shares`."""

    desk: str
    asset: str
    amount: float
    shares: float | None


class Lines(NamedTuple):
    """A book's (rows, lines) positions. `names` has each line's desk and asset."""

    names: tuple[tuple[str, str], ...]
    amounts: np.ndarray
    shares: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Book:
    """Row t of the (rows, n) `amounts` stands, as money, from the close of `dates[t]` until the next row.

    stated: the same in the book's own units. A book in shares has a row for every close.
    """

    dates: np.ndarray
    amounts: np.ndarray
    stated: np.ndarray
    lines: Lines
    payoff: Payoff

    @property
    def whole(self) -> np.ndarray:
        """(n,): the amounts over these are the book's weights, whose product with the data's values is money."""
        return self.payoff.whole

    @property
    def changes(self) -> np.ndarray:
        return self.payoff.changes

    @property
    def in_shares(self) -> bool:
        return self.lines.shares is not None

    def on(self, columns: np.ndarray) -> "Book":
        """With only these assets. Its lines stay whole."""
        if len(columns) == len(self.whole):
            return self
        return Book(self.dates, self.amounts[:, columns], self.stated[:, columns], self.lines, self.payoff.on(columns))

    def at(self, closes: np.ndarray) -> np.ndarray:
        """The amounts at each of these closes: none before the book begins."""
        return self._rows(self.amounts, closes)

    def over(self, dates: np.ndarray) -> np.ndarray:
        """The amounts over each of the days, and tomorrow. The close before the first is unknown, so that has none."""
        return np.vstack([np.zeros(self.amounts.shape[1]), self.at(dates)])

    def drift(self, returns: np.ndarray) -> np.ndarray:
        """The (n,) factors by which the amounts change over (days, n) returns if nothing is traded."""
        return 1 + self.payoff.growth(returns, "shares") * (~self.changes & self.in_shares)

    def positions(self, close: np.datetime64) -> list[Line]:
        """The lines that are held from this close."""
        (names, amounts, shares), row = self.lines, int(np.searchsorted(self.dates, close, side="right")) - 1
        return [
            Line(*names[i], float(amounts[row, i]), None if shares is None else float(shares[row, i]))
            for i in (np.flatnonzero(amounts[row]) if row >= 0 else ())
        ]

    def trades(self, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two (days, n) masks. The first has the positions that the book changes at the close before each day.

        The second has those of them that it had valued a day earlier, so that a part of the change is the price's move.
        """
        stated = np.vstack([np.zeros((2, len(self.whole))), self._rows(self.stated, dates[:-1])])
        changed = ~np.isclose(stated[1:], stated[:-1], rtol=1e-12, atol=0)
        marked = np.r_[False, False, np.isin(dates, self.dates)][: len(dates)]
        return changed, changed & marked[:, None] & ~self.changes

    def _rows(self, table: np.ndarray, closes: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(self.dates, closes, side="right")
        return np.where(rows[:, None] > 0, table[rows - 1], 0.0)
