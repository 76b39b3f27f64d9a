"""Doubts about days: a return that spans many, and data that stops short of the day it should reach."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from volbench.api.periods import period_of, trading_weekdays
from volbench.api.wording import listing
from volbench.data.doubts.moves import usual_sizes
from volbench.data.doubts.policy import Doubt
from volbench.data.messages import iso_date, option

#: The most weekdays in a row that a market is closed for while others trade: China's and Japan's golden weeks.
LONGEST_HOLIDAY = 6
# Where all series stop together, a closure cannot be told from a loss of rows until it is this many days or steps long.
_LONGEST_CLOSURE_DAYS, _LONGEST_CLOSURE_STEPS = 15, 3.5
# A day that is left out or incomplete changes tomorrow's risk if the others moved by so many usual moves.
_LARGE_DAY = 4
_DAY = np.timedelta64(1, "D")


def closures(dates: pd.DatetimeIndex) -> Iterator[Doubt]:
    """Long steps between rows."""
    steps = np.diff(dates.to_numpy()) / _DAY
    if len(steps) < 3:
        return
    for at in np.flatnonzero(steps > max(_LONGEST_CLOSURE_DAYS, _LONGEST_CLOSURE_STEPS * np.median(steps))):
        before, date = iso_date(dates[at]), iso_date(dates[at + 1])
        cause = "A date may be mistyped" if at == len(steps) - 1 else "One return spans them"
        yield Doubt(
            "gap", None, date, f"there is no row in the {steps[at]:,.0f} days from {before} to {date}. {cause}."
        )


def long_gaps(quotes: pd.DataFrame, how: str) -> Iterator[Doubt]:
    """Stretches in which a series lacks more daily values than a holiday explains. `how` says what follows from one."""
    gaps = quotes.isna().to_numpy()
    if not gaps.any() or period_of(quotes.index.to_numpy()) != "day":
        return
    complete, weekdays = np.flatnonzero(~gaps.any(axis=1)), np.cumsum(quotes.index.day_of_week < 5)
    begun = gaps.argmin(axis=0).max()
    for column in np.flatnonzero(gaps[begun:].any(axis=0)):
        rows, name = np.flatnonzero(~gaps[:, column]), quotes.columns[column]
        lacking = weekdays[rows[1:] - 1] - weekdays[rows[:-1]]
        for at in np.flatnonzero((lacking > LONGEST_HOLIDAY) & (rows[1:] > begun)):
            if len(complete) and rows[at] < complete[-1]:
                before, date = (iso_date(quotes.index[row]) for row in rows[at : at + 2])
                yield Doubt("gap", name, date, f"{name} has no value between {before} and {date}, so {how}.")


def incomplete_end(quotes: pd.DataFrame, moves: np.ndarray, missing: str) -> tuple[list[Doubt], list[Doubt]]:
    """The doubts about last rows that lack a value, and apart from them those that look like a quiet holiday.

    moves: of the `quotes`, each since the series' last value.
    """
    gaps, doubts, holidays = quotes.isna().to_numpy(), list[Doubt](), list[Doubt]()
    lacking = gaps[::-1].argmin(axis=0)
    if missing == "ragged":  # One that has left is not missed again.
        lacking = lacking * (lacking == 1)
    fate = {"drop": "left out", "fill": "filled with its last value", "ragged": "a hole"}[missing]
    for rows in np.unique(lacking[lacking > 0]).tolist():
        names, first = quotes.columns[lacking == rows], len(quotes) - rows
        sizes = (np.abs(moves[first:]) / usual_sizes(moves, first)).ravel()
        sizes = sizes[~np.isnan(sizes)]
        # A dropped day loses every move, and a filled one only those that the others' suggest.
        large = len(sizes) > 0 and (sizes.max() if missing == "drop" else np.median(sizes)) > _LARGE_DAY
        last = iso_date(quotes.index[first - 1])
        which = "row is" if rows == 1 else f"{rows:,} rows are"
        evidence = f"there is no value of {listing(names)} after {last}, so the last {which} {fate}"
        evidence += ", though the other series moved far." if large else "."
        found = Doubt("stale", names[0] if len(names) == 1 else None, last, evidence, of_tomorrow=True)
        ended = np.count_nonzero(quotes.index[first:].day_of_week < 5) > LONGEST_HOLIDAY
        (doubts if ended or large else holidays).append(found)
    return doubts, holidays


def stale_row(returns: pd.DataFrame) -> Iterator[Doubt]:
    """A last row that repeats the prices or the returns before it, where chance would hardly do so."""
    values = returns.to_numpy()[-1000:]
    if len(values) < 20:
        return
    quoted = ~np.isnan(values[-1])
    for same in values[1:] == 0, values[1:] == values[:-1]:
        chance = np.prod((same[:-1, quoted].sum(axis=0) + 1) / len(same))
        if same[-1, quoted].all() and quoted.sum() > 1 and chance < 0.002:
            date = iso_date(returns.index[-1])
            yield Doubt("stale", None, date, f"the last row, {date}, repeats the one before.", of_tomorrow=True)
            return


def future_rows(dates: pd.DatetimeIndex, today: np.datetime64) -> Iterator[Doubt]:
    """A few last rows that are yet to come. Simulated data may run far ahead, and a week is dated by its end."""
    # Somewhere on earth it is tomorrow already.
    ahead = dates[dates >= today + 2 * _DAY]
    if 0 < len(ahead) <= 3 and period_of(dates.to_numpy()) == "day":
        yield Doubt("stale", None, (date := iso_date(ahead[0])), f"the row of {date} lies in the future.")


def weekmask(dates: np.ndarray) -> list[bool]:
    """The weekdays on which the market has traded of late. Unless the rows are days, Monday to Friday."""
    daily = period_of(dates) == "day" and len(dates) >= 20
    return (trading_weekdays(dates[-500:]) if daily else np.arange(7) < 5).tolist()


def not_as_of(dates: np.ndarray, as_of: np.datetime64) -> Iterator[Doubt]:
    """Data whose last row is not that of the day which a job expects."""
    last, step = dates[-1].astype("M8[D]"), np.median(np.diff(dates[-100:])) / _DAY if len(dates) > 1 else 1
    if step > 4:
        behind = (as_of - last) / _DAY > step + 3 * (step > 8) - 1
    else:
        behind = np.busday_count(last + _DAY, as_of + _DAY, weekmask=weekmask(dates)) > 0
    if behind or last > as_of:
        how = "The file was not refreshed, or a series lacks that day." if behind else f"Set {option('end')} to cut it."
        yield Doubt("stale", None, str(as_of), f"the data ends on {last}, and the job expects {as_of}. {how}")
