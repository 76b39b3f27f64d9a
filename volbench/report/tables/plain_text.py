"""Tables as aligned columns of text. Text folds where it must; a number never does.

rich measures the cells. Its own tables would cut numbers to fit, and cannot stream a large result.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import click
from rich.cells import cell_len, chop_cells

from volbench.api.errors import printable
from volbench.report.tables.cells import Cell, Page, TextTable

#: Prose is wrapped at this many columns.
WIDTH = 100
_NARROWEST_LABEL = 12
_COLOURS = {"kept": "green", "rejected": "red", "troubled": "yellow", "condemned": "red", "warned": "yellow"}


def plain_text(tables: Iterable[TextTable]) -> str:
    """Each table between its title and its notes, without colours."""
    blocks = []
    for table in tables:
        notes = [textwrap.fill(printable(note), WIDTH) for note in table.notes]
        blocks.append("\n".join([printable(table.title), *map(click.unstyle, table_lines(table)), *notes]))
    return "\n\n".join(blocks) + "\n"


def page_lines(page: Page, width: int) -> Iterator[str]:
    def wrapped(texts: Iterable[str], **style: Any) -> Iterator[str]:
        for text in texts:
            lines = textwrap.wrap(printable(text), max(width, 20), subsequent_indent="  ", break_on_hyphens=False)
            yield from (click.style(line, **style) for line in lines)

    yield from wrapped([page.title], bold=True)
    for table in page.tables:
        yield ""
        yield from wrapped([table.title], bold=True)
        yield from table_lines(table, width)
        yield from wrapped(table.notes)
    yield ""
    yield from wrapped(page.notes)


def table_lines(
    table: TextTable, width: int | None = None, *, ruled: bool = True, gap: str = "  ", room: int | None = None
) -> Iterator[str]:
    """The headers and the rows, with marked cells in colour.

    So that numbers line up, each is followed by `room` places for its mark or stars; by default, by as many as its
    column needs.
    """
    numeric = [i not in table.text_columns for i in range(len(table.headers))]
    rooms = [0] * len(numeric)
    for i in range(len(numeric)):
        if numeric[i]:
            rooms[i] = _room_needed([row[i] for row in table.rows]) if room is None else room
    headers, *rows = (
        [printable(cell.text) + cell.suffix.ljust(places) for cell, places in zip(row, rooms, strict=True)]
        for row in (map(Cell, table.headers), *table.rows)
    )
    layout = ColumnLayout(numeric, width, _NARROWEST_LABEL, gap).measure(zip(headers, *rows, strict=True))
    rule = click.style(layout.rule(), dim=True)
    yield from layout.lines(headers)
    if ruled:
        yield rule
    for i, (cells, texts) in enumerate(zip(table.rows, rows, strict=True)):
        if i > 0 and i in table.rules:
            yield rule
        lines = layout.lines(texts, [_COLOURS.get(cell.mark) for cell in cells])
        yield from (click.style(line, bold=True) for line in lines) if i in table.totals else lines


def _room_needed(column: Sequence[Cell]) -> int:
    if any(cell.stars for cell in column):
        return 3
    return 1 if any(cell.mark for cell in column) else 0


class ColumnLayout:
    """`numeric` columns are flush right. With a `width`, text columns narrow to fit it, down to `narrowest`."""

    def __init__(self, numeric: Sequence[bool], width: int | None = None, narrowest: int = 24, gap: str = "  ") -> None:
        self._numeric, self._width, self._narrowest, self._gap = numeric, width, narrowest, gap
        self._needed = self._sizes = [0] * len(numeric)

    def measure(self, columns: Iterable[Iterable[str]]) -> "ColumnLayout":
        """Make room for these cells. Columns only ever widen, so that a stream of rows stays aligned."""
        longest = (max(map(cell_len, cells), default=0) for cells in columns)
        self._needed = self._sizes = list(map(max, self._needed, longest))
        if self._width is not None:
            for cap in range(max(self._width, self._narrowest), self._narrowest - 1, -1):
                self._sizes = [n if keep else min(n, cap) for n, keep in zip(self._needed, self._numeric, strict=True)]
                if sum(self._sizes) + len(self._gap) * (len(self._sizes) - 1) <= self._width:
                    break
        return self

    def rule(self) -> str:
        return self._gap.join("-" * size for size in self._sizes)

    def lines(self, row: Sequence[str], colours: Sequence[str | None] = ()) -> Iterator[str]:
        if self._sizes == self._needed:
            yield self._line(row, colours)
            return
        parts = [_folded(cell, size) for cell, size in zip(row, self._sizes, strict=True)]
        for line in range(max(map(len, parts))):
            yield self._line([part[line] if line < len(part) else "" for part in parts], colours)

    def _line(self, cells: Sequence[str], colours: Sequence[str | None]) -> str:
        padded = []
        for i, (cell, size, numeric) in enumerate(zip(cells, self._sizes, self._numeric, strict=True)):
            gap = " " * (size - cell_len(cell))
            cell = click.style(cell, fg=colours[i]) if colours and colours[i] and cell else cell
            padded.append(gap + cell if numeric else cell + gap)
        return self._gap.join(padded).rstrip()


def _folded(text: str, size: int) -> list[str]:
    """Break between words, or between a label's options."""
    if cell_len(text) <= size:
        return [text]
    lines = [""]
    for part in re.split(r"(?<=[:, ])", text):
        if lines[-1] and cell_len(lines[-1] + part.rstrip()) > size:
            lines.append("")
        lines[-1] += part
    return [piece for line in lines for piece in chop_cells(line.rstrip(), size)]
