"""A file's dated rows as they stand, for tables that hold neither prices nor returns."""

import os
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.data.clocks import on_one_calendar
from volbench.data.messages import quoted
from volbench.data.parsing import numbers
from volbench.data.parsing.cells import Cells, Table
from volbench.data.readers.files import file_tables
from volbench.data.reading import Reading
from volbench.data.spec import DataSpec, FileFormat


def _text(column: Cells) -> np.ndarray:
    """With accents composed, as they are in the data's names."""
    encoded = column.strings().dictionary_encode()
    distinct = [unicodedata.normalize("NFC", text) for text in encoded.dictionary.to_pylist()]
    return np.array(distinct)[encoded.indices.to_numpy()]


def read_rows(path: str | os.PathLike[str], *, text: Collection[str] = (), **options: Any) -> pd.DataFrame:
    """Every dated row of a file in any format that `read_returns` takes, in order, with dates that may repeat.

    A column that is mostly numbers comes as floats, with NaN at gaps. The others, and those named in `text` in any
    letter case, come as text. The frame is indexed by date.

    path: the file.
    text: the names of columns to keep as text, such as codes.
    options: the keys below, which say how the file is written. Whatever is left out is inferred.

    encoding, separator, decimal: such as "cp1250", ";" and ",".
    gaps: further spellings of a missing value.
    sheet, table, header_row: the sheet by name or number, which of several stacked tables, and the row of names.
    date_column, date_format, timezone: by name or number; "day-first", "month-first", "year-first", "excel", "unix"
        or a pattern; and the zone to convert timestamps to.

    >>> import pathlib, tempfile, volbench as vb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "trades.csv")
    ...     _ = file.write_text("date,desk,amount\\n2024-01-15,007,1.5\\n2024-01-15,012,-2\\n")
    ...     rows = vb.read_rows(file, text=["desk"])
    >>> rows["desk"].tolist(), rows["amount"].tolist()
    (['007', '012'], [1.5, -2.0])
    """
    reading = Reading(DataSpec(layout="wide", **FileFormat(**options).model_dump()), selects=False)
    table, *others = file_tables(Path(path), Path(), reading)
    if others:
        raise InputError(f"{path}: {len(others) + 1} sheets are chosen. Name one with sheet.")
    frame = dated_rows(table, text, reading)
    reading.log()
    return frame


def dated_rows(table: Table, text: Collection[str], reading: Reading) -> pd.DataFrame:
    """What `read_rows` returns, for one table."""
    (table,) = on_one_calendar([table], reading)
    every, words = np.arange(len(table.rows)), {name.lower() for name in text}
    cells = [table.cells(at, every) for at in range(len(table.names))]
    figures = [
        at
        for at, column in enumerate(cells)
        if table.names[at].lower() not in words
        and 2 * (numbers.numeric(column) | numbers.is_gap(column.text, reading.spec.gaps)).sum() > len(every)
    ]
    columns = {at: _text(column) for at, column in enumerate(cells) if at not in figures}
    if figures:
        joined = Cells.joined([cells[at] for at in figures])
        mark = numbers.decimal_mark(joined, lambda: joined, lambda at: table.rows[at % len(every)], table, reading)
        parsed = numbers.parse(joined, mark, reading.spec.gaps)
        if parsed.stray.any():
            place, row = divmod(first := int(parsed.stray.argmax()), len(every))
            raise InputError(
                f"{table.source}, row {table.rows[row]}: {table.names[figures[place]]} is "
                f"{quoted(joined.take(np.array([first])).strings()[0].as_py())}, which is no finite number. "
                "Mend it, or leave the cell empty."
            )
        columns |= dict(zip(figures, parsed.values.reshape(len(figures), -1), strict=True))
    frame = pd.DataFrame(dict(sorted(columns.items())), index=pd.DatetimeIndex(table.dates, name="date"))
    return frame.set_axis(table.names, axis=1)
