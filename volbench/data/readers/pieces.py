"""A long text file as a series of tables, so that its cells are never all in memory."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data import limits
from volbench.data.parsing.cells import Table
from volbench.data.parsing.find_table import locate
from volbench.data.readers.delimited import text_grid, usual_width
from volbench.data.readers.files import file_tables, full_path, stem, unpacked
from volbench.data.reading import Reading

PIECE_BYTES = 16_000_000
# Prices seldom compress by more than this.
_COMPRESSION = 20
_HEAD_BYTES = 200_000


def file_pieces(paths: Sequence[Path], base: Path, reading: Reading) -> Iterator[Table]:
    """The rows of each file's `file_tables`, in order. Too many cells are refused before any text is parsed."""
    source, files, counted, parsed = listing(paths, 3), {full_path(path, base): path for path in paths}, 0, 0
    files = {full: path for full, path in files.items() if full.is_file()}
    if _COMPRESSION * sum(full.stat().st_size for full in files) > limits.INPUT_CELLS:
        for cells in (cells for full, path in files.items() for cells in _cell_counts(full, str(path), reading)):
            limits.check_input_cells(source, counted := counted + cells)
    for table in (table for path in paths for table in _of_file(path, base, reading)):
        limits.check_input_cells(source, parsed := parsed + len(table.rows) * (len(table.names) + 1))
        yield table


def _cell_counts(full: Path, source: str, reading: Reading) -> Iterator[int]:
    """Those of each stretch of a file of plain text, from its lines."""
    with full.open("rb") as file, unpacked(file, source, Reading(reading.spec)) as stream:
        piece = stream.read(_HEAD_BYTES) + stream.readline(limits.LINE_BYTES)
        width = 0 if b"\x00" in piece else usual_width(piece, reading.spec.separator)
        while piece and width:
            yield width * piece.count(b"\n")
            piece = stream.read(PIECE_BYTES)


def _of_file(path: Path, base: Path, reading: Reading) -> Iterator[Table]:
    """A file that is short, or no plain text, comes whole."""
    full, source = full_path(path, base), str(path)
    if full.is_file() and _COMPRESSION * full.stat().st_size > PIECE_BYTES:
        with full.open("rb") as file, unpacked(file, source, reading) as stream:
            first = _lines(stream)
            if len(first) >= PIECE_BYTES and first.endswith(b"\n") and b"\x00" not in first:
                yield from _tables(_pieces(first, stream), source, stem(full), reading)
                return
    yield from file_tables(path, base, reading)


def _lines(stream: IO[bytes]) -> bytes:
    return stream.read(PIECE_BYTES) + stream.readline(limits.LINE_BYTES)


def _pieces(piece: bytes, stream: IO[bytes]) -> Iterator[bytes]:
    """A short remainder joins the piece before it, since a few rows may not show how their dates are written."""
    while len(following := _lines(stream)) >= PIECE_BYTES:
        yield piece
        piece = following
    yield piece + following


def _tables(pieces: Iterator[bytes], source: str, name: str, reading: Reading) -> Iterator[Table]:
    """Each later piece is read under the lines that stand above the first one's data."""
    piece = next(pieces)
    with reading.advising():
        table = locate(text_grid(piece, source, reading), name, reading)
    head, before = b"".join(piece.splitlines(keepends=True)[: table.rows[0] - 1]), piece.count(b"\n")
    yield table
    for piece in pieces:
        own, skipped = Reading(reading.spec, reading.selects), before - head.count(b"\n")
        try:
            table = locate(text_grid(head + piece, source, own), name, own)
        except InputError as error:
            raise InputError(*(_renumbered(line, skipped) for line in error.args)) from None
        for _, text in own.remarks:
            if "row" in text:
                reading.notice(source, _renumbered(text, skipped))
        yield replace(table, rows=table.rows + skipped)
        before += piece.count(b"\n")


def _renumbered(message: str, skipped: int) -> str:
    """With the rows counted from the top of the file."""

    def numbers(found: re.Match[str]) -> str:
        return re.sub(r"\d+", lambda row: str(int(row[0]) + skipped), found[0])

    return re.sub(r"\brows? \d+( to \d+)?|(?<=without a date \()\d+(, \d+)*", numbers, message)
