"""Pick the column names out of the rows above a table, and check that the rows below fit them."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from volbench.api.errors import InputError
from volbench.data.messages import count, option, quoted
from volbench.data.parsing import headings, numbers
from volbench.data.parsing.cells import TEXT, Cells, Grid, key
from volbench.data.reading import Reading


@dataclass(frozen=True)
class Header:
    """Names by column, and tickers too if the header is stacked. `skipped` lies between the header and the data."""

    names: dict[int, str]
    tickers: dict[int, str] | None
    skipped: list[int]


def read_header(grid: Grid, above: list[int], body: np.ndarray, date_column: int | None, reading: Reading) -> Header:
    spec, source = reading.spec, grid.source
    cells, _, column = grid.block(body[:: len(body) // 20 + 1])
    values = [at for at in np.unique(column[cells.filled()]).tolist() if at != date_column]
    width = int(grid.lengths[body].max())
    given = bool(spec.header_row and above and above[0] == spec.header_row - 1)
    candidates = [] if spec.header_row == 0 else above[:3] if given else above[-20:]
    texts = {row: _aligned(grid, row, body, date_column) for row in candidates}
    texts = {row: text + [""] * (width - len(text)) for row, text in texts.items()}

    for pair in pairwise(candidates):
        for fields, tickers in (pair, pair[::-1]):
            if _stacked(texts[fields], texts[tickers], values, spec.value_column):
                reading.fact(source, f"stacked header in rows {pair[0] + 1} and {pair[1] + 1}")
                names, owners = (headings.spread(texts[row][:width]) for row in (fields, tickers))
                skipped = [row for row in above if row > pair[1] and any(grid.row(row)[1:])]
                return Header(dict(enumerate(names)), dict(enumerate(owners)), skipped)

    scores = {row: _score(texts[row], values, date_column) for row in candidates[: 1 if given else None]}
    row = max(reversed(scores), key=lambda row: scores[row], default=None)
    if row is None or not (given or scores[row][0]):
        return _headerless(grid, above, values, width, reading)
    names = texts[row]
    label = "" if date_column is None else names[date_column]
    if not given and not scores[row][1] and label[:1].isdigit():
        raise InputError(f"{source}, row {row + 1}: {quoted(label)} is not a date. Correct or delete the row.")
    reading.fact(source, f"header in row {row + 1}")
    _check_lengths(grid, names, body, date_column, reading)
    return Header(dict(enumerate(names)), None, [other for other in above if other > row])


def _aligned(grid: Grid, row: int, body: np.ndarray, date_column: int | None) -> list[str]:
    """R's write.table puts no heading over its row names, so that its header is one cell short."""
    # Yahoo's web page runs an explanation into two of its headings.
    names = [re.sub(r"(?<=Close) +(Adjusted close|Close) price adjusted .*", "", name) for name in grid.row(row)]
    short = date_column in (0, 1) and (grid.lengths[body] == len(names) + 1).all()
    if not short or key(names[date_column or 0] if date_column == 0 else "") in headings.DATE:
        return names
    last = grid.column(len(names), body[:200])
    # Decimal commas in a comma-separated file also lengthen each row, but leave whole numbers.
    whole = grid.separator == "," and all(text.isdigit() for text in last.strings().to_pylist())
    return ["", *names] if last.filled().any() and not whole else names


def _stacked(fields: list[str], tickers: list[str], values: list[int], chosen: str | None) -> bool:
    """Two header rows as yfinance writes them, and not, say, a row of units under Open, High, Low and Close."""
    labelled = key(tickers[0]) in headings.TICKER
    fields, tickers = ([headings.spread(row)[at] for at in values] for row in (fields, tickers))
    if not (values and all(fields) and all(tickers) and headings.are_fields(fields, chosen)):
        return False
    if headings.are_fields(tickers):
        return False
    return len(set(zip(fields, tickers, strict=True))) == len(values) and (labelled or len(set(fields)) < len(fields))


def _score(text: list[str], values: list[int], date_column: int | None) -> tuple[bool, ...]:
    """How much a row looks like the names, the weightiest sign first."""
    names = [text[at] for at in values if text[at]]
    dated = date_column is not None and key(text[date_column]) in headings.DATE
    words = not numbers.numeric(Cells(pa.array(names, TEXT))).all()
    covers = bool(names) and (dated or 2 * len(names) >= len(values))
    labelled = key(text[date_column or 0]) in (*headings.TICKER, "name", "code", "seriesid")
    return covers, words or dated, dated, len(set(names)) == len(values), len(names) == len(values), labelled


def _headerless(grid: Grid, above: list[int], values: list[int], width: int, reading: Reading) -> Header:
    if len(values) > 1 and reading.spec.header_row is None:
        raise InputError(
            f"{grid.source}: no row of column names above the data, so a price cannot be told from a volume. Add one, "
            f"or set {option('header_row', 0)} to call them column2, column3 and so on."
        )
    reading.fact(grid.source, "no header")
    names = {at: "" if len(values) == 1 else f"column{at + 1}" for at in range(width)}
    return Header(names, None, above)


def _check_lengths(grid: Grid, names: list[str], body: np.ndarray, date_column: int | None, reading: Reading) -> None:
    """A separator too many or too few moves values under the wrong names."""
    if not grid.separator:
        return
    named = max(at + 1 for at, name in enumerate([*names, ""]) if name or at in (0, date_column))
    for at in range(named, int(grid.lengths[body].max())):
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
