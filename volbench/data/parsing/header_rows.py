"""Pick the column names out of the rows above a table, and check that the rows below fit them."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from volbench.api.errors import InputError
from volbench.api.wording import count
from volbench.data.messages import quoted
from volbench.data.parsing import dates, headings, numbers, vocabulary
from volbench.data.parsing.cells import TEXT, Cells, Grid, key, matches
from volbench.data.reading import Reading


@dataclass(frozen=True)
class Header:
    """The name of each column, and its ticker if the header has two rows.

    `skipped` are the rows between the header and the data.
    """

    names: dict[int, str]
    tickers: dict[int, str] | None
    skipped: list[int]
    headless: bool = False


def read_header(grid: Grid, above: list[int], body: np.ndarray, date_columns: list[int], reading: Reading) -> Header:
    spec, source = reading.spec, grid.source
    date_column = date_columns[0] if date_columns else None
    cells, _, column = grid.block(body[:: len(body) // 20 + 1])
    values = sorted(set(column[cells.filled()].tolist()) - set(date_columns))
    width = int(grid.lengths[body].max())
    given = bool(spec.header_row and above and above[0] == spec.header_row - 1)
    candidates = [] if spec.header_row == 0 else above[:3] if given else above[-20:]
    texts = {row: _aligned(grid, row, body, date_column) for row in candidates}
    texts = {row: text + [""] * (width - len(text)) for row, text in texts.items()}
    if len(date_columns) > 1:
        _lend_names(texts, date_columns, values)
    scores = {row: _score(texts[row], values, date_column) for row in candidates[: 1 if given else None]}
    row = max(reversed(scores), key=lambda row: scores[row], default=None)

    if pair := _stacked_rows(texts, row, values, date_columns, spec.value_column):
        reading.fact(source, f"stacked header in rows {min(pair) + 1} and {max(pair) + 1}")
        names, owners = (headings.spread(texts[row][:width]) for row in pair)
        skipped = [row for row in above if row > max(pair) and any(grid.row(row)[1:])]
        return Header(dict(enumerate(names)), dict(enumerate(owners)), skipped)
    if row is None or not (given or scores[row][0]):
        clocks = set(column[matches(cells.text, dates.CLOCK)].tolist())
        several = len(set(values) - clocks) > 1 or (len(values) > 1 and spec.header_row == 0)
        reading.fact(source, "no header")
        return Header({at: f"column{at + 1}" if several else "" for at in range(width)}, None, above, several)
    names = texts[row]
    label = "" if date_column is None else names[date_column]
    if not given and not scores[row][1] and label[:1].isdigit():
        raise InputError(f"{source}, row {row + 1}: {quoted(label)} is not a date. Correct or delete the row.")
    reading.fact(source, f"header in row {row + 1}")
    _check_lengths(grid, row, names, body, date_column, reading)
    return Header(dict(enumerate(names)), None, [other for other in above if other > row])


def _aligned(grid: Grid, row: int, body: np.ndarray, date_column: int | None) -> list[str]:
    """The headings, lined up with the columns. R's write.table omits the one over its row names."""
    # Yahoo's web page runs an explanation into two of its headings.
    names = [re.sub(r"(?<=Close) +(Adjusted close|Close) price adjusted .*", "", name) for name in grid.row(row)]
    short = date_column in (0, 1) and (grid.lengths[body] == len(names) + 1).all()
    if not short or key(names[date_column or 0] if date_column == 0 else "") in vocabulary.DATE:
        return names
    last = grid.column(len(names), body[:200])
    # Decimal commas in a comma-separated file also lengthen each row, but leave whole numbers.
    whole = grid.separator == "," and all(text.isdigit() for text in last.strings().to_pylist())
    return ["", *names] if last.filled().any() and not whole else names


def _lend_names(texts: dict[int, list[str]], date_columns: list[int], values: list[int]) -> None:
    """Copy a series' name from above its column of dates to above its values, if those have no heading."""
    step = -1 if values and values[0] < date_columns[0] and values[-1] < date_columns[-1] else 1
    for text in texts.values():
        for at in date_columns:
            if at + step in values and not text[at + step] and key(text[at]) not in vocabulary.DATE:
                text[at + step] = text[at]


def _stacked_rows(
    texts: dict[int, list[str]], best: int | None, values: list[int], date_columns: list[int], chosen: str | None
) -> tuple[int, int] | None:
    """The row of fields and the row of tickers, if both are needed to tell the columns apart.

    `best` is the row that looks most like names.
    """
    if not values or best is None:
        return None
    over = {row: [spread[at] for at in values] for row, text in texts.items() for spread in [headings.spread(text)]}
    rows = [row for row in texts if all(over[row]) and not dates.written(pa.array(over[row], TEXT)).all()]
    beside = [pair for pair in pairwise(texts) if set(pair) <= set(rows)]
    pairs = [pair for a, b in beside for pair in ((a, b), (b, a))]
    # Rows that describe the download may lie between the two.
    far = [(fields, tickers) for fields in reversed(rows) for tickers in rows if tickers < fields]
    far.sort(key=lambda pair: key(texts[pair[1]][0]) not in (*vocabulary.TICKER, "security", "name"))
    repeats = len(set(over[best])) < len(values)
    pairs = far + pairs if len(date_columns) > 1 and repeats else pairs + far if repeats else pairs
    pairs = [(a, b) for a, b in pairs if len(set(zip(over[a], over[b], strict=True))) == len(values)]

    # First try the header that yfinance writes, taking care not to mistake a row of units for tickers.
    for fields, tickers in pairs:
        needed = key(texts[tickers][0]) in vocabulary.TICKER or len(set(over[fields])) < len(values)
        if needed and headings.are_fields(over[fields], chosen) and not headings.are_fields(over[tickers]):
            return fields, tickers
    # Otherwise, unknown fields are recognised because they repeat under every ticker.
    known = {row: len({key(name) for name in over[row]} & vocabulary.FIELDS) for row in rows}
    undated = {row: not any(key(texts[row][at]) in vocabulary.DATE for at in date_columns) for row in rows}
    for fields, tickers in sorted(pairs, key=lambda pair: (-known[pair[0]], undated[pair[0]], pair[0] < pair[1])):
        sizes = len(set(over[fields])), len(set(over[tickers]))
        if repeats and best in (fields, tickers) and sizes[1] > 1 and sizes[0] * sizes[1] == len(values):
            return fields, tickers
    return None


def _score(text: list[str], values: list[int], date_column: int | None) -> tuple[bool, ...]:
    """How much a row looks like the column names, as a tuple with the strongest evidence first."""
    names = [text[at] for at in values if text[at]]
    dated = date_column is not None and key(text[date_column]) in vocabulary.DATE
    words = not numbers.numeric(Cells(pa.array(names, TEXT))).all()
    covers = bool(names) and (dated or 2 * len(names) >= len(values))
    labelled = key(text[date_column or 0]) in (*vocabulary.TICKER, "name", "code", "seriesid")
    distinct, full = len(set(names)) == len(values), len(names) == len(values)
    return covers, words or dated, dated, distinct, full, labelled, not headings.are_units(names)


def _ends_unnamed(grid: Grid, header: int, named: int, body: np.ndarray) -> bool:
    """Whether the cells beyond the last heading are unnamed columns, and not values shifted by a stray separator."""
    lengths = grid.lengths[body]
    if np.ptp(lengths) or grid.separator == " ":
        return False
    if grid.lengths[header] >= lengths[0]:
        return True
    # A column without even an empty heading must hold text, and the rows must not all look like numbers split at a
    # comma.
    cut = (re.search(r",[-+]?\d+,(\d+,|\d{3}\.)", grid.separator.join(grid.row(row))) for row in body[:20])
    return not numbers.numeric(grid.column(named, body)).any() and not all(cut)


def _check_lengths(
    grid: Grid, header: int, names: list[str], body: np.ndarray, date_column: int | None, reading: Reading
) -> None:
    """Refuse rows with a separator too many or too few, which would put values under the wrong names."""
    if not grid.separator:
        return
    named = max(at + 1 for at, name in enumerate([*names, ""]) if name or at in (0, date_column))
    width = int(grid.lengths[body].max())
    for at in range(named, named if _ends_unnamed(grid, header, named, body) else width):
        beyond = grid.column(at, body).filled()
        if beyond.any():
            raise InputError(
                f"{grid.source}, row {body[beyond.argmax()] + 1}: a value in column {at + 1}, and the header names "
                f"only {named}. Name the column; or, if a cell holds {grid.separator!r}, put the cell in quotes."
            )
    short = body[grid.lengths[body] < named]
    if len(short):
        problem = f"{count(int(grid.lengths[short[0]]), 'cell')} under a header of {named}"
        if grid.separator == " ":
            raise InputError(
                f"{grid.source}, row {short[0] + 1}: {problem}, and spaces do not show which is missing. "
                "Write NA for a gap, and put names with spaces in quotes."
            )
        reading.notice(
            grid.source,
            f"row {short[0] + 1} has {problem} ({count(len(short), 'such row')}); the last cells are taken for gaps.",
        )
