"""From daily prices or returns to those of calendar weeks or months."""

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import period_of, trading_weekdays
from volbench.api.wording import count, day
from volbench.data.messages import option
from volbench.data.reading import Reading
from volbench.data.spec import whole_of

_PERIODS = {"weekly": "week", "monthly": "month"}
# Fewer dates than this do not show on which weekdays a series is traded.
_FEW = 15


def per_period(frame: pd.DataFrame, kind: str, source: str, reading: Reading) -> pd.DataFrame:
    """Each series' last price or whole return of each finished period, dated by the period's last row."""
    frequency, dates = reading.spec.frequency, frame.index
    if reading.spec.week_ends and frequency != "weekly":
        raise InputError(
            f"{source}: week_ends is for weekly rows. Set {option('frequency', 'weekly')}, or leave it out."
        )
    if frequency is None:
        return frame
    word = _PERIODS[frequency]
    if np.array_equal(dates.to_numpy(), np.arange(len(dates)).astype("datetime64[D]")):
        raise InputError(f"{source}: {option('frequency', frequency)} needs dates, and the rows have none. Add them.")
    if (given := period_of(dates.to_numpy())) == word:
        return frame
    if len(dates) > 1 and np.median(np.diff(dates.to_numpy())) > np.timedelta64(4, "D"):
        raise InputError(
            f"{source}: {option('frequency', frequency)} is made from daily data, and these rows are a {given} apart. "
            "Supply daily data, or leave it out."
        )
    anyone = trading_weekdays(dates.to_numpy())
    quoted = (dates.to_numpy()[there] for there in frame.notna().to_numpy().T)
    traded = [trading_weekdays(own) if len(own) >= _FEW else anyone for own in quoted]
    code = "M" if word == "month" else f"W-{(reading.spec.week_ends or _week_end(traded))[:3].upper()}"
    periods = dates.to_period(code)
    values = frame.groupby(periods).last() if kind == "prices" else _totals(frame, periods, source, reading)
    cut = np.zeros(values.shape, dtype=bool)
    ragged = reading.spec.missing == "ragged"
    # An incomplete first period still gives a valid price, but not a valid return.
    for side in ("last", "first")[: 1 + (kind == "returns")]:
        for column, (_, series) in enumerate(frame.items()):
            edge = series.last_valid_index() if side == "last" else series.first_valid_index()
            days = traded[column]
            if ragged and side == "last":
                # Whether an asset will have a later price is not known at the time, so its own last date is not used.
                edge, days = dates[-1], anyone
            if edge is not None and _has_days_beyond(edge, code, days, side):
                cut[values.index.get_loc(edge.to_period(code)), column] = True
                where = f"in which the data {'stops' if side == 'last' else 'begins'} on {day(edge)}"
                if ragged and edge not in (dates[0], dates[-1]):
                    where = "of each series that begins within one"
                reading.notice(source, f"left out the unfinished {side} {word}, {where}.")
    ends = pd.DatetimeIndex(dates.to_series().groupby(periods).last(), name=dates.name).normalize()
    values = values.mask(cut).set_axis(ends).dropna(how="all")
    if len(values) < (needed := 1 + (kind == "prices")):
        raise InputError(
            f"{source}: a {frequency} return needs {count(needed, f'finished {word}')}, and the data runs from "
            f"{day(dates[0])} to {day(dates[-1])}. Supply more, or leave {option('frequency')} out."
        )
    reading.fact(source, f"{frequency}, from {'the last price' if kind == 'prices' else 'the returns'} of each {word}")
    return values


def _week_end(traded: list[np.ndarray]) -> str:
    """The day before the earliest market opens its week, so that each market's week ends on its last trading day."""
    for weekday, name in ((4, "friday"), (5, "saturday")):
        if any(days[weekday + 1] and not days[weekday] for days in traded):
            return name
    return "sunday"


def _totals(frame: pd.DataFrame, periods: pd.PeriodIndex, source: str, reading: Reading) -> pd.DataFrame:
    spec = reading.spec
    if spec.returns == "simple":
        if spec.unit is None:
            raise InputError(
                f"{source}: simple returns compound, which depends on their unit. Set {option('unit', 'percent')} or "
                f"{option('unit', 'decimal')}."
            )
        whole = whole_of(spec.unit)
        return whole * ((1 + frame / whole).groupby(periods).prod(min_count=1) - 1)
    if spec.returns is None:
        reading.notice(source, f"added up the returns as log returns. {option('returns', 'simple')} compounds them.")
    return frame.groupby(periods).sum(min_count=1)


def _has_days_beyond(edge: pd.Timestamp, code: str, traded: np.ndarray, side: str) -> bool:
    """Whether the period of `edge` has trading weekdays after `edge` or, if `side` is "first", before it."""
    period, today = edge.to_period(code), edge.normalize()
    days = pd.date_range(period.start_time, period.end_time)
    return bool(traded[days[days > today if side == "last" else days < today].day_of_week].any())
