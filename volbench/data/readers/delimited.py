"""Delimited text: its encoding, its separator and its cells."""

import csv
import io
import re
from contextlib import suppress
from itertools import islice
from typing import Any

import charset_normalizer
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volbench.api.errors import InputError
from volbench.data import limits
from volbench.data.messages import option
from volbench.data.parsing import dates, numbers
from volbench.data.parsing.cells import TEXT, Cells, Grid, matches, trimmed
from volbench.data.readers.mixed_spacing import with_tabs_alone
from volbench.data.reading import Reading

# In order of preference: commas and spaces also occur inside dates and numbers.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BATCH = 200_000
# A table has too few words to choose among many code pages. Given more choices, the detector reads £ as Ł and é as
# Chinese.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "gb2312"]


def text_grid(content: bytes, source: str, reading: Reading) -> Grid:
    content = _as_utf8(content, source, reading)
    _refuse_other_formats(content, source)
    limits.check_lines(source, content)
    limits.check_shape(source, rows=max(content.count(b"\n"), content.count(b"\r")))
    separator = reading.spec.separator or _separator(content)
    tabbed = with_tabs_alone(content) if separator in "\t " and reading.spec.separator != "\t" else None
    named = _SEPARATORS.get(separator, repr(separator)) if tabbed is None else "tabs and spaces"
    reading.fact(source, f"separated by {named}")
    if tabbed is not None:
        content, separator = tabbed, "\t"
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
    if b"'" in content:
        # volbench and others put an apostrophe before text that a spreadsheet would run as a formula.
        grid.cells = Cells(pc.replace_substring_regex(grid.cells.text, r"^'\s*([-=+@])", r"\1"))
    if reader.line_num > len(lengths):
        # A heading may span lines. But a cell that contains a line of figures comes from an unclosed quote.
        swallowed = matches(grid.cells.text, rf"(?s).*[\r\n][^\r\n]*\d\"? ?\Q{separator}\E *\"?[-+]?\d.*")
        if swallowed.any():
            raise _open_quote(source, int(np.searchsorted(grid.starts, swallowed.argmax(), side="right")))
    return grid


def usual_width(head: bytes, separator: str | None) -> int:
    """The cells in a row of a text that begins so. It only serves to tell a size, so the encoding does not matter."""
    head = head.decode(errors="ignore").encode()
    with suppress(csv.Error):
        return int(np.median([len(row) for row in _rows(head, separator or _separator(head))] or 0))
    return 0


def _as_utf8(content: bytes, source: str, reading: Reading) -> bytes:
    if given := reading.spec.encoding:
        with suppress(UnicodeError):
            return content.decode(given).removeprefix("\ufeff").encode()
    elif (found := charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=1).best()) is not None:
        reading.fact(source, f"{found.encoding.replace('_', '-')} text")
        if not found.encoding.startswith(("ascii", "utf")):
            reading.guessed_encoding(source, found.encoding)
        return str(found).encode()
    raise InputError(
        f"{source}: not valid {given or 'UTF-8, UTF-16 or Western'} text. Save it again as UTF-8, or set "
        f"{option('encoding')}, such as cp1251, gbk, big5, cp932 or cp949."
    )


def _open_quote(source: str, row: int) -> InputError:
    return InputError(f"{source}, row {row}: a cell runs on and on, as after a quote that is never closed. Correct it.")


def _rows(content: bytes, separator: str) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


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
    """The separator that isolates a date in the most rows or, failing that, a number."""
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
