"""The reader's entry points: from files or a frame to returns, or to a table of dated numbers."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import count, day, listing
from volbench.data.doubt_policy import Doubt, is_accepted
from volbench.data.doubts import search
from volbench.data.doubts.frozen import thinly_traded
from volbench.data.other_series import completed
from volbench.data.panel import Panel, read_panel, resolve
from volbench.data.parsing import headings
from volbench.data.parsing.bar_columns import all_bars
from volbench.data.parsing.cells import Table
from volbench.data.prices_or_returns import decide, verdict
from volbench.data.readers.clean_frame import clean_panel
from volbench.data.readers.files import file_tables, full_path, stem
from volbench.data.readers.frames import as_frame, frame_table
from volbench.data.reading import Reading
from volbench.data.returns import comings_and_goings, on_calendar, open_days, share_prices, to_returns
from volbench.data.spec import DataSpec, FileFormat, whole_of

# The key that marks a frame as returns read by volbench. If that frame is passed in again, nothing is inferred twice
# and its doubts are kept.
_MARK = "volbench"

Form = Literal["log", "simple"]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Returns on sorted and unique dates. They have no gaps unless `spec.missing` is "ragged"; a gap is then NaN.

    notices: what was inferred or left out. They have been logged.
    facts: how the data was read.
    whole: the return that stands for 100%, so 100 or 1. None if unknown.
    log: whether these are log returns. None if unknown.
    read_as_log: the same as `log`, except that for a frame from `read_returns` it survives an edit of the frame.
    kind: whether the values were "prices" or "returns".
    spec: the options that they were read with.
    file_doubts: the doubts that only the file shows, and not the returns.
    holidays: the last rows that lack a value on a quiet day.
    filled: a mask of the returns that were filled into gaps.
    quoted: the dates on which any series has a value.
    prices: on those dates, in the book's currency. None if the values were returns.
    bars: the tables that were read, if they all hold opens, highs and lows too.
    form: the type of return that prices became, unless `spec` names one.
    """

    name: str
    returns: pd.DataFrame
    notices: tuple[str, ...] = ()
    facts: tuple[str, ...] = ()
    whole: float | None = None
    log: bool | None = None
    read_as_log: bool | None = None
    kind: str = "returns"
    spec: DataSpec = field(default_factory=DataSpec)
    file_doubts: tuple[Doubt, ...] = ()
    holidays: tuple[Doubt, ...] = ()
    filled: pd.DataFrame | None = None
    quoted: np.ndarray | None = None
    prices: pd.DataFrame | None = None
    bars: tuple[Table, ...] = ()
    form: Form = "simple"

    @property
    def assets(self) -> tuple[str, ...]:
        return tuple(self.returns.columns)

    @property
    def changes(self) -> np.ndarray:
        """(n,): which series are in differences."""
        return np.array(self.spec.differenced(self.assets), dtype=bool)

    @property
    def unit_of_returns(self) -> tuple[float | None, bool | None]:
        """`whole` and `log` for the other series. Beside differences, they hold for these alone."""
        if not self.spec.differences:
            return self.whole, self.log
        return whole_of(self.spec.unit) * self.spec.scale, (self.spec.returns or self.form) == "log"

    def doubts(self) -> list[Doubt]:
        """Every doubt about the data, accepted or not."""
        whole, log = self.unit_of_returns
        log = self.read_as_log if log is None else log
        found = [*self.file_doubts, *search.of_returns(self.returns, whole, log, self.changes, self.filled)]
        return list({doubt.key: doubt._replace(dataset=self.name) for doubt in found}.values())

    def open_doubts(self) -> list[Doubt]:
        """The doubts that stop a backtest: those about past days that `accept` does not name."""
        return [doubt for doubt in self.doubts() if not (doubt.of_tomorrow or is_accepted(doubt, self.spec.accept))]

    def as_simple(self) -> "Dataset":
        """With simple returns in place of log returns whose unit is known."""
        if not (self.log and self.whole):
            return self
        facts = tuple(f"{fact.removesuffix('.')}, turned into simple returns." for fact in self.facts[-1:])
        simple = self.whole * np.expm1(self.returns / self.whole)
        return replace(self, returns=simple, log=False, read_as_log=False, facts=self.facts[:-1] + facts)


def load(spec: DataSpec, base: Path = Path("."), form: Form = "log") -> Dataset:
    """Read the files of `spec`, whose paths are relative to `base`.

    Prices become returns of the type `form`, unless `spec.returns` is set.
    """
    if not spec.path:
        raise InputError("no data file is given. Set path to a file, or to a list of files.")
    reading = Reading(spec)
    tables = [table for path in spec.path for table in file_tables(path, Path(base), reading)]
    stems = list(dict.fromkeys(stem(full_path(path, Path(base))) for path in spec.path))
    name = "+".join(stems) if len(stems) <= 3 else f"{stems[0]}+{len(stems) - 1}"
    return replace(_dataset(read_panel(tables, reading), spec.name or name, reading, form, {}), bars=all_bars(tables))


def from_frame(frame: Any, form: Form = "log", /, **options: Any) -> Dataset:
    """Read a frame, series or array of prices or returns. The options are those of `DataSpec`, without `path`.

    Prices become returns of the type `form`, unless the option `returns` is given. Returns that were read as ragged
    stay so, unless `missing` is given.
    """
    spec = DataSpec(**options)
    if spec.path:
        raise InputError("path is for files, and the data are given as a frame. Leave one of them out.")
    frame = as_frame(frame)
    mark = frame.attrs.get(_MARK)
    mark = mark if isinstance(mark, dict) else {}
    # pandas copies the mark to whatever is computed from the frame, even to prices cumulated from it.
    known = bool(mark) and spec.kind != "prices" and not spec.differences
    known = known and (mark.get("like_prices") or not _like_prices(frame))
    if known and isinstance(frame.index, pd.DatetimeIndex) and frame.index.is_unique:
        spec = spec.model_copy(update={"layout": spec.layout or "wide"})
    if mark.get("ragged") and "missing" not in options:
        spec = spec.model_copy(update={"missing": "ragged"})
    name = spec.name or mark.get("name") or "data"
    reading = Reading(spec)
    tables = [] if (panel := clean_panel(frame, name, reading)) else [frame_table(frame, name, None, reading)]
    dataset = _dataset(panel or read_panel(tables, reading), name, reading, form, mark if known else {})
    return replace(dataset, bars=all_bars(tables))


def read_dataset(source: Any, **options: Any) -> Dataset:
    """Read files, or anything that `from_frame` takes."""
    if not _are_paths(source):
        return from_frame(source, **options)
    if "path" in options:
        raise InputError("path is given twice. Give the files as the first argument only.")
    return load(DataSpec(path=source, **options))


def read_returns(source: Any, **options: Any) -> pd.DataFrame:
    """Read prices or returns into a frame of returns, with a row for each date and a column for each series.

    source: a path, a list of paths to join on date, a pandas frame or series, or a (dates, series) array.
    options: the keys of a campaign's [data] table, which follow.

    kind: "prices" or "returns". By default it is inferred, if the values clearly show it.
    returns, unit: "log" or "simple", and "percent" or "decimal". Prices become percent log returns by default.
        Returns are never converted; for them, these two options state what the source holds.
    differences: series, such as yields, whose plain changes are used in place of returns; or True for all.
    currency: by series, the column of rates that its prices are multiplied by, as {"SAP": "EURUSD"}.
    proxy: by series, the column whose moves stand in for its own before its first value, as {"NEW": "SP500"}.
    zero_price: in ragged data, whether a price that falls to 0 is "worthless" or "missing".
    accept: doubts about the data to accept, as "jump" or "jump:AIG:2008-09-15". The others are logged here, and stop
        a fit or a backtest of the frame.
    columns, exclude_columns: the series to read, in this order, and those to leave out.
    start, end, exclude_dates: the first and last date to read, and dates to leave out, as "2020-04-20" or "2020".
    exclude_prices: single values to treat as gaps, as "WTI@2020-04-20".
    missing: "drop" drops each date with a gap, and "fill" carries the last price forward. "ragged" keeps the date,
        with NaN for an asset that has no return; a price after up to 5 empty rows gives the return since the last.
    calendar: series that set the calendar. A date is kept only if one of them has a value.
    frequency, week_ends: "weekly" or "monthly", from daily data, and the last day of a week, such as "thursday".
    invert, scale: series to quote as 1 / price, and a factor for all returns.
    layout, name_column, value_column: "wide", "long", "ohlcv" or "across", and the columns of names and values.
    name, revisions: for a campaign, the dataset's name, and what to do if stored history was revised.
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
    dataset = read_dataset(source, **({"missing": "drop"} | options))
    for doubt in dataset.open_doubts():
        logging.getLogger("volbench").warning("%s", doubt)
    return dataset.returns


def read_table(source: Any, columns: Sequence[str] = (), optional: Sequence[str] = (), **options: Any) -> pd.DataFrame:
    """The dated numeric columns of a file or frame as they are: gaps kept, nothing differenced.

    `columns` must be there and `optional` ones may be, in any letter case; they come back spelled as asked for.
    The options are those of `FileFormat`.
    """
    given = FileFormat(**options).model_dump()
    reading = Reading(DataSpec(columns=tuple(columns), layout="wide", **given), selects=False)
    if isinstance(source, str | os.PathLike):
        tables = file_tables(Path(source), Path("."), reading)
    else:
        tables = [frame_table(as_frame(source), "data", None, reading)]
    frame = read_panel(tables, reading, optional if columns else ()).frame
    reading.log()
    if columns:
        frame = frame.set_axis([*columns, *(name for name in optional if headings.find(name, list(frame)))], axis=1)
    return frame


def read_levels(source: Any, **options: Any) -> tuple[pd.DataFrame, Reading]:
    """The chosen series and dates of files or a frame as they stand, gaps kept. The notices are not yet logged."""
    if _are_paths(source):
        reading = Reading(DataSpec(path=source, **options))
        tables = [table for path in reading.spec.path for table in file_tables(path, Path("."), reading)]
    else:
        reading = Reading(DataSpec(**options))
        tables = [frame_table(as_frame(source), "data", None, reading)]
    return on_calendar(read_panel(tables, reading), reading), reading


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


def _dataset(panel: Panel, name: str, reading: Reading, form: Form, mark: Mapping[str, Any]) -> Dataset:
    """The dataset of a panel. `mark` is the frame's `_MARK`, if these returns have been read before."""
    frame, spec = on_calendar(panel, reading), reading.spec
    kind = "returns" if mark else decide(panel, frame, reading, spec.returns or form)
    settled: dict[str, Any] = {"returns": spec.returns or form} if kind == "prices" else {}
    if isinstance(spec.differences, tuple):
        settled["differences"] = tuple(
            resolve(spec.differences, list(panel.frame), "column in differences", panel.source)
        )
    reading.spec = read_with = spec.model_copy(update=settled)
    frame, ragged = completed(panel, frame, kind, reading), spec.missing == "ragged"
    if ragged and kind == "prices":
        frame = open_days(panel, frame, reading, zero_is_gap=True)
    returns, filled = to_returns(panel, frame, kind, reading)
    if ragged and returns.isna().any(axis=None) and not mark.get("ragged"):
        reading.notice(panel.source, comings_and_goings(returns))
    if not mark and (thin := thinly_traded(returns)):
        reading.notice(panel.source, f"thinly traded, which lowers their correlations: {listing(thin, 4)}.")
    doubts, holidays = search.of_reading(panel, frame, returns, kind, read_with)
    doubts += [doubt for doubt in reading.doubts if doubt.subject in returns]
    found = {doubt.key for doubt in doubts}
    doubts += [doubt for doubt in _handed_on(mark, returns) if doubt.key not in found]
    if mark.get("proxy"):
        spec = spec.model_copy(update={"proxy": mark["proxy"] | spec.proxy})
    spec = spec.model_copy(update={"accept": (*spec.accept, *mark.get("accept", ()))})
    # Changes are not fractions of a price, so they get no unit, which keeps them from being compounded.
    unit, written = (None, None) if spec.differences else (spec.unit, read_with.returns)
    unit = unit or ("percent" if kind == "prices" and written else None)
    whole = None if unit is None else whole_of(unit) * spec.scale
    log = None if written is None else written == "log"
    read_as_log = mark.get("log") if log is None else log
    returns.attrs[_MARK] = {
        "name": name,
        "like_prices": kind == "returns" and _like_prices(returns),
        "ragged": ragged,
        "log": read_as_log,
        # The return that stands for 100%, and the sum of the absolute returns, which reveals a later edit.
        "unit": [whole, float(np.nansum(np.abs(returns)))] if unit else mark.get("unit"),
        "last": day(returns.index[-1]),
        "doubts": [list(doubt) for doubt in doubts],
        "accept": list(spec.accept),
        "proxy": spec.proxy,
    }
    summary = (
        f"{name}: {count(len(returns), 'date')} from {day(returns.index[0])} to {day(returns.index[-1])}; "
        f"{returns.shape[1]:,} series ({listing(returns.columns.tolist(), 12)}); {_made(read_with, kind, returns)}."
    )
    reading.log()
    return Dataset(
        name,
        returns,
        reading.notices,
        (*reading.facts, summary),
        whole=whole,
        log=log,
        read_as_log=read_as_log,
        kind=kind,
        spec=spec,
        file_doubts=tuple(doubts),
        holidays=tuple(holidays),
        filled=filled,
        quoted=frame.index.to_numpy(),
        prices=share_prices(panel, frame, spec) if kind == "prices" else None,
        form=form,
    )


def _made(spec: DataSpec, kind: str, returns: pd.DataFrame) -> str:
    """What the returns are, in words."""
    made = f"{spec.unit or 'percent'} {spec.returns} returns from prices" if kind == "prices" else "returns as given"
    if changes := returns.columns[spec.differenced(returns.columns)].tolist():
        others = f", and of the others {made}" * (len(changes) < returns.shape[1])
        made = f"changes of {listing(changes)} in their own unit{others}"
    return made + f", times {spec.scale:g}" * (spec.scale != 1)


def _handed_on(mark: Mapping[str, Any], returns: pd.DataFrame) -> list[Doubt]:
    """The doubts about the file that a frame was read from, for the series and days that the frame still has."""
    first, last = day(returns.index[0]), day(returns.index[-1])
    return [
        doubt
        for doubt in map(Doubt._make, mark.get("doubts", ()))
        if doubt.subject is None or doubt.subject in returns
        if (doubt.date or first) >= first and (mark["last"] == last or (doubt.date or first) < last)
    ]
