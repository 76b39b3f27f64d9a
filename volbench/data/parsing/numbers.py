"""Numbers as people write them: decimal marks, thousands, percent and currency signs, and gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volbench.api.errors import InputError
from volbench.data.messages import option, quoted
from volbench.data.parsing.cells import TEXT, Cells, Table, flags, matches
from volbench.data.reading import Reading

GAPS = (
    *("", ".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", ":"),
    *("na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "<na>", "null", "none", "nd", "n.d.", "missing", "\\n"),
    *("#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"),
)
# Kenneth French's library and many statistical offices write these for a gap.
CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_REASONS = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_CURRENCY = r"(?:(?:US|[ACRS]|HK|NZ)?\p{Sc})"
_LOOSE = (
    rf"[-+(\x{{2212}}\x{{2013}}]? ?{_CURRENCY}?\p{{Zs}}?[-+(]?[.,]?\p{{Nd}}[\p{{Nd}}\p{{Zs}}.,'\x{{2019}}\x{{ff0e}}]*"
    rf"{_EXPONENT}[%\p{{Sc}}]?[-)]?"
)


def _plain(mark: str) -> str:
    return rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}"


def _valid(mark: str) -> str:
    """The pattern of a number with this decimal mark. Digits are grouped in threes, or in India's twos and a three."""
    group = "[, ']" if mark == "." else "[. ']"
    return (
        rf"{_plain(mark)}|[-+]?[1-9](?:\d{{0,2}}(?:{group}\d{{3}})+|\d?(?:{group}\d\d)+{group}\d{{3}})(?:[{mark}]\d*)?"
    )


@dataclass(frozen=True)
class Parsed:
    """`values` is NaN at gaps and at stray cells, which hold neither a number nor a gap."""

    values: np.ndarray
    stray: np.ndarray
    percent: np.ndarray


def numeric(cells: Cells) -> np.ndarray:
    """Which cells look like numbers, whatever their decimal mark."""
    found = cells.stored()
    found[~found] = matches(cells.written(), _LOOSE)
    return found


def is_gap(text: pa.Array, extra: tuple[str, ...] = ()) -> np.ndarray:
    spellings = pa.array([*GAPS, *(gap.lower() for gap in extra)], TEXT)
    return flags(pc.is_in(pc.utf8_lower(text), spellings))


def _bare(text: pa.Array) -> pa.Array:
    """Strip the signs around a number, and turn (1.5), 1.5- and a typographic minus into -1.5."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
        text = pc.replace_substring(pc.replace_substring_regex(text, "[\u2212\u2013]", "-"), "\u2019", "'")
    for pattern, replacement in (
        (rf"^([-+(]?) ?{_CURRENCY} ?", r"\1"),
        (r"^\((.*)\)$|^(\d.*)-$", r"-\1\2"),
        (r" ?[%\p{Sc}]$", ""),
    ):
        # Matching is much cheaper than replacing.
        if pc.any(pc.match_substring_regex(text, pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _floats(text: pa.Array, mark: str) -> np.ndarray:
    return (text if mark == "." else pc.replace_substring(text, ",", ".")).cast(pa.float64()).to_numpy()


def parse(cells: Cells, mark: str, gaps: tuple[str, ...]) -> Parsed:
    values = np.full(len(cells), np.nan) if cells.numbers is None else cells.numbers.copy()
    stray, percent = np.zeros(len(cells), dtype=bool), np.zeros(len(cells), dtype=bool)
    rest, text = np.flatnonzero(~cells.stored()), cells.written()
    plain = matches(text, _plain(mark))
    values[rest[plain]] = _floats(text.filter(plain), mark)

    rest = rest[~plain]
    rest = rest[~is_gap(cells.text.take(rest), gaps)]
    if len(rest):
        text = cells.text.take(rest)
        percent[rest] = flags(pc.match_substring(text, "%"))
        text = _bare(text)
        valid = matches(text, _valid(mark))
        text = text.filter(valid)
        for group in ("," if mark == "." else ".", " ", "'"):
            text = pc.replace_substring(text, group, "")
        values[rest[valid]] = _floats(text, mark)
        stray[rest[~valid]] = True

    for gap in gaps:
        if matches(pa.array([gap], TEXT), _plain(".,"))[0]:
            values[values == float(gap.replace(",", "."))] = np.nan
    infinite = np.isinf(values)
    if gaps and infinite.any():
        values[np.flatnonzero(infinite)[is_gap(cells.take(np.flatnonzero(infinite)).strings(), gaps)]] = np.nan
    stray |= np.isinf(values)
    values[stray] = np.nan
    return Parsed(values, stray, percent)


def roughly(cells: Cells, mark: str | None, gaps: tuple[str, ...]) -> np.ndarray:
    """The values, for judging what a column is, with NaN for whatever is no number. Nothing is refused or reported."""
    values = parse(cells, mark or _vote(cells.text.take(np.arange(0, len(cells), len(cells) // 5000 + 1))) or ".", gaps)
    return np.where(np.isin(values.values, CODES), np.nan, values.values)


def coded_returns(cells: Cells, values: np.ndarray) -> np.ndarray:
    """Which cells of a column of returns are missing-value codes, as CRSP and SAS write them in letters or numbers."""
    impossible = values < -1
    numbered = impossible if np.isin(values[impossible], _REASONS).all() else np.zeros(len(values), dtype=bool)
    return matches(cells.text, r"\.?[A-Z]") | numbered


def coded_gaps(values: np.ndarray) -> np.ndarray:
    """Which values are codes for a gap, such as -99.99. None is, if other values are as low, as in profit and loss."""
    low = values < -99
    return low if low.any() and np.isin(values[low], CODES).all() else np.zeros(len(values), dtype=bool)


def _vote(text: pa.Array) -> str | None:
    text = _bare(text)
    point, comma = matches(text, _valid(".")), matches(text, _valid(","))
    return None if (point == comma).all() else "." if point.sum() >= comma.sum() else ","


def decimal_mark(
    cells: Cells, others: Callable[[], Cells], row: Callable[[int], int], table: Table, reading: Reading
) -> str:
    """The decimal mark of `cells`. If they fit either, like 1,234, the `others` of the same table may tell.

    `row` gives the row of the cell at a position.
    """
    source, separator = table.source, table.separator
    if reading.spec.decimal:
        return reading.spec.decimal
    if mark := _vote(cells.text.take(np.arange(0, len(cells), len(cells) // 5000 + 1))):
        return mark
    marked = (text := cells.written()).filter(pc.match_substring_regex(text, r"\d[.,]\d"))
    if mark := _vote(marked):
        return mark
    marked = marked.filter(matches(_bare(marked), _valid(".")))
    if not len(marked):
        return "."
    if mark := _vote(others().text):
        return mark

    example = marked[0].as_py()
    mark = "," if "," in example else "."
    if separator == "," and mark == "." and not reading.money:
        return mark
    doubt = f"in {quoted(example)} the {'comma' if mark == ',' else 'point'} may mark decimals or thousands"
    if reading.money or (separator != "," and matches(_bare(cells.text), r"[-+]?\d+").any()):
        thousands = "." if mark == "," else ","
        raise InputError(
            f"{source}, row {row(pc.index(cells.text, example).as_py())}: {doubt}. Set {option('decimal', thousands)} "
            f"for thousands, or {option('decimal', mark)} for decimals."
        )
    # If the guess is wrong, all values are off by the same factor, which does not change log returns.
    mark = "." if separator == "," else mark
    reading.notice(source, f"{doubt}; read with {option('decimal', mark)}.")
    return mark
