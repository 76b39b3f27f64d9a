"""Read an .xls workbook from standard input, and pickle its sheets to standard output.

The format has no checksum. Damage can make calamine abort the interpreter and xlrd loop for ever, so this runs as a
script in a process of its own, and imports nothing of volbench.
"""

import contextlib
import io
import pickle
import sys
from typing import Any

# The name of each worksheet, whether it is visible, and its rows.
Sheets = list[tuple[str, bool, list[list[Any]]]]


def _by_calamine(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name, load_merged_cells=False)
            rows = [] if sheet.end is None else sheet.to_python(skip_empty_area=False)
            sheets.append((about.name, about.visible == SheetVisibleEnum.Visible, rows))
    return sheets


def _by_xlrd(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ignore_workbook_corruption=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            with contextlib.suppress(OverflowError, ValueError):
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment if cell.value % 1 else moment.date()
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return [
        (sheet.name, not sheet.visibility, [[value(cell) for cell in row] for row in sheet.get_rows()])
        for sheet in book.sheets()
    ]


def main(library: str) -> None:
    content = sys.stdin.buffer.read()
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (300_000_000 + 100 * len(content),) * 2)
    sys.stdout.buffer.write(pickle.dumps({"calamine": _by_calamine, "xlrd": _by_xlrd}[library](content)))


if __name__ == "__main__":
    main(sys.argv[1])
