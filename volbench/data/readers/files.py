"""From a path to a table. The content decides the format; extensions are often wrong."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data import limits
from volbench.data.parsing.cells import Table, tidy
from volbench.data.parsing.find_table import locate
from volbench.data.readers.delimited import text_grid
from volbench.data.readers.frames import parquet_table, stata_table
from volbench.data.readers.spreadsheet_formats import holds_workbook, is_workbook
from volbench.data.readers.workbook import workbook_tables
from volbench.data.reading import Reading

_PACKERS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd", lambda stream: io.BufferedReader(pa.CompressedInputStream(stream, "zstd"))),
}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, pa.ArrowException)
_EXTENSIONS = r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|dta|gz|bz2|xz|zst|zip))+$"


def stem(path: Path) -> str:
    """The file's name without its extensions; BRK.B.csv.gz is BRK.B."""
    name = path.name.encode(errors="surrogateescape").decode(errors="replace")
    return tidy(re.sub(_EXTENSIONS, "", name, flags=re.IGNORECASE)) or "data"


def full_path(path: Path, base: Path) -> Path:
    """Where a data path points. `~` is the home folder, before either kind of slash."""
    if home := re.fullmatch(r"(~[\w.-]*)([/\\].*)|(~)", str(path), re.DOTALL):
        folder = os.path.expanduser(home[1] or home[3])
        if not folder.startswith("~"):
            rest = home[2] or ""
            return Path(folder + (rest.replace("\\", "/") if rest.startswith("\\") else rest))
    return base / path


def file_tables(path: Path, base: Path, reading: Reading) -> list[Table]:
    """The file's table, or one for each chosen sheet."""
    source, name = str(path), stem(full_path(path, base))
    content = _content(full_path(path, base), source)
    with unpacked(io.BytesIO(content), source, reading) as stream:
        content = content if isinstance(stream, io.BytesIO) else _bounded(stream, source)
        workbook = is_workbook(content)
    del stream
    if workbook:
        return workbook_tables(content, source, name, reading)
    if content.startswith(b"PAR1"):
        return [parquet_table(content, source, name, reading)]
    if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", content):
        return [stata_table(content, source, name, reading)]
    with reading.advising():
        grid = text_grid(content, source, reading)
        del content
        return [locate(grid, name, reading)]


def _content(path: Path, source: str) -> bytes:
    if re.match(r"(https?|ftp|s3):/", source):
        raise InputError(f"{source}: volbench reads local files only. Download it, and give its path.")
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the files in it.")
        limits.check_bytes(source, path.stat().st_size)
        if path.is_file():
            return path.read_bytes()
        # A pipe does not tell its size.
        with path.open("rb") as stream:
            return _bounded(stream, source)
    except FileNotFoundError:
        raise InputError(f"{source}: no such file (looked for {path.absolute()}).") from None
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}).") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{source!r} is no path ({error}).") from None


def _bounded(stream: Any, source: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(1 << 22):
        content.write(chunk)
        limits.check_bytes(source, content.tell())
    return content.getvalue()


@contextmanager
def unpacked(file: IO[bytes], source: str, reading: Reading) -> Iterator[IO[bytes]]:
    """What a compressed file holds, or else the file itself. Damage that shows while it is read is an `InputError`."""
    try:
        with _unpacking(file, source, reading) as stream:
            yield stream
    except InputError:
        raise
    except (*_DAMAGED, ValueError) as error:
        raise InputError(f"{source}: cannot be unpacked ({error}). Download or save it again.") from None


def _unpacking(file: IO[bytes], source: str, reading: Reading) -> IO[bytes]:
    head = file.read(16)
    file.seek(0)
    for name, (magic, opener) in _PACKERS.items():
        if re.match(magic, head):
            reading.fact(source, name)
            return opener(file)
    if not head.startswith(b"PK\x03\x04") or holds_workbook(archive := zipfile.ZipFile(file)):
        file.seek(0)
        return file
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        names = listing(member.filename for member in members)
        raise InputError(f"{source}: holds {len(members)} files ({names}). Unpack it, and give those you need.")
    reading.fact(source, f"zip of {members[0].filename}")
    return archive.open(members[0])
