"""Raw cells, held in Arrow arrays so that no step loops over a large file in Python."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from volbench.data import limits

TEXT = pa.large_string()
_PADDING = " \t\r\n\u00a0\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"
# A unit of measure, in lower case: a currency, a count, a multiple or a percentage.
UNIT_WORDS = (
    r"(?:usd|eur|gb[px]|jpy|cny|rmb|hkd|twd|krw|inr|chf|cad|aud|nzd|sgd|sek|nok|dkk|pln|czk|huf|rub|brl|mxn|zar|tl|rs"
    r"|(?:us)?[$€£¥₹%]|in|per|percent|pct|bps?|points|pts|shares|lots|contracts|units|bbl|oz|thousands?|millions?|mio"
    r"|mn|bn|cr|lacs|lakhs|1?0s?|[ /.,']"
    r"|[元圆円股株手张張份点點笔筆吨桶克十百千万萬亿億美港人民币幣원주천백만억]){1,8}"
)
# East Asian headings also put a unit after a slash. In Latin headings that rule would cut EUR/USD in two.
_UNIT = re.compile(rf"(?<=.)[(\[]{UNIT_WORDS}[)\]]$|(?<=[\u1100-\ud7ff])[/_]{UNIT_WORDS}$")


def trimmed(text: pa.Array) -> pa.Array:
    return pc.utf8_trim(text.fill_null(""), _PADDING)


def flags(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match `pattern` in full."""
    if not len(text):
        return np.zeros(0, dtype=bool)
    return flags(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def tidy(name: str) -> str:
    """The name on one line, with its accents in composed form (NFC)."""
    return unicodedata.normalize("NFC", re.sub(r"\s*[\x00-\x1f\x7f]+\s*", " ", name).strip(_PADDING))


def key(name: str) -> str:
    """A heading's unaccented letters, less a unit: "Adj. Close (USD)" and "<ADJ_CLOSE>" are both "adjclose"."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKC", name).casefold())
    letters = unicodedata.normalize("NFKD", bare).replace("\u0131", "i")
    return "".join(filter(str.isalpha, letters))


@dataclass(frozen=True)
class Cells:
    """A sequence of cells, each held as text or, in workbooks and frames, as a number.

    Where a cell is a number, `text` is empty. Where it is text, `numbers` is NaN.
    """

    text: pa.Array
    numbers: np.ndarray | None = None

    @classmethod
    def of_numbers(cls, numbers: np.ndarray) -> "Cells":
        return cls(pa.repeat(pa.scalar("", TEXT), len(numbers)), numbers)

    @classmethod
    def of_objects(cls, values: Sequence[Any]) -> "Cells":
        numbers = np.array([value if type(value) is float else np.nan for value in values], dtype=float)
        text = [""] * len(values)
        for at in np.flatnonzero(np.isnan(numbers)).tolist():
            value = values[at]
            if isinstance(value, str):
                text[at] = value
            elif isinstance(value, int | np.integer | np.floating | Decimal) and not isinstance(value, bool):
                numbers[at] = value
            elif not (value is None or value is pd.NaT or value is pd.NA or isinstance(value, float)):
                text[at] = value.isoformat() if isinstance(value, dt.date | dt.time) else str(value)
        return cls(trimmed(pa.array(text, TEXT)), numbers)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        text = pa.concat_arrays([part.text for part in parts])
        if all(part.numbers is None for part in parts):
            return cls(text)
        numbers = [np.full(len(part), np.nan) if part.numbers is None else part.numbers for part in parts]
        return cls(text, np.concatenate(numbers))

    def __len__(self) -> int:
        return len(self.text)

    def take(self, positions: np.ndarray) -> "Cells":
        return Cells(self.text.take(positions), None if self.numbers is None else self.numbers[positions])

    def only(self, kept: np.ndarray) -> "Cells":
        """These cells, empty wherever `kept` is false."""
        text = pc.if_else(kept, self.text, pa.scalar("", TEXT))
        return Cells(text, None if self.numbers is None else np.where(kept, self.numbers, np.nan))

    def stored(self) -> np.ndarray:
        """Which cells are stored as numbers."""
        return np.zeros(len(self), dtype=bool) if self.numbers is None else ~np.isnan(self.numbers)

    def written(self) -> pa.Array:
        """The text of the other cells."""
        return self.text if self.numbers is None else self.text.filter(~self.stored())

    def filled(self) -> np.ndarray:
        return flags(pc.not_equal(self.text, "")) | self.stored()

    def strings(self) -> pa.Array:
        """Every cell as text, whole numbers without a point."""
        stored = self.stored()
        if self.numbers is None or not stored.any():
            return self.text
        whole = (np.abs(self.numbers) < 9e18) & (self.numbers == np.round(self.numbers))
        integers = pa.array(np.where(whole, self.numbers, 0).astype(np.int64)).cast(TEXT)
        return pc.if_else(stored, pc.if_else(whole, integers, pa.array(self.numbers).cast(TEXT)), self.text)

    def labels(self) -> pa.Array:
        """As `strings`, but without the ".0" that pandas gives to a day or a code in a column that has gaps."""
        return pc.replace_substring_regex(self.strings(), r"^(\d+)\.0$", r"\1")

    def string(self, position: int) -> str:
        return self.take(np.array([position])).strings()[0].as_py()


class Grid:
    """The rows of a text file or a sheet, of any lengths, before it is known where the table lies."""

    def __init__(self, source: str, parts: Sequence[Cells], lengths: Sequence[int], separator: str = "") -> None:
        self.source = source
        self.separator = separator
        # The last cell is an empty one, which stands for whatever a short row lacks.
        self.cells = Cells.joined([*parts, Cells(pa.array([""], TEXT))])
        self.lengths = np.asarray(lengths, dtype=np.int64)
        self.starts = np.cumsum(self.lengths) - self.lengths

    @classmethod
    def of_rows(cls, rows: Iterable[list[Any]], source: str) -> "Grid":
        parts, lengths, batch = [], [], []
        for row in rows:
            lengths.append(len(row))
            batch += row
            if len(batch) >= 50_000:
                parts.append(Cells.of_objects(batch))
                batch = []
        limits.check_shape(source, len(lengths), max(lengths, default=0))
        return cls(source, [*parts, Cells.of_objects(batch)], lengths)

    @cached_property
    def blank(self) -> np.ndarray:
        blank = self.lengths == 0
        if not blank.all():
            blank[~blank] = ~np.logical_or.reduceat(self.cells.filled(), self.starts[~blank])
        return blank

    def column(self, column: int, rows: np.ndarray) -> Cells:
        return self.cells.take(np.where(column < self.lengths[rows], self.starts[rows] + column, len(self.cells) - 1))

    def block(self, rows: np.ndarray) -> tuple[Cells, np.ndarray, np.ndarray]:
        """The cells of `rows`, with the position in `rows` and the column of each."""
        lengths = self.lengths[rows]
        row = np.repeat(np.arange(len(rows)), lengths)
        column = np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
        return self.cells.take(self.starts[rows][row] + column), row, column

    def row(self, row: int) -> list[str]:
        return [tidy(text) for text in self.block(np.array([row]))[0].strings().to_pylist()]


@dataclass(frozen=True)
class Table:
    """Dated rows under named columns; the dates are not one of the columns."""

    source: str
    # What to call a series whose heading says only "Close" or "Value". A frame has no such name.
    stem: str | None
    names: list[str]
    # Under a header of two rows, `names` holds the fields (Open, Close) and this holds each column's ticker.
    tickers: list[str] | None
    # The cells of one column, at given positions among the rows.
    cells: Callable[[int, np.ndarray], Cells]
    dates: np.ndarray
    # The row numbers that the user sees.
    rows: np.ndarray
    separator: str = ""
    # There is no header, and `names` are column2, column3 and so on.
    headless: bool = False
    # The rows had no dates, and `dates` only numbers them.
    undated: bool = False
    # The row numbers of one column, where series with their own dates were aligned.
    own_rows: Callable[[int], np.ndarray] | None = None
    # Where `dates` were written with a zone, the same moments in UTC.
    utc: np.ndarray | None = None


@dataclass(frozen=True)
class Offer:
    """A series that a table holds, not yet parsed: its column, and its positions among the table's rows."""

    name: str
    column: int
    positions: np.ndarray
    # Why it is left out unless asked for by name.
    aside: str = ""
    # The column that gave its name, in a long table.
    named_in: int | None = None
