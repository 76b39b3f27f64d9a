"""Tables as the sheets of an .xlsx workbook. Figures are numbers, days are dates, and no text becomes a formula."""

import math
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime
from functools import cache
from itertools import chain, islice, zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from volbench.api.errors import InputError, printable
from volbench.report.tables.cells import Cell, Page, TextTable

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
# Excel counts a 29 February 1900, so other programs read the days before it differently.
_FIRST_DAY = datetime(1900, 3, 1)
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,3}0*)?)?)?")
_MEASURED_ROWS, _LONGEST_NAME = 1000, 31
# The least characters in a note's line. The heights are in points.
_NOTE_WIDTH, _LINE_HEIGHT, _TALLEST_ROW = 80, 15, 409

Value = Cell | str | float | bool | date | None


def write_tables(tables: Iterable[TextTable], path: Path) -> None:
    """A sheet for each table, with its title and notes below it."""
    with _workbook(path) as book:
        for count, table in enumerate(tables, 1):
            below = [table.title, *table.notes] if table.title else []
            check_size(len(table.rows) + len(below) + bool(below), len(table.headers))
            sheet = _Sheet(book, _sheet_name(count, table.tab or table.title))
            sheet.fill(table.headers, _with_dates(table), table.text_columns)
            sheet.write_notes(len(table.rows) + 2, below)


def _sheet_name(count: int, title: str) -> str:
    """What follows a title's colon tells it from its like, so a long name loses letters before the colon first."""
    kind, _, which = (" ".join(re.findall(r"[^\W_]+(?:[-.%&][^\W_]*)*", part)) for part in title.partition(": "))
    # Excel counts a letter beyond the basic plane as two.
    kind, which = (re.sub("[^\x00-\uffff]", "", part) for part in (f"{count} {kind}", which))
    kind = kind[: max(_LONGEST_NAME - 1 - len(which), _LONGEST_NAME // 2) if which else _LONGEST_NAME].strip()
    return f"{kind} {which[-max(_LONGEST_NAME - 1 - len(kind), 1) :].strip()}".strip()


def write_page(page: Page, path: Path) -> None:
    """One sheet, with the tables below each other."""
    with _workbook(path) as book:
        _Sheet(book, "Sheet").stack(page)


def write_rows(
    headers: Sequence[str], rows: Iterable[Sequence[Value]], text_columns: Collection[int], path: Path
) -> None:
    """One sheet, whose rows go to the disk as they come."""
    with _workbook(path) as book:
        _Sheet(book, "1").fill(headers, rows, text_columns)


def check_size(rows: int, columns: int) -> None:
    """Refuse more `rows` below the headers, or more columns, than a sheet holds."""
    if rows >= _MOST_ROWS or columns > _MOST_COLUMNS:
        raise InputError(
            f"a sheet holds {_MOST_ROWS:,} rows of {_MOST_COLUMNS:,} columns, and this table is larger. "
            "Write it as .csv or .parquet."
        )


def moment(text: str) -> date | str:
    """The day or time that an ISO text names. One that Excel cannot hold, as with a time zone, stays text."""
    with suppress(ValueError):
        if _MOMENT.fullmatch(text) and (found := datetime.fromisoformat(text)) >= _FIRST_DAY:
            return found.date() if ":" not in text else found
    return text


def _with_dates(table: TextTable) -> Iterator[list[Value]]:
    """A label is a user's text, even if it looks like a date."""
    dated = [i not in table.text_columns or header == "date" for i, header in enumerate(table.headers)]
    for row in table.rows:
        yield [moment(cell.text) if may and not cell.numeric else cell for cell, may in zip(row, dated, strict=True)]


@contextmanager
def _workbook(path: Path) -> Iterator[Workbook]:
    """A workbook that keeps its rows in a temporary folder, and not in memory, until it is saved."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, path.open("wb") as file:
        try:
            with Workbook(file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}) as book:
                yield book
        except FileCreateError as error:
            raise error.args[0] from None  # The OSError, such as a full disk.


class _Sheet:
    """Writes each value by its type. XlsxWriter's own `write` would make formulas and links of some texts."""

    def __init__(self, book: Workbook, name: str) -> None:
        self._sheet = book.add_worksheet(name)
        self._format = cache(lambda **properties: book.add_format(properties))
        self._widths: list[int] = []

    def fill(self, headers: Sequence[str], rows: Iterable[Sequence[Value]], text_columns: Collection[int]) -> None:
        rows = iter(rows)
        first = list(islice(rows, _MEASURED_ROWS))
        whole = [row for row in first if len(row) == len(headers)]
        for column, header in enumerate(headers):
            longest = max(_length(cell) for cell in (header, *(row[column] for row in whole)))
            self._add_column(longest)
            self._write_text(0, column, header, bold=True, align="left" if column in text_columns else "right")
        self._sheet.freeze_panes(1, 0)
        for row, values in enumerate(chain(first, rows), 1):
            for column, value in enumerate(values):
                if isinstance(value, float):
                    self._sheet.write_number(row, column, value)
                elif isinstance(value, Cell) and column not in text_columns:
                    self._write_other(row, column, value, align="right")
                elif value is not None:
                    self._write_other(row, column, value)

    def stack(self, page: Page) -> None:
        grid = [row for table in page.tables for row in (list(map(Cell, table.headers)), *table.rows)]
        for below in zip_longest(*grid, fillvalue=Cell()):
            self._add_column(max(map(_length, below)))
        self._write_text(row := 0, 0, page.title, bold=True, font_size=14)
        for table in page.tables:
            self._write_text(row := row + 2, 0, table.title, bold=True)
            for place, cells in enumerate([map(Cell, table.headers), *table.rows], -1):
                row, style = row + 1, {"bottom": 1} if place < 0 else {"bold": place in table.totals}
                for column, cell in enumerate(cells):
                    side = "left" if column in table.text_columns else "right"
                    self._write_other(row, column, cell, align=side, indent=int(side == "left" and column > 0), **style)
            self.write_notes(row + 1, table.notes)
            row += len(table.notes)
        self.write_notes(row + 2, page.notes)

    def write_notes(self, first: int, notes: Sequence[str]) -> None:
        """A row for each. A long one is wrapped to the table's width, and the sheet is printed one page wide."""
        while sum(self._widths) < _NOTE_WIDTH:
            self._add_column(7)
        self._sheet.fit_to_pages(1, 0)
        for row, note in enumerate(notes, first):
            if (lines := len(textwrap.wrap(note, sum(self._widths)))) > 1:
                self._sheet.set_row(row, min(_LINE_HEIGHT * lines, _TALLEST_ROW))
                self._sheet.merge_range(row, 0, row, len(self._widths) - 1, "")
            self._write_text(row, 0, note, text_wrap=lines > 1, valign="top")

    def _add_column(self, longest: int) -> None:
        self._sheet.set_column(len(self._widths), len(self._widths), width := min(longest, 60) + 3)
        self._widths.append(width)

    def _write_other(self, row: int, column: int, value: Value, **style: Any) -> None:
        if isinstance(value, Cell) and value.value is not None and math.isfinite(value.value):
            self._sheet.write_number(row, column, value.value, self._format(num_format=_number_format(value), **style))
        elif isinstance(value, bool):
            self._sheet.write_boolean(row, column, value)
        elif isinstance(value, date):
            shown = "yyyy-mm-dd h:mm:ss" if isinstance(value, datetime) else "yyyy-mm-dd"
            self._sheet.write_datetime(row, column, value, self._format(num_format=shown))
        else:
            self._write_text(row, column, str(value), **style)

    def _write_text(self, row: int, column: int, given: str, **style: Any) -> None:
        text = re.sub("[\ufffe\uffff]", "\ufffd", printable(given)) if not given.isprintable() else given
        if len(text) > _LONGEST_TEXT:
            raise InputError(f"a cell holds {_LONGEST_TEXT:,} characters, and one text is longer. Write it as .csv.")
        if text.startswith(("=", "+", "-", "@")):
            style["quote_prefix"] = True  # It stays text when the cell is edited, too.
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup, and copy it into the file unescaped.
            self._sheet.write_rich_string(row, column, text[0], text[1], text[2:], self._format(**style))
        elif text:
            self._sheet.write_string(row, column, text, self._format(**style) if style else None)


def _length(value: Value) -> int:
    return len(f"{value:.10g}" if isinstance(value, float) else str(value))


def _number_format(cell: Cell) -> str:
    """Stars and brackets are part of the format, so that the cell can still be computed with."""
    if shown := re.fullmatch(r"([(\[]?)-?\d+(\.\d+)?(e[-+]\d+)?([)\]!]?)", cell.text):
        digits = "0" + re.sub(r"\d", "0", shown[2] or "") + ("E+00" if shown[3] else "")
        return _literal(shown[1]) + digits + _literal(shown[4] + "*" * cell.stars)
    if shown := re.fullmatch(r"[-+]?[\d,]+(\.\d+)?(%?)", cell.text):
        return "#,##0" + re.sub(r"\d", "0", shown[1] or "") + shown[2]
    return _literal(str(cell)) if "<" in cell.text else "General"


def _literal(text: str) -> str:
    return "".join(f"\\{sign}" for sign in text)
