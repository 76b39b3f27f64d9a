"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from volbench.api.errors import InputError
from volbench.data import limits
from volbench.data.messages import option
from volbench.data.parsing import dates, numbers
from volbench.data.parsing.cells import TEXT, Cells, Grid, matches, trimmed
from volbench.data.reading import Reading

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# In order of preference: commas and spaces also occur inside dates and numbers.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BATCH = 200_000


def text_grid(content: bytes, source: str, reading: Reading) -> Grid:
    content = _utf8(content, source, reading)
    _refuse_other_formats(content, source)
    limits.check_lines(source, content)
    limits.check_shape(source, rows=max(content.count(b"\n"), content.count(b"\r")))
    separator = reading.spec.separator or _separator(content)
    reading.fact(source, f"separated by {_SEPARATORS.get(separator, repr(separator))}")
    if separator != " ":
        limits.check_shape(source, cells=content.count(separator.encode()))

    parts, lengths, batch = [], [], []
    reader = _rows(content, separator)
    try:
        for row in reader:
            lengths.append(len(row))
            batch += row
            if len(batch) >= _BATCH:
                parts.append(Cells(trimmed(pa.array(batch, TEXT))))
                limits.check_shape(source, columns=len(row), cells=sum(map(len, parts)))
                batch = []
    except csv.Error:
        raise _open_quote(source, len(lengths) + 1) from None
    limits.check_shape(source, columns=max(lengths))
    grid = Grid(source, [*parts, Cells(trimmed(pa.array(batch, TEXT)))], lengths, separator)
    if reader.line_num > len(lengths):
        # A heading may span lines, but a cell that holds a line of figures has swallowed rows.
        swallowed = matches(grid.cells.text, rf"(?s).*[\r\n][^\r\n]*\d\"? ?\Q{separator}\E *\"?[-+]?\d.*")
        if swallowed.any():
            raise _open_quote(source, int(np.searchsorted(grid.starts, swallowed.argmax(), side="right")))
    return grid


def _open_quote(source: str, row: int) -> InputError:
    return InputError(f"{source}, row {row}: a cell runs on and on, as after a quote that is never closed. Correct it.")


def _rows(content: bytes, separator: str) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _encodings(content: bytes) -> Iterator[str]:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            yield encoding
            return
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if abs(even - odd) > min(len(content), 400) / 4:
        yield "utf-16-be" if even > odd else "utf-16-le"
    else:
        yield from ("utf-8", "cp1252", "latin-1")


def _mended(content: bytes) -> bytes | None:
    """UTF-8 with a few bytes in a code page, as after an edit in another program. None for anything else."""
    if content.isascii() or next(_encodings(content)) != "utf-8":
        return None
    sound = content.decode(errors="ignore")
    broken = len(content) - len(sound.encode())
    if not 0 < broken < len(sound) - len(sound.encode("ascii", errors="ignore")):
        return None
    text = content.decode("utf-8-sig", errors="surrogateescape")
    spelled = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return text.translate(spelled).encode()


def _utf8(content: bytes, source: str, reading: Reading) -> bytes:
    given = reading.spec.encoding
    if not given and (mended := _mended(content)) is not None:
        reading.fact(source, "utf-8 text")
        reading.notice(source, "some bytes are not UTF-8, and were read as cp1252. Check the names.")
        return mended
    for encoding in [given] if given else _encodings(content):
        try:
            recoded = content.decode(encoding).encode().removeprefix(codecs.BOM_UTF8)
        except UnicodeError:
            continue
        reading.fact(source, f"{encoding} text")
        if not given and not encoding.startswith("utf"):
            # Every usual code page agrees on digits and separators, so only names can suffer.
            reading.notice(source, f"not UTF-8, so read as {encoding}. If names look wrong, set {option('encoding')}.")
        return recoded
    raise InputError(f"{source}: not valid {encoding} text. Save it again as UTF-8, or set {option('encoding')}.")


def _refuse_other_formats(content: bytes, source: str) -> None:
    head = content[:4096].lstrip().lower()
    if not content or content.isspace():
        raise InputError(f"{source}: the file is empty. Download or save it again.")
    if b"\x00" in head or head.startswith(b"%pdf"):
        what = "not plain text (a PDF, or a file with zero bytes in it)"
    elif re.match(rb"<(!doctype|html|\?xml|head|body|table)", head):
        what = "a web page or XML, as a failed download leaves"
    elif re.match(rb'\{\s*"|\[\s*[\[{]', head):
        what = "JSON"
    elif head.startswith(b"version https://git-lfs"):
        what = "a Git LFS pointer, not the data"
    else:
        return
    raise InputError(f"{source}: this is {what}. Give the table as CSV, Excel or Parquet.")


def _separator(content: bytes) -> str:
    """The separator that sets a date free in most rows; failing that, a number."""
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*[\r\n]', content, re.IGNORECASE):
        return declared[1].decode()
    head = content[:500_000].decode(errors="ignore")
    # Line by line, so that a quote left open in one row does not hide the others.
    lines = [line[:100_000] for line in islice(filter(str.strip, head.splitlines()), 400)]
    dated, numeric = {}, {}
    for separator in _SEPARATORS:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        cells = Cells(trimmed(pa.array([cell for row in rows for cell in row], TEXT)))
        row_of = np.repeat(np.arange(len(rows)), np.array([len(row) for row in rows], dtype=int))
        dated[separator] = len(np.unique(row_of[dates.written(cells.text) | dates.plausible(cells.text)]))
        numeric[separator] = len(np.unique(row_of[numbers.numeric(cells)]))
    scores = dated if 2 * max(dated.values()) > max(numeric.values()) else numeric
    best = max(scores.values())
    return next(separator for separator, score in scores.items() if 2 * score > best) if best else ","
