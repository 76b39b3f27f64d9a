"""The time between two rows: what to call it, how long a gap may be, and how many rows make a year."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

#: A return may span this many consecutive rows without a price. After a longer gap the asset's history starts anew.
LONGEST_HOLE = 5
#: A price is frozen once it has not moved for this many rows.
FROZEN_DAYS = 10
#: A weekday with less than this share of the dates is no trading day.
TRADED = 0.03
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_SPANS = (("day", 0.9, 4), ("week", 6, 8), ("month", 27, 32), ("quarter", 88, 93), ("year", 360, 370))


def period_name(days: float | None) -> str:
    """The word for rows that are typically this many days apart. A single row, with None, counts as a day."""
    return "day" if days is None else next((name for name, low, high in _SPANS if low <= days <= high), "period")


def period_of(dates: "np.ndarray") -> str:
    """The word for one of these dates, from the median step among the first hundred."""
    import numpy as np

    dates = np.asarray(dates[:100])
    dated = len(dates) > 1 and dates.dtype.kind == "M"
    return period_name(float(np.median(np.diff(dates) / np.timedelta64(1, "D"))) if dated else None)


def weekdays(dates: "np.ndarray") -> "np.ndarray":
    """From 0 for Monday to 6 for Sunday."""
    # 1970-01-01 was a Thursday.
    return (dates.astype("datetime64[D]").astype("int64") + 3) % 7


def trading_weekdays(dates: "np.ndarray") -> "np.ndarray":
    """For each weekday from Monday, whether the dates fall on it more than now and then."""
    import numpy as np

    return np.bincount(weekdays(dates), minlength=7) > TRADED * len(dates)


def later_dates(dates: "np.ndarray", count: int) -> "np.ndarray":
    """So many dates after the last, at the same pace: trading days, ends of months, or else the median step."""
    import numpy as np

    steps, period, last = np.arange(1, count + 1), period_of(dates), dates[-1]
    if period == "day":
        today = last.astype("M8[D]")
        later = np.busday_offset(today, steps, "backward", trading_weekdays(dates)) + (last - today)
    elif period in _MONTHS:
        later = (last.astype("M8[M]") + _MONTHS[period] * steps + 1).astype("M8[D]") - 1
    else:
        later = last + steps * np.median(np.diff(dates))
    return later.astype("M8[us]")


def periods_per_year(dates: "np.ndarray") -> float | None:
    """The rows in a year at the pace of these sorted dates. None if they span under a week, or only number rows."""
    import numpy as np

    steps = np.diff(np.asarray(dates).astype("datetime64[us]")).astype(np.int64)
    day = 86_400_000_000
    # Undated rows are numbered as days from 1970, long before any market was open every day.
    if not len(steps) or ((steps == day).all() and np.datetime64("1970") <= dates[0] < np.datetime64("1990")):
        return None
    week, usual = 7 * day, np.median(steps)
    # A gap of weeks, as when a book holds nothing, would lower the pace, so it counts as one ordinary step.
    holes = steps > max(20 * day, 6 * usual)
    if holes.any():
        steps = np.where(holes, usual if usual >= week else (steps - 1) % week + 1, steps)
    elapsed = np.cumsum(steps)
    # Count over whole weeks, so that nights and weekends are in their usual proportion.
    span = elapsed[-1] // week * week if usual < week else elapsed[-1]
    if not span:
        return None
    year = float(np.count_nonzero(elapsed <= span) * 365.25 * day / span)
    # Months are of uneven length, and twelve make a year all the same.
    return float(round(year)) if abs(year - round(year)) < 0.02 * year else year
