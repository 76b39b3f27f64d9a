"""Frames, arrays, and Parquet and Stata files, whose columns already have names and types."""

import io
import struct
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from volbench.api.errors import InputError
from volbench.data import limits
from volbench.data.messages import option, quoted
from volbench.data.parsing import dates, headings, own_dates, vocabulary
from volbench.data.parsing.across import across_table
from volbench.data.parsing.cells import TEXT, Cells, Grid, Table, key, tidy, trimmed
from volbench.data.parsing.date_columns import UNDATED, Columns, timeline, with_times
from volbench.data.reading import Reading


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame("x1" if data.name is None else data.name)
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        frame = pd.DataFrame(data)
        return frame if data.dtype.names else frame.rename(columns=lambda at: f"x{at + 1}")
    if hasattr(data, "to_pandas"):
        return as_frame(data.to_pandas())
    what = f"an array of {data.ndim} dimensions" if isinstance(data, np.ndarray) else f"a {type(data).__name__}"
    raise InputError(f"the data are {what}. Give a pandas frame or an array, with a row a date and a column a series.")


def parquet_table(content: bytes, source: str, stem: str, reading: Reading) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        about = file.metadata
        limits.check_shape(source, about.num_rows, about.num_columns)
        limits.check_bytes(source, sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
        frame = file.read(use_threads=False).to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{source}: cannot be opened as Parquet ({error}). Download or save it again.") from None
    reading.fact(source, "Parquet")
    return frame_table(frame, source, stem, reading)


def stata_table(content: bytes, source: str, stem: str, reading: Reading) -> Table:
    try:
        frame = pd.read_stata(io.BytesIO(content))
    except (struct.error, OSError, ValueError, LookupError, TypeError, ArithmeticError, StopIteration) as error:
        raise InputError(f"{source}: cannot be opened as a Stata file ({error}). Save it again, or as CSV.") from None
    reading.fact(source, "Stata")
    # Stata counts days from 1960. Such counts are larger than years, and smaller than Excel's serial days.
    for name in frame.select_dtypes("number").columns:
        if key(name) in vocabulary.DATE and not reading.spec.date_format and frame[name].median() // 1e4 in (1, 2):
            frame[name] = pd.to_datetime(frame[name].where(frame[name].abs() < 1e5), unit="D", origin="1960-01-01")
            reading.notice(source, f"took {name} for Stata's days since 1960.")
    return frame_table(frame, source, stem, reading)


def frame_table(frame: pd.DataFrame, source: str, stem: str | None, reading: Reading) -> Table:
    limits.check_shape(source, *frame.shape)
    if frame.empty:
        raise InputError(f"{source}: there is nothing in it ({len(frame)} rows, {frame.shape[1]} columns).")
    if reading.spec.layout == "across":
        flat = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index(allow_duplicates=True)
        return across_table(Grid.of_rows([flat.columns.tolist(), *flat.to_numpy().tolist()], source), stem, reading)
    names, tickers = _names(frame.columns, reading)
    levels = frame.index.nlevels
    names = [tidy(str(name)) if name is not None else "" for name in frame.index.names] + names
    arrays = [frame.index.get_level_values(at) for at in range(levels)] + [column for _, column in frame.items()]

    @cache
    def cells(at: int) -> Cells:
        return _cells(arrays[at])

    rows = np.arange(1, len(frame) + 1)
    columns = {at: (name, lambda positions, at=at: cells(at).take(positions)) for at, name in enumerate(names)}
    column = _date_column(arrays, names, levels, source, reading)
    if column is not None and (groups := _own_dates(arrays, columns, column, levels, source, reading)):
        by_column = None if tickers is None else dict(enumerate([""] * levels + tickers))
        return own_dates.aligned(columns, groups, by_column, rows, source, stem, reading)
    if column is not None and _is_time(arrays[column]):
        stamps, used = with_times(_stamps(arrays[column], source), columns, {column}, source, reading)
    else:
        stamps, used = timeline(columns, column, rows, source, reading)
    # A numeric index is dropped. An index of names, or a named level, may identify the series of a long table.
    kept = [at for at in range(len(names)) if at not in used and (at >= levels or _labels(arrays[at], names[at]))]
    owners = None if tickers is None else [tickers[at - levels] if at >= levels else "" for at in kept]
    return Table(
        source,
        stem,
        [names[at] for at in kept],
        owners,
        lambda at, where: cells(kept[at]).take(where),
        stamps.written,
        rows,
        undated=column is None,
        utc=stamps.utc,
    )


def _own_dates(
    arrays: list[Any], columns: Columns, main: int, levels: int, source: str, reading: Reading
) -> own_dates.Groups:
    others, word = [], key(columns[main][0])
    for at in range(levels, len(arrays)):
        if at == main:
            continue
        if _is_time(arrays[at]) or (word in vocabulary.DATE and key(columns[at][0]) == word):
            others.append(at)
        elif not pd.api.types.is_numeric_dtype(arrays[at].dtype):
            text = _cells(arrays[at].dropna()[:20]).text
            others += [at] if dates.believable(text.filter(dates.written(text))) else []
    if not others:
        return {}
    shown = {at: column for at, column in columns.items() if at >= levels or at == main}
    return own_dates.date_groups(shown, main, others, np.arange(1, len(arrays[0]) + 1), source, reading)


def _labels(level: pd.Index, name: str) -> bool:
    return not pd.api.types.is_numeric_dtype(level.dtype) or key(name) in vocabulary.SERIES


def _names(columns: pd.Index, reading: Reading) -> tuple[list[str], list[str] | None]:
    levels = [[tidy(str(name)) for name in columns.get_level_values(at)] for at in range(columns.nlevels)]
    if len(levels) == 2:
        for fields, tickers in (levels, levels[::-1]):
            if headings.are_fields(fields, reading.spec.value_column):
                return fields, tickers
    return [" ".join(filter(None, parts)) for parts in zip(*levels, strict=True)], None


def _is_time(array: Any) -> bool:
    return pd.api.types.is_datetime64_any_dtype(array.dtype) or isinstance(array.dtype, pd.PeriodDtype)


def _cells(array: Any) -> Cells:
    types = pd.api.types
    if types.is_float_dtype(array.dtype) or types.is_integer_dtype(array.dtype):
        return Cells.of_numbers(array.to_numpy(dtype=float, na_value=np.nan))
    if isinstance(array.dtype, pd.StringDtype):
        text = pa.array(array.array, TEXT)
        return Cells(trimmed(text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text))
    return Cells.of_objects(array.tolist())


def _stamps(array: Any, source: str) -> dates.Stamps:
    periods = isinstance(array.dtype, pd.PeriodDtype)
    stamps = pd.PeriodIndex(array).to_timestamp() if periods else pd.DatetimeIndex(array)
    if stamps.hasnans:
        raise InputError(f"{source}, row {stamps.isna().argmax() + 1}: the date is missing. Correct or delete the row.")
    return dates.from_index(stamps)


def _date_column(arrays: list[Any], names: list[str], levels: int, source: str, reading: Reading) -> int | None:
    spec = reading.spec
    if spec.date_column == UNDATED:
        return None
    if spec.date_column is not None:
        found = headings.find(spec.date_column, names)
        return (
            found[0] if found else levels + headings.position(spec.date_column, names[levels:], "date_column", source)
        )
    named = [at for at, name in enumerate(names) if key(name) in vocabulary.DATE]
    order = [*named, *range(len(arrays))]
    for at in order:
        if _is_time(arrays[at]):
            return at
    for at in order:
        numeric = pd.api.types.is_numeric_dtype(arrays[at].dtype)
        if at not in named and (isinstance(arrays[at], pd.RangeIndex) or (numeric and at >= levels)):
            continue
        text = _cells(pd.Index(arrays[at])[:400]).strings()
        if spec.date_format and "%" in spec.date_format and dates.dated(text, spec.date_format).any():
            return at
        if dates.believable(text.filter(dates.written(text))):
            return at
        # A slice of a simulated sample may have the index 2000, 2001, ... So without a name, only a form like 20200420
        # counts as a date.
        if dates.counts_time(text, named=True) and (at in named or spec.date_format or dates.compact(text).all()):
            return at
        if not numeric and (at in named or (at == 0 and levels == 1)):
            across = dates.written(pa.array(names, TEXT)).mean() > 0.5
            raise InputError(
                f"{source}: the dates head the columns. Set {option('layout', 'across')}."
                if across
                else f"{source}, row 1: {quoted(text[0].as_py())} is not a date. Set {option('date_format')} or "
                f"{option('date_column')}; {option('date_column', UNDATED)} takes the rows from oldest to newest."
            )
    return None
