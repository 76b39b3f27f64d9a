"""Find the table in a grid: its column of dates, its rows among titles and footers, and its header."""

import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volbench.api.errors import InputError
from volbench.api.wording import count, listing
from volbench.data.messages import option, quoted
from volbench.data.parsing import dates, headings, numbers, own_dates, vocabulary
from volbench.data.parsing.across import across_table, date_row
from volbench.data.parsing.cells import TEXT, Cells, Grid, Table, flags, key, matches
from volbench.data.parsing.date_columns import UNDATED, Columns, timeline
from volbench.data.parsing.header_rows import Header, read_header
from volbench.data.reading import Reading

_SAMPLE = 400


class NoTable(InputError):
    """The grid holds no dated numbers; in a workbook, another sheet may."""


@dataclass
class _Block:
    """One table: the rows of text above it, its dated rows, and the other rows among and below them."""

    above: list[int]
    body: list[np.ndarray]
    skipped: list[int] = field(default_factory=list)


def locate(grid: Grid, stem: str, reading: Reading) -> Table:
    spec, source = reading.spec, grid.source
    if spec.layout == "across":
        return across_table(grid, stem, reading)
    rows = np.flatnonzero(~grid.blank)
    if spec.header_row:
        if spec.header_row - 1 not in rows:
            raise NoTable(f"{source}: row {spec.header_row} is empty, so it cannot be the {option('header_row')}.")
        rows = rows[rows >= spec.header_row - 1]
    column = _date_column(grid, rows[:_SAMPLE], reading)
    groups = {} if column is None else _own_dates(grid, rows, column, reading)
    if column is None:
        is_dated = _has_numbers(grid, rows, None)
    elif groups:
        column, is_dated = min(groups), _any_dated(grid, rows, list(groups), spec.date_format)
    else:
        is_dated = dates.dated(grid.column(column, rows).strings(), spec.date_format)
        _unmark_titles(grid, rows, column, is_dated)
    is_dated[0] &= not spec.header_row

    blocks = _blocks(grid, rows, is_dated, column, reading)
    if (spec.table or 1) > len(blocks):
        raise InputError(f"{source}: there is no table {spec.table}; it holds {count(len(blocks), 'table')}.")
    block = blocks[(spec.table or 1) - 1]
    body = np.concatenate(block.body)
    if len(blocks) > 1 and spec.table is None:
        if reading.money:
            raise InputError(
                f"{source}, row {blocks[1].above[-1] + 1}: a second table begins, whose amounts would be lost. Put all "
                f"rows under one header, or set {option('table', 1)}."
            )
        reading.notice(
            source,
            f"holds {len(blocks)} tables; read the first, rows {body[0] + 1} to {body[-1] + 1}. "
            f"{option('table', 2)} reads the next.",
        )
    header = read_header(grid, block.above, body, list(groups) or ([] if column is None else [column]), reading)
    _skip(grid, [*header.skipped, *block.skipped], body, column, reading)

    named = _columns(grid, header.names, body)
    if groups:
        groups = {at: [one for one in group if one in named] for at, group in groups.items() if at in named}
        table = own_dates.aligned(named, groups, header.tickers, body + 1, source, stem, reading)
        return replace(table, separator=grid.separator, headless=header.headless)
    stamps, used = timeline(named, column, body + 1, source, reading)
    kept = [at for at in header.names if at not in used]
    return Table(
        source,
        stem,
        [header.names[at] for at in kept],
        None if header.tickers is None else [header.tickers[at] for at in kept],
        lambda at, positions: grid.column(kept[at], body[positions]),
        stamps.written,
        body + 1,
        grid.separator,
        header.headless,
        column is None,
        utc=stamps.utc,
    )


def _columns(grid: Grid, names: dict[int, str], body: np.ndarray) -> Columns:
    return {at: (name, partial(_cells, grid, at, body)) for at, name in names.items()}


def _cells(grid: Grid, column: int, body: np.ndarray, positions: np.ndarray) -> Cells:
    return grid.column(column, body[positions])


def _any_dated(grid: Grid, rows: np.ndarray, columns: list[int], style: str | None) -> np.ndarray:
    """The rows with a date in any of `columns`, starting at the first such row that also has a value."""
    found = np.any([dates.dated(grid.column(at, rows).strings(), style) for at in columns], axis=0)
    head = np.flatnonzero(found)[:60]
    cells, row, column = grid.block(rows[head])
    valued = (numbers.numeric(cells) & ~dates.written(cells.text)) & ~np.isin(column, columns)
    # A ticker such as 7203 may head a column of dates, and must not be taken for a year.
    days = np.isin(column, columns) & ~matches(cells.strings(), r"\d{4}|") if len(head) > 5 else valued
    first = np.intersect1d(row[valued], row[days] if days.any() else row)
    found[: head[first[0]] if len(first) else 0] = False
    return found


def _own_dates(grid: Grid, rows: np.ndarray, main: int, reading: Reading) -> own_dates.Groups:
    """If there are several columns of dates, each of them with the columns of values that belong to it."""
    style, most = reading.spec.date_format, max(10, min(100, 25_000 // int(grid.lengths.max())))
    cells, _, column = grid.block(np.union1d(rows[: 20 + most], rows[:: len(rows) // most + 1]))
    titles = [
        grid.row(row) for row in rows[:20] if key(grid.column(main, np.array([row])).string(0)) in vocabulary.DATE
    ]
    others = {at for title in titles for at, name in enumerate(title) if key(name) == key(title[main])}
    others |= own_dates.like_dates(cells, column, main, style)
    if not others - {main}:
        return {}
    starts = sorted(others | {main})
    dated = _any_dated(grid, rows, starts, style)
    if not dated.any():
        return {}
    body, above = rows[dated], rows[: dated.argmax()].tolist()
    try:
        header = read_header(grid, above, body, starts, Reading(reading.spec))
    except InputError:
        header = Header(dict.fromkeys(range(int(grid.lengths[body].max())), ""), None, [], True)
    names = {at: "" if header.headless else header.names.get(at, "") for at in sorted({*header.names, *starts})}
    return own_dates.date_groups(_columns(grid, names, body), main, starts, body + 1, grid.source, reading)


def _has_numbers(grid: Grid, rows: np.ndarray, date_column: int | None) -> np.ndarray:
    cells, row, column = grid.block(rows)
    found = numbers.numeric(cells) & (column != date_column)
    found[found] = ~dates.written(cells.text.filter(found))
    return np.bincount(row[found], minlength=len(rows)) > 0


def _unmark_titles(grid: Grid, rows: np.ndarray, column: int, is_dated: np.ndarray) -> None:
    """Unmark a lone line such as "January 2024" or "Page 12" before or after the table, which is only a title."""
    beside = np.pad(is_dated, 1)
    lone = np.flatnonzero(is_dated & ~beside[:-2] & ~beside[2:])
    ends = np.flatnonzero(is_dated)[[0, -1]] if is_dated.any() else lone
    for at in np.union1d(lone[:_SAMPLE], ends):
        cells = grid.row(rows[at])
        if not _has_numbers(grid, rows[at : at + 1], column)[0] and (at in lone or not re.match(r"\d", cells[column])):
            is_dated[at] = False


def _date_column(grid: Grid, rows: np.ndarray, reading: Reading) -> int | None:
    spec, source = reading.spec, grid.source
    # In a very wide table, fewer rows are enough to find the dates.
    rows = rows[: max(60, int(np.searchsorted(np.cumsum(grid.lengths[rows]), 50_000)))]
    figures = _has_numbers(grid, rows, None)
    if not figures.any():
        last = f" Its last row is {quoted(' | '.join(grid.row(rows[-1])))}." if len(rows) else ""
        hint = f" If the cells are not split there, set {option('separator')}." if grid.separator else ""
        hint = hint if len(rows) and grid.lengths[rows[-1]] == 1 else ""
        raise NoTable(f"{source}: no rows with numbers.{last}{hint}")
    if spec.date_column == UNDATED:
        return None
    titles = [grid.row(row) for row in (*rows[~figures][:40], rows[figures][0])]
    if spec.date_column is not None:
        for title in reversed(titles):
            if found := headings.find(spec.date_column, title):
                return found[0]
        return headings.position(spec.date_column, max(titles, key=len), "date_column", source)

    cells, _, column = grid.block(rows[figures])
    pattern = spec.date_format if spec.date_format and "%" in spec.date_format else None
    looks = dates.dated(cells.strings(), pattern) if pattern else dates.written(cells.text)
    named = [at for title in titles for at, name in enumerate(title) if key(name) in vocabulary.DATE]
    counts = np.bincount(column[looks], minlength=1)
    candidates = np.flatnonzero(2 * counts >= figures.sum()).tolist()
    # Codes such as ABC123 are shaped like "Jan2024".
    candidates = [at for at in candidates if pattern or dates.believable(cells.text.filter(looks & (column == at)))]
    if candidates:
        return next((at for at in candidates if at in named), candidates[0])
    for at in (*named, int(column[cells.filled()].min())):
        text = grid.column(at, rows[figures]).strings()
        if era := dates.era_advice(text[-3:]):
            raise NoTable(f"{source}, row {rows[figures][-1] + 1}: {quoted(text[-1].as_py())} {era}")
        if dates.counts_time(text, named=at in named or spec.date_format is not None):
            return at
        fractions_of_years = matches(text, r"\d{4}\.\d*[1-9]\d*").mean() > 0.4
        if at in named and not fractions_of_years and (dates.written(text).any() or dates.plausible(text).any()):
            return at

    for at in range(min(int(column.max()) + 1, 5)):
        text = grid.column(at, rows[figures]).strings()
        if dates.compact(text).mean() > 0.9 and len(text.unique()) > 1 and dates.believable(text):
            return at
        if advice := dates.six_digit_advice(text):
            name = next((title[at] for title in reversed(titles[:-1]) if at < len(title) and title[at]), str(at + 1))
            raise NoTable(
                f"{source}: the dates seem to be in column {at + 1}, but do not show which digits are the year. "
                f"Set {option('date_column', name)} and {advice}."
            )

    example = rows[figures][min(1, int(figures.sum()) - 1)]
    if (top := date_row(grid, rows, spec.date_format)) is not None:
        way = f"Set {option('layout', 'across')}" if reading.selects else "Transpose the table"
        raise NoTable(f"{source}: the dates run across row {top + 1}. {way}.")
    for at in named:
        cell = grid.column(at, np.array([example]))
        if cell.filled()[0] and not (numbers.numeric(cell) | matches(cell.text, dates.CLOCK))[0]:
            raise NoTable(
                f"{source}, row {example + 1}: {quoted(cell.string(0))} is not a date. Set {option('date_format')} to "
                "a pattern such as %d/%m/%Y."
            )
    raise NoTable(
        f"{source}: no column of dates; row {example + 1} is {quoted(' | '.join(grid.row(example)))}. Set "
        f"{option('date_column')} and {option('date_format')}, or {option('date_column', UNDATED)} if the rows are "
        "undated and run from oldest to newest."
    )


def _blocks(grid: Grid, rows: np.ndarray, is_dated: np.ndarray, column: int | None, reading: Reading) -> list[_Block]:
    """Cut the rows into tables. A new header starts a new table, unless it repeats, as in concatenated files."""
    if not is_dated.any():
        example = rows[_has_numbers(grid, rows[:_SAMPLE], column).argmax()]
        text = grid.column(column or 0, np.array([example])).string(0)
        raise NoTable(f"{grid.source}, row {example + 1}: {quoted(text)} is not a date. Set {option('date_format')}.")
    edges = np.flatnonzero(np.diff(is_dated, prepend=False, append=False))
    blocks: list[_Block] = []
    previous = 0
    for start, stop in edges.reshape(-1, 2):
        between, run = rows[previous:start], rows[start:stop]
        previous = stop
        if not blocks:
            blocks.append(_Block(between.tolist(), [run]))
            continue
        figures = _has_numbers(grid, between, column)
        headers = [row for row in between[~figures].tolist() if _is_header(grid.row(row), grid.row(run[0]), column)]
        seen = [grid.row(row) for row in blocks[-1].above[-5:]]
        # A single line of text is a remark, and not a new header, if no blank row precedes it and it has no heading
        # over the dates.
        if len(between) == 1 and not grid.blank[between[0] - 1] and seen and column is not None:
            above = np.array([blocks[-1].above[-1], between[0]])
            headers = [] if grid.column(column, above).filled().tolist() == [True, False] else headers
        if all(grid.row(row) in seen for row in between[:6]) and len(between) <= 5:
            blocks[-1].body.append(run)
        elif headers:
            blocks.append(_Block(between.tolist(), [run]))
        elif figures.any() and len(blocks) == (reading.spec.table or 1):
            raise _undated(grid, between[figures][0], column)
        else:
            blocks[-1].body.append(run)
            blocks[-1].skipped += between.tolist()
    blocks[-1].skipped += rows[previous:].tolist()
    return blocks


def _is_header(cells: list[str], below: list[str], date_column: int | None) -> bool:
    """Whether a row has a distinct heading over most of the values in the row below it."""
    words = ~numbers.is_gap(pa.array(cells, TEXT))
    wanted = [at for at, cell in enumerate(below) if cell and at != date_column]
    return 2 * len({cells[at] for at in wanted if at < len(words) and words[at]}) > len(wanted)


def _undated(grid: Grid, row: int, column: int | None) -> InputError:
    text = grid.column(column or 0, np.array([row])).string(0)
    problem = f"{quoted(text)} is not a date" if text else "the date is missing"
    return InputError(f"{grid.source}, row {row + 1}: {problem}, though the row has values. Correct or delete the row.")


def _skip(grid: Grid, skipped: list[int], body: np.ndarray, column: int | None, reading: Reading) -> None:
    """Skip rows such as "Total" with a notice, but refuse a row of values whose date is mistyped."""
    reading.fact(grid.source, f"data in rows {body[0] + 1} to {body[-1] + 1}")
    if not skipped:
        return
    rows = np.array(skipped)
    labels: Cells = grid.column(column or 0, rows)
    digits = matches(labels.strings(), r"\P{L}?\d.*|.*\d[-/.]\d.*") & (pc.utf8_length(labels.strings()).to_numpy() < 30)
    figures = _has_numbers(grid, rows, column)
    unlabelled = figures & flags(pc.equal(labels.strings(), ""))
    # One unlabelled last row of figures is a total. Several such rows have lost their dates.
    early = rows < body[0]
    units = np.array([row < body[0] and headings.are_units(grid.row(row)) for row in skipped])
    lost = (figures & digits) | (unlabelled & ~units & (early | ((unlabelled & ~early).sum() > 1)))
    if reading.money:
        # In a book, a row that is not labelled as a total may be the latest positions.
        lost = figures & ~matches(labels.strings(), vocabulary.TOTAL)
    if lost.any():
        raise _undated(grid, rows[lost][0], column)
    first = " ".join(filter(None, grid.row(rows[figures.argmax()])))
    reading.notice(
        grid.source, f"skipped {count(len(rows), 'row')} without a date ({listing(rows + 1)}), such as {quoted(first)}."
    )
