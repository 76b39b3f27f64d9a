"""The ways in: files or a frame to returns, or to a table of dated numbers."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import count, listing
from volbench.data import suspect_values
from volbench.data.messages import iso_date
from volbench.data.panel import Panel, read_panel
from volbench.data.parsing import headings
from volbench.data.prices_or_returns import decide, verdict
from volbench.data.readers.clean_frame import clean_panel
from volbench.data.readers.files import file_tables, full_path, stem
from volbench.data.readers.frames import as_frame, frame_table
from volbench.data.reading import Reading
from volbench.data.returns import comings_and_goings, on_calendar, open_days, to_returns
from volbench.data.spec import DataSpec, FileFormat, whole_of

# Marks a frame as returns that were read here, so that passing it on to `fit` repeats no inference and no notice.
_MARK = "volbench"


@dataclass(frozen=True, eq=False)
class Dataset:
    """Returns on sorted and unique dates. They have no gaps unless `spec.missing` is "ragged"; a gap is then NaN.

    `notices` say what was inferred, left out or found suspect, and have been logged. `facts` say how it was read.
    whole: the return that stands for 100%, and log: whether the returns are log returns; each None if unknown.
    unquoted: the last date that was read, if it lacks a value of the series in `lacking`. If ragged, those are the
        ones that had a value the day before.
    kind: what the values were, "prices" or "returns". spec: the options that they were read with.
    """

    name: str
    returns: pd.DataFrame
    notices: tuple[str, ...] = ()
    facts: tuple[str, ...] = ()
    whole: float | None = None
    log: bool | None = None
    unquoted: str | None = None
    revisions: str = "refit"
    kind: str = "returns"
    spec: DataSpec = field(default_factory=DataSpec)
    lacking: tuple[str, ...] = ()


def load(spec: DataSpec, base: Path = Path(".")) -> Dataset:
    """Read the files of `spec`, whose paths are relative to `base`."""
    if not spec.path:
        raise InputError("no data file is given. Set path to a file, or to a list of files.")
    reading = Reading(spec)
    tables = [table for path in spec.path for table in file_tables(path, Path(base), reading)]
    stems = list(dict.fromkeys(stem(full_path(path, Path(base))) for path in spec.path))
    name = "+".join(stems) if len(stems) <= 3 else f"{stems[0]}+{len(stems) - 1}"
    return _dataset(read_panel(tables, reading), spec.name or name, reading)


def from_frame(frame: Any, **options: Any) -> Dataset:
    """Read a frame, series or array of prices or returns. The options are those of `DataSpec`, without `path`.

    Returns that were read as ragged stay so, unless `missing` is given.
    """
    spec = DataSpec(**options)
    if spec.path:
        raise InputError("path is for files, and the data are given as a frame. Leave one of them out.")
    frame = as_frame(frame)
    mark = frame.attrs.get(_MARK)
    mark = mark if isinstance(mark, dict) else {}
    # pandas hands the mark on to whatever is computed from the frame, cumulated prices included.
    known = bool(mark) and spec.kind != "prices"
    known = known and (mark.get("like_prices") or not _like_prices(frame))
    if known and isinstance(frame.index, pd.DatetimeIndex) and frame.index.is_unique:
        spec = spec.model_copy(update={"layout": spec.layout or "wide"})
    if mark.get("ragged") and "missing" not in options:
        spec = spec.model_copy(update={"missing": "ragged"})
    name = spec.name or mark.get("name") or "data"
    reading = Reading(spec)
    panel = clean_panel(frame, name, reading) or read_panel([frame_table(frame, name, None, reading)], reading)
    return _dataset(panel, name, reading, known, mark.get("warned", ()))


def read_returns(source: Any, **options: Any) -> pd.DataFrame:
    """Read prices or returns into a frame of returns, with a row a date and a column a series.

    source: a path, a list of paths to join on date, a pandas frame or series, or a (dates, series) array.
    options: the keys of a campaign's [data] table, which follow.

    kind: "prices" or "returns". By default it is inferred, where the values leave no doubt.
    returns, unit: "log" or "simple", and "percent" or "decimal". Prices become percent log returns by default.
        Returns stay as they are, and these two say what they are.
    columns, exclude_columns: the series to read, in this order, and those to leave out.
    start, end, exclude_dates: the first and last date to read, and dates to leave out, as "2020-04-20" or "2020".
    exclude_prices: single values to treat as gaps, as "WTI@2020-04-20".
    missing: "drop" drops each date with a gap, and "fill" carries the last price forward. "ragged" keeps the date,
        with NaN for an asset that has no return; a price after up to 5 empty rows gives the return since the last.
    calendar: series of which one must be quoted for a date to count.
    frequency: "weekly" or "monthly", from daily data.
    invert, scale: series to quote as 1 / price, and a factor for all returns.
    layout, name_column, value_column: "wide", "long" or "ohlcv", and the columns of names and values.
    name, revisions: for a campaign, the dataset's name and what revised history does.
    encoding, separator, decimal, gaps, sheet, header_row, table, date_column, date_format, timezone: how a file is
        written, as in `read_rows`.

    What was inferred or left out is logged to the logger "volbench"; what cannot be read raises `InputError`.

    >>> import pandas as pd, volbench as vb
    >>> prices = pd.DataFrame({"A": [100, 110, 99]}, index=pd.bdate_range("2024-01-02", periods=3))
    >>> vb.read_returns(prices, kind="prices")["A"].round(2).tolist()
    [9.53, -10.54]
    >>> prices["B"] = [50, None, 51]
    >>> vb.read_returns(prices, kind="prices", returns="simple", missing="ragged")["B"].tolist()
    [nan, 2.0]
    """
    if not _are_paths(source):
        return from_frame(source, **({"missing": "drop"} | options)).returns
    if "path" in options:
        raise InputError("path is given twice. Give the files as the first argument only.")
    return load(DataSpec(path=source, **options)).returns


def read_table(source: Any, columns: Sequence[str] = (), optional: Sequence[str] = (), **options: Any) -> pd.DataFrame:
    """The dated numeric columns of a file or frame as they are: gaps kept, nothing differenced.

    `columns` must be there and `optional` ones may be, in any letter case; they come back spelled as asked for.
    The options are those of `FileFormat`.
    """
    return table_and_rest(source, columns, optional, options)[0]


def table_and_rest(
    source: Any, columns: Sequence[str], optional: Sequence[str], options: dict[str, Any], money: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """What `read_table` returns, and the names of the columns that it left out for having no numbers."""
    given = FileFormat(**options).model_dump()
    reading = Reading(DataSpec(columns=tuple(columns), layout="wide", **given), selects=False, money=money)
    if isinstance(source, str | os.PathLike):
        tables = file_tables(Path(source), Path("."), reading)
    else:
        tables = [frame_table(as_frame(source), "data", None, reading)]
    frame = read_panel(tables, reading, optional if columns else ()).frame
    reading.log()
    if columns:
        frame = frame.set_axis([*columns, *(name for name in optional if headings.find(name, list(frame)))], axis=1)
    return frame, reading.without_numbers


def _are_paths(source: Any) -> bool:
    paths = source if isinstance(source, list | tuple) else [source]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def _like_prices(frame: pd.DataFrame) -> bool:
    """Whether some series wander as prices do, and none behaves like returns."""
    values = frame.to_numpy()
    if values.dtype != float:
        values = frame.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    found = set()
    for column in values.T:
        found.add(verdict(column))
        if "returns" in found:
            return False
    return bool(found & {"prices", "unclear"})


def _lacking(quotes: pd.DataFrame, ragged: bool, kind: str) -> tuple[str, ...]:
    """The series without a value in the last row. In ragged data, one that has left is not missed again."""
    gaps = (np.isnan(row) | (ragged and kind == "prices") & (row == 0) for row in quotes.to_numpy()[::-1])
    last = next(gaps)
    if ragged and not last.all():
        last &= ~next((row for row in gaps if not row.all()), ~last)
    return tuple(quotes.columns[last])


def _dataset(panel: Panel, name: str, reading: Reading, known: bool = False, warned: Sequence[str] = ()) -> Dataset:
    frame = on_calendar(panel, reading)
    kind = "returns" if known else decide(panel, frame, reading)
    ragged = reading.spec.missing == "ragged"
    if ragged and kind == "prices":
        frame = open_days(panel, frame, reading, zero_is_gap=True)
    returns = to_returns(panel, frame, kind, reading)
    # Returns that were read before may have been edited since, so they are checked again, but no warning is repeated.
    warnings = suspect_values.warnings(panel, returns, kind, reading.spec)
    if ragged and returns.isna().any(axis=None):
        warnings.insert(0, (panel.source, comings_and_goings(returns)))
    for source, text in warnings:
        if text not in warned:
            reading.notice(source, text)
    like_prices = kind == "returns" and _like_prices(returns)
    returns.attrs[_MARK] = {
        "name": name,
        "like_prices": like_prices,
        "warned": [text for _, text in warnings],
        "ragged": ragged,
    }
    spec = reading.spec
    in_unit, form = (spec.unit or "percent", spec.returns or "log") if kind == "prices" else (spec.unit, spec.returns)
    unit = f"{in_unit} {form} returns from prices" if kind == "prices" else "returns as given"
    if reading.spec.scale != 1:
        unit += f", times {reading.spec.scale:g}"
    summary = (
        f"{name}: {count(len(returns), 'date')} from {iso_date(returns.index[0])} to {iso_date(returns.index[-1])}; "
        f"{returns.shape[1]:,} series ({listing(returns.columns.tolist(), 12)}); {unit}."
    )
    reading.log()
    whole = None if in_unit is None else whole_of(in_unit) * spec.scale
    # A last date on which nothing is quoted is a holiday only by the word of `calendar`.
    quotes = frame if spec.calendar else panel.frame[frame.columns]
    lacking = _lacking(quotes, ragged, kind)
    unquoted = iso_date(quotes.index[-1]) if lacking else None
    log = None if form is None else form == "log"
    facts = (*reading.facts, summary)
    return Dataset(name, returns, reading.notices, facts, whole, log, unquoted, spec.revisions, kind, spec, lacking)
