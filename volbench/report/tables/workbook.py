"""Tables as the sheets of an .xlsx workbook. Figures are numbers, days are dates, and no text becomes a formula."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import date, datetime
from itertools import chain, islice
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from volbench.api.errors import InputError, printable
from volbench.report.tables.cells import Cell, TextTable

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
# Excel counts a 29 February 1900, so other programs read the days before it differently.
_FIRST_DAY = datetime(1900, 3, 1)
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,3}0*)?)?)?")
_MEASURED_ROWS = 1000

Value = Cell | str | float | bool | date | None


def write_tables(tables: Iterable[TextTable], path: Path) -> None:
    """A sheet for each table, with its title and notes below it."""
    book = Workbook(write_only=True)
    for count, table in enumerate(tables, 1):
        below = [[text] for text in ("", table.title, *table.notes)] if table.title else []
        check_size(len(table.rows) + len(below), len(table.headers))
        words = re.split(r"[^A-Za-z -]", table.title)[0]
        with closing(book.create_sheet(f"{count} {words}"[:31].strip())) as sheet:
            _fill(sheet, table.headers, chain(_with_dates(table), below), table.text_columns)
    _save(book, path)


def write_rows(
    headers: Sequence[str], rows: Iterable[Sequence[Value]], text_columns: Collection[int], path: Path
) -> None:
    """One sheet, whose rows go to the disk as they come."""
    book = Workbook(write_only=True)
    with closing(book.create_sheet("1")) as sheet:
        _fill(sheet, headers, rows, text_columns)
    _save(book, path)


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


def _save(book: Workbook, path: Path) -> None:
    with path.open("wb") as file:
        book.save(file)


def _fill(sheet: Any, headers: Sequence[str], rows: Iterable[Sequence[Value]], text_columns: Collection[int]) -> None:
    rows = iter(rows)
    first = list(islice(rows, _MEASURED_ROWS))
    whole = [row for row in first if len(row) == len(headers)]
    heads = []
    for column, header in enumerate(headers):
        longest = max(_length(cell) for cell in (header, *(row[column] for row in whole)))
        sheet.column_dimensions[get_column_letter(column + 1)].width = min(longest, 60) + 3
        heads.append(head := _text(sheet, header))
        head.font, head.alignment = Font(bold=True), Alignment("left" if column in text_columns else "right")
    sheet.freeze_panes = "A2"
    sheet.append(heads)
    for row in chain(first, rows):
        sheet.append([_cell(sheet, value) for value in row])


def _length(value: Value) -> int:
    return len(f"{value:.10g}" if isinstance(value, float) else str(value))


def _cell(sheet: Any, value: Value) -> Any:
    if isinstance(value, Cell) and value.value is not None and math.isfinite(value.value):
        cell = WriteOnlyCell(sheet, value.value)
        # Stars and brackets are part of the format, so that the cell can still be computed with.
        if shown := re.fullmatch(r"([(\[]?)-?\d+(\.\d+)?(e[-+]\d+)?([)\]]?)", value.text):
            digits = "0" + re.sub(r"\d", "0", shown[2] or "") + ("E+00" if shown[3] else "")
            before, after = ("".join(f"\\{sign}" for sign in part) for part in (shown[1], shown[4] + "*" * value.stars))
            cell.number_format = before + digits + after
        elif "<" in value.text:
            cell.number_format = "".join(f"\\{sign}" for sign in str(value))
        return cell
    if isinstance(value, Cell | str):
        return _text(sheet, str(value)) if str(value) else None
    return value


def _text(sheet: Any, given: str) -> Any:
    text = re.sub("[\ufffe\uffff]", "\ufffd", printable(given))
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"a cell holds {_LONGEST_TEXT:,} characters, and one text is longer. Write it as .csv.")
    cell = WriteOnlyCell(sheet, text or None)
    if text:
        cell.data_type = "s"
    if text.startswith(tuple("=+-@")):
        cell.quotePrefix = True  # It stays text when the cell is edited, too.
    return cell
