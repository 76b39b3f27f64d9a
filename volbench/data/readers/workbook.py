"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from itertools import chain, islice
from typing import Any

from volbench.api.errors import InputError
from volbench.data import limits
from volbench.data.messages import listing, option
from volbench.data.parsing.cells import Cells, Grid, Table
from volbench.data.parsing.find_table import NoTable, locate
from volbench.data.parsing.headings import position
from volbench.data.reading import Reading


def is_workbook(content: bytes) -> bool:
    if not content.startswith(b"PK\x03\x04"):
        return content.startswith(b"\xd0\xcf\x11\xe0")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def workbook_table(content: bytes, source: str, stem: str, reading: Reading) -> Table:
    """The table on the chosen sheet, or else on the first visible sheet that has one."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if reading.spec.sheet is None:
            names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        else:
            names = [sheets[position(reading.spec.sheet, [sheet.name for sheet in sheets], "sheet", source)].name]
        for name in names:
            label = source if len(sheets) == 1 else f"{source}, sheet {name}"
            try:
                table = locate(_grid(book.get_sheet_by_name(name), label), stem, reading)
            except NoTable:
                if len(names) == 1:
                    raise
                continue
            if len(names) > 1:
                others = listing(other for other in names if other != name)
                reading.notice(source, f"read the sheet {name} and not {others}; {option('sheet')} picks another.")
            return table
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{source}: cannot be opened as a workbook ({error}). Save it again, unprotected.") from None
    raise InputError(f"{source}: no sheet ({listing(names)}) has a table of dated numbers. Set {option('sheet')}.")


def _check_size(content: bytes, source: str) -> None:
    """A sheet is loaded as a full rectangle, so its declared extent is checked first."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(source, sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as stream:
                    corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
                if corner:
                    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
                    limits.check_shape(source, int(corner[2]), columns)


def _grid(sheet: Any, source: str) -> Grid:
    if sheet.end is None:
        return Grid(source, [], [])
    limits.check_shape(source, sheet.end[0] + 1, sheet.end[1] + 1)
    rows = sheet.to_python(skip_empty_area=False)
    values, parts = chain.from_iterable(rows), []
    while batch := list(islice(values, 200_000)):
        parts.append(Cells.of_objects(batch))
    return Grid(source, parts, [len(row) for row in rows])
