"""Doubts about dates: gaps that one return spans, and data that ends earlier than it should."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from volbench.api.periods import LONGEST_HOLE, period_of, trading_weekdays
from volbench.api.wording import day, listing
from volbench.data.doubt_policy import Doubt
from volbench.data.doubts.moves import usual_sizes
from volbench.data.messages import option

#: The most weekdays in a row that a market is closed for while others trade: China's and Japan's golden weeks.
LONGEST_HOLIDAY = 6
# If all series stop together, that is taken for a market closure unless it exceeds both so many days and usual steps.
_LONGEST_CLOSURE_DAYS, _LONGEST_CLOSURE_STEPS = 15, 3.5
# A missing or incomplete day matters for tomorrow's risk if the other series moved by so many usual moves. Under
# missing = "drop" any one series counts, and otherwise their median.
_LARGE_DAY = 4
# It also matters if another series' move, times its correlation with the missing series, is so many usual moves.
_LARGE_GUESS = 3
# So many last rows without a value count as a holiday only if the series has had as long a gap before.
_LONG_WEEKEND = 3
# Between weeks or months, a gap matters once a return spans more than two of them.
_MOST_WEEKDAYS = {"day": LONGEST_HOLIDAY, "week": 9, "weekly": 9, "month": 31, "monthly": 31}
_DAY = np.timedelta64(1, "D")


def closures(dates: pd.DatetimeIndex) -> Iterator[Doubt]:
    """A doubt for each unusually long step between two rows."""
    steps = np.diff(dates.to_numpy()) / _DAY
    if len(steps) < 3:
        return
    for at in np.flatnonzero(steps > max(_LONGEST_CLOSURE_DAYS, _LONGEST_CLOSURE_STEPS * np.median(steps))):
        before, date = day(dates[at]), day(dates[at + 1])
        cause = "A date may be mistyped" if at == len(steps) - 1 else "One return spans them"
        yield Doubt(
            "gap", None, date, f"there is no row in the {steps[at]:,.0f} days from {before} to {date}. {cause}."
        )


def lost_rows(dates: pd.DatetimeIndex, moves: np.ndarray) -> Iterator[Doubt]:
    """A doubt for each step that is too long for a holiday, if the prices moved far over it."""
    if period_of(dates.to_numpy()) != "day":
        return
    for row in (np.flatnonzero(np.diff(_weekdays(dates)) > LONGEST_HOLIDAY + 1) + 1).tolist():
        sizes = np.abs(moves[row]) / usual_sizes(moves, row)
        if not np.isnan(sizes).all() and np.nanmedian(sizes) > _LARGE_DAY:
            before, date = day(dates[row - 1]), day(dates[row])
            yield Doubt("gap", None, date, f"there is no row between {before} and {date}, and one return spans them.")


def lapses(quoted: pd.DatetimeIndex, kept: pd.DatetimeIndex, calendar: str) -> Iterator[Doubt]:
    """Stretches of `quoted` days that are not `kept`, since the series of the `calendar` has a gap or has ended."""
    if period_of(quoted.to_numpy()) != "day" or len(kept) < 2:
        return
    weekdays = np.cumsum(quoted.day_of_week < 5)
    lacking = np.diff(np.r_[weekdays[np.searchsorted(quoted, kept, side="right") - 1], weekdays[-1] + 1]) - 1
    for at in np.flatnonzero(lacking > max(LONGEST_HOLIDAY, _LONGEST_CLOSURE_STEPS * np.median(lacking))):
        before, fate = day(kept[at]), f"so {lacking[at]:,} weekdays of the other series are left out"
        if at == len(kept) - 1:
            yield Doubt("stale", None, before, f"the calendar of {calendar} ends on {before}, {fate}.", "", True)
        else:
            date = day(kept[at + 1])
            yield Doubt("gap", None, date, f"the calendar of {calendar} has no day from {before} to {date}, {fate}.")


def long_gaps(quotes: pd.DataFrame, how: str, frequency: str | None) -> Iterator[Doubt]:
    """Stretches in which a series lacks more values than a holiday explains. `how` says what follows from one."""
    gaps, period = quotes.isna().to_numpy(), period_of(quotes.index.to_numpy())
    if not gaps.any() or period not in _MOST_WEEKDAYS:
        return
    complete, most = np.flatnonzero(~gaps.any(axis=1)), _MOST_WEEKDAYS[frequency or period]
    weekdays = np.cumsum(quotes.index.day_of_week < 5) if period == "day" else _weekdays(quotes.index)
    begun = gaps.argmin(axis=0).max()
    for column in np.flatnonzero(gaps[begun:].any(axis=0)):
        rows, name = np.flatnonzero(~gaps[:, column]), quotes.columns[column]
        lacking = weekdays[rows[1:] - 1] - weekdays[rows[:-1]]
        for at in np.flatnonzero((lacking > most) & (rows[1:] > begun)):
            # A series that is quoted once a week or month beside daily ones has no gap in between.
            sparse = frequency and lacking[at] < 2 * np.median(lacking)
            if (frequency or (len(complete) and rows[at] < complete[-1])) and not sparse:
                before, date = (day(quotes.index[row]) for row in rows[at : at + 2])
                yield Doubt("gap", name, date, f"{name} has no value between {before} and {date}, so {how}.")


def _weekdays(dates: pd.DatetimeIndex) -> np.ndarray:
    """For each date, the number of weekdays since the first date."""
    days = dates.to_numpy().astype("M8[D]")
    return np.busday_count(days[0], days)


def incomplete_end(quotes: pd.DataFrame, moves: np.ndarray, missing: str) -> tuple[list[Doubt], list[Doubt]]:
    """The doubts about last rows that lack a value, and separately those that look like a quiet holiday.

    moves: the change of each of the `quotes` since that series' previous value.
    """
    gaps, doubts, holidays = quotes.isna().to_numpy(), list[Doubt](), list[Doubt]()
    lacking, period = gaps[::-1].argmin(axis=0), period_of(quotes.index.to_numpy())
    if missing == "ragged":  # An asset that has already left raises no doubt.
        lacking = lacking * (lacking <= LONGEST_HOLE)
    fate = {"drop": "left out", "fill": "filled with its last value", "ragged": "a hole"}[missing]
    for rows in np.unique(lacking[lacking > 0]).tolist():
        absent, first = lacking == rows, len(quotes) - rows
        names, sizes = quotes.columns[absent], np.abs(moves[first:]) / usual_sizes(moves, first)
        known, sizes = sizes[~np.isnan(sizes)], np.nan_to_num(sizes)
        # Dropping the day loses every series' move. Filling loses only the missing one, which the others predict.
        if missing == "drop":
            large = sizes.max() > _LARGE_DAY
        else:
            large = (sizes * _likeness(moves[max(first - 250, 0) : first], absent)).max() > _LARGE_GUESS
            large |= len(known) > 0 and np.median(known) > _LARGE_DAY
        last = day(quotes.index[first - 1])
        which = "row is" if rows == 1 else f"{rows:,} rows are"
        evidence = f"there is no value of {listing(names)} after {last}, so the last {which} {fate}"
        evidence += ", though the other series moved far." if large else "."
        found = Doubt("stale", names[0] if len(names) == 1 else None, last, evidence, of_tomorrow=True)
        ended = missing != "ragged" and _beyond_holidays(quotes.index, gaps[:, absent], first, period)
        if ended or large:
            doubts.append(found)
        elif missing != "ragged" or rows == 1:
            holidays.append(found)
    return doubts, holidays


def _likeness(moves: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Each series' largest absolute correlation with one of the `absent`."""
    moves = np.nan_to_num(moves)
    moves = moves / np.linalg.norm(moves, axis=0).clip(1e-300)
    return np.abs(moves[:, absent].T @ moves).max(axis=0)


def _beyond_holidays(dates: pd.DatetimeIndex, gaps: np.ndarray, first: int, period: str) -> bool:
    """Whether series with these `gaps`, which lack every row from `first` on, have been shut for too long."""
    if period in ("week", "month"):
        return bool(np.diff(_weekdays(dates[[first - 1, -1]]))[0] >= 5)
    weekdays = np.cumsum(dates.day_of_week < 5)
    shut = weekdays[-1] - weekdays[first - 1]
    before = min(np.diff(weekdays[~column]).max(initial=1) - 1 for column in gaps.T)
    return bool(shut > LONGEST_HOLIDAY or (period == "day" and shut >= _LONG_WEEKEND and before < _LONG_WEEKEND))


def stale_row(returns: pd.DataFrame) -> Iterator[Doubt]:
    """A last row that repeats the prices or the returns before it, where chance would hardly do so."""
    values = returns.to_numpy()[-1000:]
    if len(values) < 20:
        return
    quoted = ~np.isnan(values[-1])
    for same in values[1:] == 0, values[1:] == values[:-1]:
        chance = np.prod((same[:-1, quoted].sum(axis=0) + 1) / len(same))
        if same[-1, quoted].all() and quoted.sum() > 1 and chance < 0.002:
            date = day(returns.index[-1])
            yield Doubt("stale", None, date, f"the last row, {date}, repeats the one before.", of_tomorrow=True)
            return


def future_rows(dates: pd.DatetimeIndex, today: np.datetime64) -> Iterator[Doubt]:
    """A doubt if up to three last daily rows lie in the future. More than that is taken for simulated data."""
    # Somewhere on earth it is tomorrow already.
    ahead = dates[dates >= today + 2 * _DAY]
    if 0 < len(ahead) <= 3 and period_of(dates.to_numpy()) == "day":
        yield Doubt("stale", None, (date := day(ahead[0])), f"the row of {date} lies in the future.")


def weekmask(dates: np.ndarray) -> list[bool]:
    """The weekdays on which the market has traded of late. Unless the rows are days, Monday to Friday."""
    daily = period_of(dates) == "day" and len(dates) >= 20
    return (trading_weekdays(dates[-500:]) if daily else np.arange(7) < 5).tolist()


def not_as_of(dates: np.ndarray, as_of: np.datetime64) -> Iterator[Doubt]:
    """A doubt if the data does not end on the day `as_of`."""
    last, step = dates[-1].astype("M8[D]"), np.median(np.diff(dates[-100:])) / _DAY if len(dates) > 1 else 1
    if step > 4:
        behind = (as_of - last) / _DAY > step + 3 * (step > 8) - 1
    else:
        behind = np.busday_count(last + _DAY, as_of + _DAY, weekmask=weekmask(dates)) > 0
    if behind or last > as_of:
        how = "The file was not refreshed, or a series lacks that day." if behind else f"Set {option('end')} to cut it."
        yield Doubt("stale", None, str(as_of), f"the data ends on {last}, and the job expects {as_of}. {how}")
