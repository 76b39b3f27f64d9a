"""From a file or frame to an input's table and the doubts about it."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.inputs import InputTable
from volbench.api.wording import count, day, listing
from volbench.data import limits
from volbench.data.dataset import Dataset
from volbench.data.doubt_policy import Doubt
from volbench.data.inputs import doubts
from volbench.data.inputs.bars import read_bars
from volbench.data.inputs.covariances import read_covariances
from volbench.data.inputs.intraday import read_intraday
from volbench.data.inputs.rows import Rows
from volbench.data.inputs.series import on_rows, read_series
from volbench.data.inputs.spec import InputSpec
from volbench.data.messages import without_flags
from volbench.data.parsing.cells import Table
from volbench.data.readers.files import file_tables
from volbench.data.readers.frames import as_frame, frame_table
from volbench.data.readers.pieces import file_pieces
from volbench.data.reading import Reading
from volbench.data.spec import FileFormat

#: The name of the input that a file of daily bars is to itself.
OWN_BARS = "bars"


def read_input(
    name: str, spec: InputSpec, dataset: Dataset, base: Path = Path("."), frame: Any = None
) -> tuple[InputTable, list[Doubt]]:
    """The files of `spec`, or else the `frame`, on the rows and assets of `dataset`. Notices are logged."""
    if bool(spec.path) == (frame is not None):
        raise InputError(f"the input {name} needs either a path or a frame.")
    if spec.timezone is None and dataset.spec.timezone and spec.kind == "intraday":
        spec = spec.model_copy(update={"timezone": dataset.spec.timezone})
    rows, reading = Rows(dataset), Reading(spec.for_reader(), selects=spec.kind == "series")
    source = listing(spec.path, 3) or name
    try:
        found = _read(name, spec, _tables(name, spec, rows, Path(base), frame, reading), rows, source, reading)
    except InputError as error:
        first, *others = map(without_flags, error.args)
        raise InputError(f"the input {name}: {re.sub(f'^{re.escape(name)}: ', '', first)}", *others) from None
    reading.log(without_flags)
    return found


def own_bars(dataset: Dataset) -> tuple[InputTable, list[Doubt]] | None:
    """The bars of the files that gave `dataset`, or None if they do not hold those of every asset."""
    if not dataset.bars:
        return None
    # Days that the data leave out may hold anything.
    keys = {*FileFormat.model_fields, "path", "name_column", "layout", "end", "exclude_dates"}
    spec = type(dataset.spec)(**dataset.spec.model_dump(include=keys))
    try:
        return _read(OWN_BARS, InputSpec(kind="ohlc"), dataset.bars, Rows(dataset), dataset.name, Reading(spec))
    except InputError:
        return None


def _tables(name: str, spec: InputSpec, rows: Rows, base: Path, frame: Any, reading: Reading) -> Iterator[Table]:
    if spec.kind in ("covariance", "intraday"):
        yield from file_pieces(spec.path, base, reading)
    else:
        yield from (table for path in spec.path for table in file_tables(path, base, reading))
    if frame is not None:
        yield frame_table(_as_frame(frame, spec, rows), name, name, reading)


def _as_frame(given: Any, spec: InputSpec, rows: Rows) -> pd.DataFrame:
    """An array has no dates, so it must have the returns' rows."""
    if not isinstance(given, np.ndarray):
        frame = as_frame(given.rename(given.name or "value") if isinstance(given, pd.Series) else given)
        return frame.astype(dict.fromkeys(frame.select_dtypes(bool), float))
    n = len(rows.assets)
    if spec.kind == "covariance" and given.shape == (len(rows), n, n):
        index = pd.MultiIndex.from_product([rows.dates, rows.assets, rows.assets], names=["date", "asset_i", "asset_j"])
        return pd.DataFrame({"covariance": given.ravel()}, index)
    if spec.kind == "series" and given.shape[:1] == (len(rows),):
        return _as_frame(as_frame(given), spec, rows).set_axis(pd.DatetimeIndex(rows.dates))
    raise InputError(
        f"an array has no dates, so it must be {len(rows):,} rows of series, or as many {n} by {n} covariances, and "
        f'this is {given.shape} of kind = "{spec.kind}". Give a frame with dates.'
    )


def _read(
    name: str, spec: InputSpec, tables: Iterable[Table], rows: Rows, source: str, reading: Reading
) -> tuple[InputTable, list[Doubt]]:
    if spec.kind == "series":
        table, found = _series(name, read_series(list(tables), spec, rows, reading), spec, rows, source, reading)
    else:
        table, found = _of_assets(name, spec, tables, rows, source, reading)
    return table, [doubt._replace(dataset=rows.dataset.name) for doubt in found]


def _series(
    name: str, dated: pd.DataFrame, spec: InputSpec, rows: Rows, source: str, reading: Reading
) -> tuple[InputTable, list[Doubt]]:
    frame = on_rows(dated, spec, rows)
    series, values, ahead = tuple(frame.columns), frame.to_numpy(dtype=float), spec.known == "ahead"
    lacking = np.isnan(values[: len(rows)]) & (rows.needed if series == rows.assets else True)
    lacking[: spec.lag] = False  # The file may begin with the returns.
    doubtful = doubts.beyond_holidays(lacking)
    if holidays := int((lacking & ~doubtful).any(axis=1).sum()):
        reading.notice(source, f"on {count(holidays, 'row')} without a value, the last one stands.")
    way = ' If it lists only some days, set fill = "last" or "zero" in its table.'
    found = [
        doubt._replace(evidence=doubt.evidence + way)
        for doubt in doubts.lacking_days(name, doubtful, series, rows.dates)
    ]
    if not ahead:
        found += doubts.dated_by_first_days(name, dated.index.to_numpy(), rows, spec.lag)
    if spec.fill == "last":
        found += doubts.overdue(name, dated, rows, spec.lag)
    elif not (spec.fill or spec.lag or lacking[-1].any()):
        found += doubts.last_row_in_part(name, dated.dropna(how="all").index.to_numpy(), rows)
    if ahead and not found and (len(values) == len(rows) or np.isnan(values[len(rows)]).all()):
        evidence = f"{name} is known ahead, but has no value for the row after {day(rows.dates[-1])}."
        found.append(Doubt("stale", name, day(rows.dates[-1]), evidence, of_tomorrow=True))
    return InputTable("series", values, series, spec.known), [*found, *doubts.foresight(name, frame, rows, ahead)]


def _of_assets(
    name: str, spec: InputSpec, tables: Iterable[Table], rows: Rows, source: str, reading: Reading
) -> tuple[InputTable, list[Doubt]]:
    """The kinds that measure each asset's own day."""
    if spec.kind == "ohlc":
        values, days, moves, unfinished = read_bars(list(tables), rows, source, reading)
        variances = (values[:, :, 1] - values[:, :, 2]) ** 2 / (4 * np.log(2))  # Parkinson (1980).
    else:
        limits.check_covariances(source, len(rows), len(rows.assets))
        read = read_intraday if spec.kind == "intraday" else read_covariances
        values, days, moves, unfinished = read(tables, spec, rows, source, reading)
        variances = np.einsum("tii->ti", values)
    found = [*doubts.other_unit(name, variances, rows), *doubts.spikes(name, variances, rows)]
    if moves is None:
        found += doubts.early_variances(name, variances, rows, spec.lag)
        if late := doubts.late_variances(name, variances, rows):
            reading.notice(source, f"{late} Date each matrix by the day that it measures.")
    else:
        found += doubts.misdated_prices(name, moves, rows, spec.lag)
    # The file needs no day that the lag takes beyond the returns.
    lacking, used = rows.needed & (np.isnan(variances) | rows.partial(days)[:, None]), max(len(rows) - spec.lag, 1)
    found += doubts.lacking_days(name, lacking[:used], rows.assets, rows.dates[:used])
    if not spec.lag and not lacking[-1].any():
        found += [*doubts.last_row_in_part(name, days, rows), *doubts.last_day_in_part(name, unfinished, rows)][:1]
    delayed = values[np.maximum(np.arange(len(rows)) - spec.lag, 0)]
    delayed[: spec.lag] = np.nan
    return InputTable("ohlc" if spec.kind == "ohlc" else "covariance", delayed, rows.assets), found
