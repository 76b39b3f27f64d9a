"""Tables as the sheets of an .xlsx workbook. Figures are numbers, and no text becomes a formula."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from volbench.api.errors import InputError, printable
from volbench.report.text.paper import Number, PaperCell, PaperTable

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767


def write_workbook(tables: Iterable[PaperTable], path: Path) -> None:
    """A sheet for each table: its headers in the first row, and its title and notes below."""
    book = Workbook()
    book.remove(book.active)
    for count, table in enumerate(tables, 1):
        below: list[Sequence[PaperCell]] = [[text] for text in ("", table.title, *table.notes) if table.title]
        if 1 + len(table.rows) + len(below) > _MOST_ROWS or len(table.headers) > _MOST_COLUMNS:
            raise InputError(
                f"a sheet holds {_MOST_ROWS:,} rows of {_MOST_COLUMNS:,} columns, and this table is larger. "
                "Write it as .csv or .parquet."
            )
        words = re.match(r"[A-Za-z -]*", table.title)
        sheet = book.create_sheet(f"{count} {words[0] if words else ''}"[:31].strip())
        for row, cells in enumerate(table.lines + below, 1):
            for column, cell in enumerate(cells, 1):
                _fill(sheet.cell(row, column), cell)
        for column, header in enumerate(table.headers):
            longest = max(len(str(cell)) for cell in (header, *(row[column] for row in table.rows[:1000])))
            sheet.column_dimensions[get_column_letter(column + 1)].width = min(longest, 60) + 3
            head = sheet.cell(1, column + 1)
            head.font, head.alignment = Font(bold=True), Alignment("left" if column < table.labels else "right")
        sheet.freeze_panes = "A2"
    with path.open("wb") as file:
        book.save(file)


def _fill(target: Any, cell: PaperCell) -> None:
    if isinstance(cell, Number) and cell.value is not None and math.isfinite(cell.value):
        target.value = cell.value
        # Stars and brackets are part of the format, so that the cell can still be computed with.
        if shown := re.fullmatch(r"([(\[]?)-?\d+(\.\d+)?(e[-+]\d+)?([)\]]?)", cell.text):
            digits = "0" + re.sub(r"\d", "0", shown[2] or "") + "E+00" * bool(shown[3])
            before, after = ("".join(f"\\{sign}" for sign in part) for part in (shown[1], shown[4] + "*" * cell.stars))
            target.number_format = before + digits + after
        elif "<" in cell.text:
            target.number_format = "".join(f"\\{sign}" for sign in str(cell))
    elif text := re.sub("[\ufffe\uffff]", "\ufffd", printable(str(cell))):
        if len(text) > _LONGEST_TEXT:
            raise InputError(f"a cell holds {_LONGEST_TEXT:,} characters, and one text is longer. Write it as .csv.")
        target.value = text
        target.data_type = "s"
        target.quotePrefix = text[0] in "=+-@"  # It stays text when the cell is edited, too.
