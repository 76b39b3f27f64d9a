"""The cells of Excel and OpenDocument sheets, read so that a damaged file cannot crash the interpreter."""

import io
import os
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from volbench.api.errors import InputError
from volbench.data import limits
from volbench.data.parsing.cells import Grid

_ZIP = b"PK\x03\x04"
# A compound document, and the bare streams of Excel 2 to 4.
_XLS = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")


@dataclass(frozen=True)
class Sheet:
    name: str
    visible: bool
    # Loads the cells, given what messages are to call the sheet.
    grid: Callable[[str], Grid]


def is_workbook(content: bytes) -> bool:
    if not content.startswith(_ZIP):
        return content.startswith(_XLS)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return holds_workbook(archive)


def holds_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def worksheets(content: bytes, source: str) -> list[Sheet]:
    return _zipped_sheets(content, source) if content.startswith(_ZIP) else _xls_sheets(content, source)


def _damaged(source: str, cause: object) -> InputError:
    return InputError(f"{source}: cannot be opened as a workbook ({cause}). Save it again, unprotected.")


@contextmanager
def _refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # A panic in calamine is a BaseException whose class cannot be imported.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            raise _damaged(source, error) from None
        raise


def _zipped_sheets(content: bytes, source: str) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _refusing_damage(source):
        _check_size(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def grid(name: str, label: str) -> Grid:
        with _refusing_damage(source):
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            if sheet.start is None or sheet.end is None:
                return Grid(label, [], [])
            limits.check_shape(label, sheet.end[0] + 1, sheet.end[1] + 1)
            # Reading row by row avoids millions of lists, which the garbage collector would scan again and again.
            rows = sheet.iter_rows() if sheet.start == (0, 0) else sheet.to_python(skip_empty_area=False)
            return Grid.of_rows(rows, label)

    return [
        Sheet(about.name, about.visible == SheetVisibleEnum.Visible, partial(grid, about.name))
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet
    ]


def _check_size(content: bytes, source: str) -> None:
    """Refuse an oversized sheet before it is loaded as a full rectangle.

    Both its declared extent and that of its actual cells are checked.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(source, sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            # Reading a member to its end also checks it against its checksum.
            with archive.open(name) as stream:
                height, width, tail = 0, 0, b""
                while chunk := stream.read(1 << 20):
                    if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                        rows, columns = _extent(tail + chunk)
                        height, width, tail = max(height, rows), max(width, columns), chunk[-50:]
                        limits.check_shape(source, height, width)


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row and column that a stretch of a sheet names."""
    xml = re.sub(rb'dimension ref="\w+:', b' r="', xml, count=1)
    letters = {b"", *re.findall(rb' r="([A-Za-z]{1,9})', xml)}
    digits = {b"0", *re.findall(rb' r="[A-Za-z]*(\d{1,20})', xml)}
    last = max(map(bytes.upper, letters), key=lambda column: (len(column), column))
    return max(map(int, digits)), sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))


def _xls_sheets(content: bytes, source: str) -> list[Sheet]:
    """The sheets of an .xls file. calamine is tried first, for speed. xlrd copes better with other programs' files."""
    script, cause = str(Path(__file__).with_name("xls_process.py")), ""
    for library in ("calamine", "xlrd"):
        try:
            done = subprocess.run(
                [sys.executable, "-P", script, library],
                input=content,
                capture_output=True,
                timeout=limits.XLS_SECONDS + len(content) / 100_000,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
            )
        except subprocess.TimeoutExpired:
            cause = "reading it does not end"
            continue
        if done.returncode == 0:
            return [
                Sheet(name, visible, partial(Grid.of_rows, rows)) for name, visible, rows in pickle.loads(done.stdout)
            ]
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2].split(": ", 1)[-1][:100]
    raise _damaged(source, cause or "it is damaged")
