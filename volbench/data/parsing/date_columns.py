"""The moment of each row: from the date column, a column of times beside it, or the order of undated rows."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volbench.api.errors import InputError
from volbench.data.messages import option
from volbench.data.parsing import dates, numbers
from volbench.data.parsing.cells import TEXT, Cells, key, matches
from volbench.data.reading import Reading

UNDATED = "none"
Columns = Mapping[int, tuple[str, Callable[[np.ndarray], Cells]]]


def numbered(length: int, source: str, reading: Reading) -> np.ndarray:
    if reading.spec.date_column != UNDATED:
        reading.notice(source, "no dates, so the rows are taken from oldest to newest, as days from 1970-01-01.")
    reading.fact(source, "rows numbered as days from 1970-01-01")
    return np.arange(length).astype("datetime64[D]").astype(dates.UNIT)


def timeline(
    columns: Columns, date_column: int | None, rows: np.ndarray, source: str, reading: Reading
) -> tuple[np.ndarray, set[int]]:
    """The moments, and the columns that they came from."""
    if date_column is None:
        return numbered(len(rows), source, reading), set()
    every = np.arange(len(rows))
    name, cells = columns[date_column]
    text, used = cells(every).strings(), {date_column}
    reading.fact(source, f"dates in column {date_column + 1}" + (f" ({name})" if name else ""))
    if "%" not in (reading.spec.date_format or ""):
        for at, glue, part in _further_parts(columns, date_column, text[0].as_py(), every):
            text = pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(text, part, pa.scalar(glue, TEXT)))
            used.add(at)
            reading.fact(source, f"{'times' if glue == ' ' else 'more of the date'} in column {at + 1}")
    if reading.spec.date_column is None:
        refuse_side_by_side(columns, date_column, rows, source)
    return dates.parse(text, rows, source, reading), used


def _further_parts(
    columns: Columns, date_column: int, example: str, every: np.ndarray
) -> Iterator[tuple[int, str, pa.Array]]:
    """The month and day that follow a column of years, and the time that follows the date, each with its glue."""
    at = date_column + 1
    if key(columns[date_column][0]) == "year":
        for word in ("month", "day"):
            if at in columns and key(columns[at][0]) == word:
                yield at, "-", columns[at][1](every).strings()
                at += 1
    if at in columns and ":" not in example:
        name, cells = columns[at]
        head = cells(every[:20]).text
        if matches(head, dates.CLOCK).all():
            yield at, " ", cells(every).strings()
        elif key(name) == "time" and matches(head, r"[0-2]\d[0-5]\d[0-5]\d").all():
            yield at, " ", pc.replace_substring_regex(cells(every).text, r"^(\d\d)(\d\d)", r"\1:\2:")


def refuse_side_by_side(columns: Columns, date_column: int, rows: np.ndarray, source: str) -> None:
    """Terminals export each series with its own dates. Read against the first, the others would slip."""
    every, order = np.arange(len(rows)), list(columns)
    keys = [key(name) for name, _ in columns.values()]
    if keys.count("open") == keys.count("close") == 1:
        return
    first = Cells.joined([cells(every[:1]) for _, cells in columns.values()])
    is_date = dates.written(first.text)
    is_date |= np.array([bool(name) and name == columns[date_column][0] for name, _ in columns.values()])
    is_number = numbers.numeric(first) & ~is_date
    here = order.index(date_column)
    for at in np.flatnonzero(is_date).tolist():
        low, high = sorted((here, at))
        if not (is_number[low:high].any() and is_number[high:].any()):
            continue
        own, other = (columns[column][1](every).strings() for column in (date_column, order[at]))
        differs = pc.index(pc.equal(own, other), False).as_py()
        if differs >= 0 and dates.believable(other):
            raise InputError(
                f"{source}, row {rows[differs]}: columns {date_column + 1} and {order[at] + 1} hold different dates. "
                f"If each series has its own dates, save each as a file; otherwise set {option('date_column')}."
            )
