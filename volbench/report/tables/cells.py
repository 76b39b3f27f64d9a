"""A table whose cells are ready to print, and how numbers are written in them."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

STARS = "*, ** and *** reject the null at 10%, 5% and 1%."
#: What follows the text of a cell with each mark.
SIGNS = {"": "", "kept": "*", "rejected": "!", "troubled": " ?", "condemned": " x", "warned": ""}


class Cell(NamedTuple):
    """`hint` explains the cell or its mark. A workbook keeps the unrounded `value` of a `numeric` cell."""

    text: str = ""
    mark: Literal["", "kept", "rejected", "troubled", "condemned", "warned"] = ""
    hint: str | None = None
    numeric: bool = False
    value: float | None = None
    stars: int = 0

    @classmethod
    def number(cls, text: str, value: float | None = None, stars: int = 0) -> "Cell":
        return cls(text, numeric=True, value=value, stars=stars)

    @property
    def suffix(self) -> str:
        return SIGNS[self.mark] + "*" * self.stars

    def __str__(self) -> str:
        return self.text + self.suffix


@dataclass
class TextTable:
    """`text_columns` are set flush left, and the others flush right. A rule goes above each of the rows `rules`.

    totals: the rows that sum others, which are bold where that can be shown.
    tab: what a workbook calls its sheet, if not by the title.
    """

    title: str
    headers: list[str]
    rows: list[list[Cell]]
    text_columns: Collection[int] = (0,)
    notes: list[str] = field(default_factory=list)
    rules: Collection[int] = ()
    totals: Collection[int] = ()
    tab: str = ""


class Page(NamedTuple):
    """Tables that are read together, between a title and notes."""

    title: str
    tables: list[TextTable]
    notes: list[str]


def p_text(p: float | None) -> str:
    """A p-value to three decimals."""
    if p is None:
        return "-"
    if p < 0.001:
        return "<0.001"
    # A rounded 0.010, 0.050 or 0.100 would contradict the mark, the stars or the words beside it.
    text = f"{p:.3f}"
    return {"0.010": "0.009", "0.050": "0.049", "0.100": "0.099"}.get(text, text) if p < float(text) else text


def stars(p_value: float) -> int:
    return sum(bool(p_value < level) for level in (0.1, 0.05, 0.01))


def number(value: float, places: int = 4, p_value: float = math.nan, around: str = "") -> Cell:
    """Blank if NaN. One that would keep fewer than two digits gets an exponent. `around` is a pair of brackets."""
    if math.isnan(value):
        return Cell()
    text = f"{value:.1e}" if places > 3 and 0 < abs(value) < 10.0 ** (1 - places) else f"{value:z.{places}f}"
    return Cell.number(around[:1] + text + around[1:], float(value), stars(p_value))


def figure(value: float, places: int, sign: str = "") -> Cell:
    """With its thousands marked. Blank if NaN."""
    if math.isnan(value):
        return Cell()
    return Cell.number(f"{value:{sign if round(value, places) else ''}z,.{places}f}", float(value))


def places_for(values: Iterable[float]) -> int:
    """The decimals that give the largest of the values four digits."""
    largest = max((abs(value) for value in values if not math.isnan(value)), default=0)
    return max(3 - math.floor(math.log10(largest)), 0) if largest else 0


def p_number(p_value: float, around: str = "") -> Cell:
    """As `number`, for a p-value."""
    return Cell() if math.isnan(p_value) else Cell.number(around[:1] + p_text(p_value) + around[1:], float(p_value))


def number_texts(values: Iterable[float | None], digits: int = 5) -> list[str]:
    """A column in one format, with `digits` significant digits for its median size; 0 is for counts."""
    values = list(values)
    sizes = sorted(abs(value) for value in values if value)
    exponent = math.floor(math.log10(sizes[len(sizes) // 2])) if sizes else 0
    plain = exponent >= -3 and (not sizes or sizes[-1] < 1e8)
    pattern = ".0f" if not digits else f".{max(digits - 1 - exponent, 0)}f" if plain else f".{digits - 1}e"
    return ["-" if value is None else format(value, pattern) for value in values]
