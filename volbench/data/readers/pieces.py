"""A long text file as a series of tables, so that its cells are never all in memory."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

from volbench.api.errors import InputError
from volbench.data import limits
from volbench.data.parsing.cells import Table
from volbench.data.parsing.find_table import locate
from volbench.data.readers.delimited import text_grid
from volbench.data.readers.files import file_tables, full_path, stem, unpacked
from volbench.data.reading import Reading

PIECE_BYTES = 16_000_000
# Prices seldom compress by more than this.
_COMPRESSION = 20


def file_pieces(path: Path, base: Path, reading: Reading) -> Iterator[Table]:
    """The rows of `file_tables`, in order. A file that is short, or no plain text, comes whole."""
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
