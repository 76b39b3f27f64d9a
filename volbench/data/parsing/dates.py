"""Dates and times. One format must fit the whole column, and a column that two formats fit is refused."""

import contextlib
import datetime as dt
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from volbench.api.errors import InputError
from volbench.api.wording import day
from volbench.data.messages import option, quoted
from volbench.data.parsing.cells import matches
from volbench.data.parsing.date_spellings import ORDERS, clock, readings
from volbench.data.reading import Reading

UNIT = "datetime64[us]"
CLOCK = r"\d{1,2}:\d\d.*"
# Latin letters only: Arrow compiles a pattern at every call, and one with \pL takes milliseconds.
_WORD = r"[A-Za-zÀ-ž]{3,}\.?"
_DAY = (
    r"\d{1,4}[-/. ] ?\d{1,2}[-/. ] ?\d{1,4}\.?",
    rf"\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_WORD}[-/, ]*(?:de )?\d{{1,4}}",
    rf"{_WORD}[-/ ]?(?:\d{{1,2}}(?:st|nd|rd|th)?[-/, ]+)?\d{{2,4}}",
    r"\d{4}(?:[-/]|[- ]?[MmQq])\d{1,2}|(?:\d{1,2}[-/]|[Qq][1-4][-/ ]?)\d{4}",
    r"\d{4} ?[年년] ?\d{1,2} ?[月월](?: ?\d{1,2} ?[日일])?",
)
_WRITTEN = rf"(?:{_WORD},? )?(?:{'|'.join(_DAY)})(?:[T ,]+{CLOCK})?|\d{{8}}[T ]+(?:{CLOCK}|\d{{6}})"
_YEAR_MONTH = r"(?:1[6-9]|20)\d\d(?:0[1-9]|1[0-2])"


class Stamps(NamedTuple):
    """Moments as they are written, and in UTC if they have a zone."""

    written: np.ndarray
    utc: np.ndarray | None = None

    @property
    def instants(self) -> np.ndarray:
        return self.written if self.utc is None else self.utc

    def take(self, positions: np.ndarray) -> "Stamps":
        return Stamps(self.written[positions], None if self.utc is None else self.utc[positions])


def written(text: pa.Array) -> np.ndarray:
    """Which cells are written like a date, and cannot be a number."""
    return matches(text, _WRITTEN)


def compact(text: pa.Array) -> np.ndarray:
    """Which cells are like 20200420."""
    return matches(text, rf"{_YEAR_MONTH}[0-3]\d(?:\.0)?")


def plausible(text: pa.Array) -> np.ndarray:
    """Which cells are numbers that may be dates: 2020, 202004, 20200420, a spreadsheet's serial day or Unix time."""
    return matches(text, rf"(?:(?:1[6-9]|20)\d\d|{_YEAR_MONTH}|\d{{8,19}})(?:\.0)?|(?:[1-6]\d{{4}}|\d{{10}})(?:\.\d+)?")


def believable(text: pa.Array) -> bool:
    """Whether any of the first cells is a valid date in some order. Codes such as ABC2024 only look like one."""
    days = (re.sub(rf"[T ,]+(?:{CLOCK}|\d{{6}}$)", "", cell) for cell in text[:20].to_pylist())
    return any(any(readings(cell, 2000)) for cell in days)


def six_digit_advice(text: pa.Array) -> str:
    """Advice for cells such as 150321: each format that fits them, with its meaning. "" if none fits."""
    if not len(text) or not matches(text, r"\d{6}").all():
        return ""
    ways = {pattern: _by_pattern(text, pattern, utc=False) for pattern in ("%d%m%y", "%y%m%d", "%m%d%y")}
    ways = {pattern: days for pattern, days in ways.items() if not days.hasnans}
    ways = {pattern: days for pattern, days in ways.items() if _sorted(days.asi8)} or ways
    return ", or ".join(f"{option('date_format', way)} if {text[0]} is {day(days[0])}" for way, days in ways.items())


def era_advice(text: pa.Array) -> str:
    """Advice for dates such as 112/01/02, whose years count from 1911. "" for other dates."""
    if not len(text) or not matches(text, r"1\d\d[-/.年]\d\d?[-/.月]\d\d?日?").all():
        return ""
    return "is a date whose year may count from 1911, as in Taiwan. Write the years in full, such as 2023 for 112."


def counts_time(text: pa.Array, named: bool) -> bool:
    """Whether a column of numbers holds dates. Serials such as 43941 must be in order, unless `named` as dates."""
    found = plausible(text)
    if not found.any() or found.mean() < 0.5:
        return False
    if named or compact(text).mean() >= 0.5:
        return True
    steps = np.diff(text.filter(found).cast(pa.float64()).to_numpy())
    return len(steps) >= 4 and max((steps > 0).mean(), (steps < 0).mean()) >= 0.95


def dated(text: pa.Array, style: str | None) -> np.ndarray:
    """Which cells of the date column are meant as dates, valid or not."""
    if style and "%" in style:
        encoded = text.dictionary_encode()
        return np.asarray(_by_pattern(encoded.dictionary, style, utc=True).notna())[encoded.indices.to_numpy()]
    if style in ("excel", "unix"):
        return matches(text, r"-?\d+(?:\.\d+)?")
    return matches(text, rf"{_WRITTEN}|\d{{4,19}}(?:\.\d+)?")


def _by_pattern(text: pa.Array, pattern: str, utc: bool) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(text.to_numpy(zero_copy_only=False), format=pattern, errors="coerce", utc=utc)
    except (ValueError, re.error) as error:
        raise InputError(f"date_format = {pattern!r} cannot be used: {error}") from None


@dataclass(frozen=True)
class _Column:
    """The texts of a date column in order of appearance, often only the distinct ones, each with its first row."""

    text: pa.Array
    rows: np.ndarray
    source: str
    reading: Reading

    def refuse(self, at: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[at]}: {quoted(self.text[int(at)].as_py())} {problem}")

    def distinct(self, text: pa.Array) -> tuple["_Column", np.ndarray]:
        """`text`, one per row, reduced to its distinct values, and the index that expands them again."""
        encoded = text.dictionary_encode()
        index = encoded.indices.to_numpy()
        first = np.empty(len(encoded.dictionary), dtype=np.int64)
        first[index[::-1]] = np.arange(len(index))[::-1]
        return _Column(encoded.dictionary, self.rows[first], self.source, self.reading), index


def parse(text: pa.Array, rows: np.ndarray, source: str, reading: Reading) -> Stamps:
    """The moments that `text` names."""
    column, index = _Column(text, rows, source, reading), np.arange(len(text))
    # Removing duplicates pays only where dates repeat, as in a long table. Intraday stamps do not.
    if len(text) < 50_000 or len(text[:20_000].unique()) < 20_000:
        column, index = column.distinct(text)
    style = reading.spec.date_format
    if style and "%" in style:
        stamps = _by_pattern(column.text, style, utc="%z" in style.lower())
        if stamps.hasnans:
            raise column.refuse(stamps.isna().argmax(), f"does not fit {option('date_format', style)}.")
        reading.fact(source, f"dates as {style}")
        return from_index(stamps).take(index)
    if style in ("excel", "unix") or matches(column.text, r"\d+(?:\.\d+)?").all():
        counted = _counted(column, style)
        if counted is not None:
            return counted.take(index)
    return _spelled(column, style).take(index)


def _counted(column: _Column, style: str | None) -> Stamps | None:
    """Dates as counts of days or seconds; None if the digits spell a calendar date instead."""
    source, reading = column.source, column.reading
    wrong = ~matches(column.text, r"-?\d+(?:\.\d+)?")
    if wrong.any():
        raise column.refuse(wrong.argmax(), f"does not fit {option('date_format', style)}.")
    counts = column.text.cast(pa.float64()).to_numpy()
    typical, ticks = float(np.median(np.abs(counts))), _ticks(counts)
    if style not in ("excel", "unix"):
        for digits, pattern in ((8, "%Y%m%d%H%M%S"), (6, "%Y%m%d%H%M")):
            if matches(column.text, rf"{_YEAR_MONTH}\d{{{digits}}}").all():
                stamps = _by_pattern(column.text, pattern, utc=False)
                if not stamps.hasnans:
                    reading.fact(source, f"dates as {pattern}")
                    return Stamps(stamps.to_numpy(UNIT))
        if style or not (1e4 <= typical < 1e5 or typical >= 1e8):
            return None
        style = "excel" if typical < 1e5 else "unix"
        first = _from_counts(counts[:1].clip(max=1e5 if style == "excel" else 5e9 * ticks[0]), style, ticks[:1])[0]
        reading.notice(
            source,
            f"took {column.text[0]} for {day(first)}, and so on; {option('date_format', style)} confirms it.",
        )
    if (far := np.abs(counts) > (1e5 if style == "excel" else 5e9 * ticks)).any():
        raise column.refuse(far.argmax(), f"is out of range for {option('date_format', style)}.")
    reading.fact(source, "dates as spreadsheet serial numbers" if style == "excel" else "dates as Unix time")
    moments = _from_counts(counts, style, ticks)
    return Stamps(moments, None if style == "excel" else moments)


def _ticks(counts: np.ndarray) -> np.ndarray:
    """Ticks per second of each Unix time: 1, or a thousand, million or billion. A vendor may change them midway."""
    sizes, limits = np.abs(counts), (5e9, 5e12, 5e15)
    own = 1e3 ** np.searchsorted(limits, sizes, side="right")
    # Times near 1970 are small in any unit, and would seem to lie all over the centuries.
    seconds = sizes / own
    mixed = seconds.min() > 1e8 and seconds.max() < 2.5e9
    return own if mixed else np.full(len(counts), np.sort(own)[len(own) // 2])


def _from_counts(counts: np.ndarray, style: str, ticks: np.ndarray) -> np.ndarray:
    if style == "excel":
        return np.datetime64("1899-12-30", "us") + np.round(counts * 86400).astype("timedelta64[s]")
    return np.round(counts * (1e6 / ticks)).astype(np.int64).astype(UNIT)


def _spelled(column: _Column, style: str | None) -> Stamps:
    if style in (None, "year-first") and matches(column.text[:1], r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?")[0]:
        with contextlib.suppress(pa.ArrowInvalid):
            moments = column.text.cast(pa.timestamp("us")).to_numpy()
            _check_years(column, moments)
            column.reading.fact(column.source, "dates year-first")
            return Stamps(moments)
    stamps = column.text
    if matches(stamps[:1], r"\d{8}[T ]+\d{6}")[0]:
        stamps = pc.replace_substring_regex(stamps, r"^(\d{8}[T ]+\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
    halves = pc.extract_regex(stamps, rf"(?s)^(?P<day>.*?)(?:[T ,]+(?P<clock>{CLOCK}))?$")
    days, day_index = column.distinct(halves.field("day"))
    clocks, clock_index = column.distinct(halves.field("clock"))
    times = []
    for at, text in enumerate(clocks.text.to_pylist()):
        if (time := clock(text)) is None:
            raise clocks.refuse(at, f"is not a time of day. Correct it, or set {option('date_format')}.")
        times.append(time)
    elapsed, offsets = np.array(times)[clock_index].T
    local = _days(days, style)[day_index] + elapsed.astype("timedelta64[us]")
    _check_years(column, local)
    zoned = ~np.isnan(offsets)
    if zoned.all():
        return Stamps(local, local - offsets.astype("timedelta64[m]"))
    if zoned.any() and intraday(local):
        raise column.refuse(zoned.argmin(), "has no time zone, though other rows have one. Write them all alike.")
    return Stamps(local)


def _check_years(column: _Column, moments: np.ndarray) -> None:
    odd = (moments < np.datetime64("1600")) | (moments >= np.datetime64("2262"))
    if odd.any():
        raise column.refuse(odd.argmax(), "is not between the years 1600 and 2261. Correct it.")


def _days(column: _Column, style: str | None) -> np.ndarray:
    this_year = dt.date.today().year
    # As YYYYMM, 160312 and 170312 would be December 1603 and 1703, which is hardly what was meant.
    if not matches(column.text, r"(18|19|20)\d\d(0[1-9]|1[0-2])").all() and (advice := six_digit_advice(column.text)):
        raise column.refuse(0, f"does not show which digits are the year. Set {advice}.")
    options = [readings(text, this_year) for text in column.text.to_pylist()]
    table = np.array(options, dtype=np.int64).T
    valid = table > 0
    tried = [ORDERS.index(style)] if style else list(range(len(ORDERS)))
    fitting = [order for order in tried if valid[order].all()]
    if not fitting:
        best = max(tried, key=lambda order: valid[order].sum())
        at = int(valid[best].argmin())
        if not valid[:, at].any():
            era = era_advice(column.text[at : at + 1])
            raise column.refuse(at, era or f"is not a date. Correct it, or set {option('date_format')}.")
        if style:
            raise column.refuse(at, f"does not fit {option('date_format', style)}.")
        other = int((valid[best] & ~valid[valid[:, at].argmax()]).argmax())
        raise column.refuse(
            at,
            f"is not {ORDERS[best]}, as {quoted(column.text[other].as_py())} in row {column.rows[other]} is. Write all "
            "dates alike; a spreadsheet may have swapped day and month in some.",
        )

    year_first = ORDERS.index("year-first")
    if year_first in fitting and not _sorted(table[year_first]):
        # 31/01/24 could be in 2031. That reading is dropped if another one leaves the file's dates in order.
        fitting = [order for order in fitting if order != year_first] if _any_sorted(table, fitting) else fitting
    differing = (table[fitting] != table[fitting[0]]).any(axis=0)
    if differing.any():
        at = int(differing.argmax())
        meanings = " or ".join(dict.fromkeys(str(dt.date.fromordinal(table[order, at])) for order in fitting))
        remedies = " or ".join(option("date_format", ORDERS[order]) for order in fitting)
        raise column.refuse(at, f"may be {meanings}, and no other date in the column settles it. Set {remedies}.")
    example = f"{column.text[len(options) - 1]} is {dt.date.fromordinal(table[fitting[0], -1])}"
    order = ORDERS[fitting[0]] if len(fitting) == 1 else "as written"
    column.reading.fact(column.source, f"dates {order} ({example})")
    return (np.datetime64("0000-12-31") + table[fitting[0]]).astype(UNIT)


def _sorted(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _any_sorted(table: np.ndarray, orders: list[int]) -> bool:
    return any(_sorted(table[order]) for order in orders)


def distinct(moments: np.ndarray) -> int:
    """How many different moments there are."""
    # Sorting dates that are nearly in order takes linear time, and hashing millions of them does not.
    return int(np.count_nonzero(np.diff(np.sort(moments.view(np.int64), kind="stable")))) + bool(len(moments))


def day_of(moments: np.ndarray) -> np.ndarray:
    return moments.astype("datetime64[D]").astype(UNIT)


def are_days(moments: np.ndarray) -> bool:
    return bool((day_of(moments) == moments).all())


def crowded_days(moments: np.ndarray) -> int:
    """On how many days a moment is followed by another within twelve hours."""
    ordered = np.sort(moments.view(np.int64), kind="stable").view(UNIT)
    steps = np.diff(ordered)
    return distinct(day_of(ordered[:-1][(steps > np.timedelta64(0)) & (steps <= np.timedelta64(12, "h"))]))


def intraday(moments: np.ndarray) -> bool:
    """Whether over a quarter of the days have several rows. An occasional day with two is only a duplicate."""
    return 4 * crowded_days(moments) > distinct(day_of(moments))


def from_index(stamps: pd.DatetimeIndex) -> Stamps:
    written = stamps.tz_localize(None).to_numpy(UNIT)
    return Stamps(written, None if stamps.tz is None else stamps.tz_convert(None).to_numpy(UNIT))
