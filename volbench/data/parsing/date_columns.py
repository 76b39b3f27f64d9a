"""The moment of each row: from the date column, a column of times beside it, or the order of undated rows."""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volbench.data.parsing import dates, vocabulary
from volbench.data.parsing.cells import TEXT, Cells, key, matches
from volbench.data.parsing.date_spellings import clock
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
) -> tuple[dates.Stamps, set[int]]:
    """The date and time of each row, and the columns that they came from."""
    if date_column is None:
        return dates.Stamps(numbered(len(rows), source, reading)), set()
    every = np.arange(len(rows))
    name, cells = columns[date_column]
    text, used = cells(every).strings(), {date_column}
    reading.fact(source, f"dates in column {date_column + 1}" + (f" ({name})" if name else ""))
    if "%" not in (reading.spec.date_format or ""):
        for at, glue, part in _further_parts(columns, date_column, text[0].as_py(), every):
            text = pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(text, part, pa.scalar(glue, TEXT)))
            used.add(at)
            reading.fact(source, f"{'times' if glue == ' ' else 'more of the date'} in column {at + 1}")
    return with_times(dates.parse(text, rows, source, reading), columns, used, source, reading)


def with_times(
    given: dates.Stamps, columns: Columns, used: set[int], source: str, reading: Reading
) -> tuple[dates.Stamps, set[int]]:
    """Add times of day where dates repeat, if some column of times tells those rows apart."""
    moments, days = given.written, dates.distinct(given.written)
    if days == len(moments) or not dates.are_days(moments):
        return given, used
    every = np.arange(len(moments))
    for at, (name, cells) in islice(columns.items(), 50):
        # Bare digits may be a code. They count as times under a heading that says so, or under no heading if they are
        # whole minutes.
        headed = key(name) in vocabulary.CLOCK and key(name) not in vocabulary.CALENDAR
        digits = r"|\d{1,6}" if headed else r"|\d{4}00" if re.fullmatch(r"(column\d+)?", name) else ""
        if at in used or not matches(cells(every[:20]).strings(), dates.CLOCK + digits).all():
            continue
        encoded = cells(every).strings().dictionary_encode()
        times = _times(encoded.dictionary.to_pylist())
        if times is not None and dates.distinct(stamps := moments + times[encoded.indices.to_numpy()]) >= 2 * days:
            reading.fact(source, f"times in column {at + 1}")
            return dates.Stamps(stamps), used | {at}
    return given, used


def _times(texts: list[str]) -> np.ndarray | None:
    """Times of day written as 09:30, 0930 or 093000; the last two may have lost their leading zeros."""
    if all(text.isascii() and text.isdigit() for text in texts):
        if (longest := max(map(len, texts))) < 3:
            return None
        texts = [":".join(re.findall("..", text.zfill(4 if longest <= 4 else 6))) for text in texts]
    times = [time for text in texts if text and (time := clock(text)) and np.isnan(time[1])]
    return np.array([time[0] for time in times], "timedelta64[us]") if len(times) == len(texts) else None


def _further_parts(
    columns: Columns, date_column: int, example: str, every: np.ndarray
) -> Iterator[tuple[int, str, pa.Array]]:
    """The further columns of a date, each with the separator that joins it on.

    These are the month and day after a column of years, and the time after a date.
    """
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
        elif key(name) == "time" and matches(cells(every).text, r"[0-2]\d[0-5]\d[0-5]\d").all():
            yield at, " ", pc.replace_substring_regex(cells(every).text, r"^(\d\d)(\d\d)", r"\1:\2:")
