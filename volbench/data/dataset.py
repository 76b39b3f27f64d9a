"""The ways in: files or a frame to returns, or to a table of dated numbers."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.data import suspect_values
from volbench.data.messages import count, day, listing
from volbench.data.panel import Panel, read_panel
from volbench.data.parsing import headings
from volbench.data.prices_or_returns import decide, verdict
from volbench.data.readers.clean_frame import clean_panel
from volbench.data.readers.files import file_tables, full_path, stem
from volbench.data.readers.frames import as_frame, frame_table
from volbench.data.reading import Reading
from volbench.data.returns import on_calendar, to_returns
from volbench.data.spec import DataSpec, FileFormat

# Marks a frame as returns that were read here, so that passing it on to `fit` repeats no inference and no notice.
_MARK = "volbench"


@dataclass(frozen=True, eq=False)
class Dataset:
    """Returns without gaps, on sorted and unique dates.

    `notices` say what was inferred, left out or found suspect, and have been logged. `facts` say how it was read.
    whole: the return that stands for 100%, and log: whether the returns are log returns; each None if unknown.
    unquoted: the last date that was read, if it lacks a value of some series.
    """

    name: str
    returns: pd.DataFrame
    notices: tuple[str, ...] = ()
    facts: tuple[str, ...] = ()
    whole: float | None = None
    log: bool | None = None
    unquoted: str | None = None
    revisions: str = "refit"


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
    """Read a frame, series or array of prices or returns. The options are those of `DataSpec`, without `path`."""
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
    name = spec.name or mark.get("name") or "data"
    reading = Reading(spec)
    panel = clean_panel(frame, name, reading) or read_panel([frame_table(frame, name, None, reading)], reading)
    return _dataset(panel, name, reading, known, mark.get("warned", ()))


def read_returns(source: Any, **options: Any) -> pd.DataFrame:
    """Read prices or returns into a frame of returns, with a row a date and a column a series.

    `source` is a path, a list of paths to join on date, a pandas frame or an array. The options are the keys of a
    campaign's [data] table, such as `columns`, `kind`, `start` and `missing`. Prices become percent log returns.
    What was inferred or left out is logged to the logger "volbench"; what cannot be read raises `InputError`.

    >>> import pandas as pd, volbench as vb
    >>> prices = pd.DataFrame({"A": [100, 110, 99]}, index=pd.bdate_range("2024-01-02", periods=3))
    >>> vb.read_returns(prices, kind="prices")["A"].round(2).tolist()
    [9.53, -10.54]
    """
    if not _are_paths(source):
        return from_frame(source, **options).returns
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
    source: Any, columns: Sequence[str], optional: Sequence[str], options: dict[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """What `read_table` returns, and the names of the columns that it left out for having no numbers."""
    given = FileFormat(**options).model_dump()
    reading = Reading(DataSpec(columns=tuple(columns), layout="wide", **given), selects=False)
    if isinstance(source, str | os.PathLike):
        tables = file_tables(Path(source), Path("."), reading)
    else:
        tables = [frame_table(as_frame(source), "data", None, reading)]
    frame = read_panel(tables, reading, optional if columns else ()).frame
    _log(reading)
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


def _log(reading: Reading) -> None:
    for notice in reading.notices:
        logging.getLogger("volbench").warning("%s", notice)


def _dataset(panel: Panel, name: str, reading: Reading, known: bool = False, warned: Sequence[str] = ()) -> Dataset:
    frame = on_calendar(panel, reading)
    kind = "returns" if known else decide(panel, frame, reading)
    returns = to_returns(panel, frame, kind, reading)
    # Returns that were read before may have been edited since, so they are checked again, but no warning is repeated.
    warnings = suspect_values.warnings(panel, returns, kind, reading.spec)
    for source, text in warnings:
        if text not in warned:
            reading.notice(source, text)
    like_prices = kind == "returns" and _like_prices(returns)
    returns.attrs[_MARK] = {"name": name, "like_prices": like_prices, "warned": [text for _, text in warnings]}
    spec = reading.spec
    in_unit, form = (spec.unit or "percent", spec.returns or "log") if kind == "prices" else (spec.unit, spec.returns)
    unit = f"{in_unit} {form} returns from prices" if kind == "prices" else "returns as given"
    if reading.spec.scale != 1:
        unit += f", times {reading.spec.scale:g}"
    summary = (
        f"{name}: {count(len(returns), 'date')} from {day(returns.index[0])} to {day(returns.index[-1])}; "
        f"{returns.shape[1]:,} series ({listing(returns.columns.tolist(), 12)}); {unit}."
    )
    _log(reading)
    whole = None if in_unit is None else (1 if in_unit == "decimal" else 100) * spec.scale
    # A last date on which nothing is quoted is a holiday only by the word of `calendar`.
    last = (frame if spec.calendar else panel.frame[frame.columns]).iloc[-1]
    unquoted = day(last.name) if last.isna().any() else None
    log = None if form is None else form == "log"
    return Dataset(name, returns, reading.notices, (*reading.facts, summary), whole, log, unquoted, spec.revisions)
