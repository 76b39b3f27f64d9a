"""The day that a daily bar belongs to, and the clock of intraday rows.

A bar's stamp may be its close or the midnight that began its day, and may be written in any zone: Berlin's Monday is
Sunday 23:00 in UTC. Summer time and the weekdays tell these apart. Where they do not, the option `timezone` must.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import trading_weekdays, weekdays
from volbench.api.wording import day
from volbench.data.messages import option
from volbench.data.parsing.dates import UNIT, Stamps, are_days, day_of
from volbench.data.reading import Reading

_HOUR, _DAY = np.timedelta64(60, "m"), np.timedelta64(1, "D")
# In UTC, New Zealand's midnight is the first of any market.
_FIRST_MIDNIGHT = 11 * _HOUR
_ZONES = (
    *("UTC", "Europe/London", "Europe/Berlin", "Europe/Athens", "Asia/Riyadh", "Asia/Kolkata", "Asia/Shanghai"),
    *("Asia/Tokyo", "Australia/Sydney", "Pacific/Auckland", "America/New_York", "America/Los_Angeles"),
)


def placed(series: Sequence[tuple[str, Stamps]], daily: bool, reading: Reading) -> list[np.ndarray]:
    """The final dates of series that are to be joined. Each series is given with its source."""
    if not daily or reading.keeps_times:
        return [_on_one_clock(stamps, source, reading) for source, stamps in series]
    joined = len({usual_time(stamps.instants) for _, stamps in series if len(stamps.written)}) > 1
    found: list[np.ndarray] = []
    moved: dict[str, str] = {}
    for source, stamps in series:
        plain = stamps.utc is None and are_days(stamps.written)
        days = stamps.written if plain or not len(stamps.written) else _days(stamps, joined, source, reading)
        for at in np.flatnonzero(days != day_of(stamps.written))[:1]:
            moved.setdefault(source, f"{day(stamps.written[at])} is {day(days[at])}")
        found.append(days)
    for source, example in moved.items():
        reading.notice(source, f"daily bars stamped in another time zone are dated by their own day: {example}.")
    return found


def usual_time(moments: np.ndarray) -> np.timedelta64:
    times, counts = np.unique(moments - day_of(moments), return_counts=True)
    return times[counts.argmax()]


def _in_zone(utc: np.ndarray, zone: str) -> np.ndarray:
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy(UNIT)


def _weekend(days: np.ndarray) -> int:
    return int(np.count_nonzero(weekdays(days) >= 5))


def _days(stamps: Stamps, joined: bool, source: str, reading: Reading) -> np.ndarray:
    """The trading day of each stamp. `joined` says that the series is joined to some with other times of day."""
    # Summer time moves the stamps by an hour or two, and a live quote has a time of its own.
    times = stamps.instants - day_of(stamps.instants)
    usual = np.abs((times - usual_time(stamps.instants) + 12 * _HOUR) % _DAY - 12 * _HOUR) <= 2 * _HOUR
    days = _days_by_clock(stamps, usual, joined, source, reading)
    # Where the other stamps alone fall on weekends, the vendor has changed its clock.
    if _weekend(days[~usual]) > 1 and not _weekend(days[usual]):
        days[~usual] = _days(stamps.take(np.flatnonzero(~usual)), joined, source, reading)
    return days


def _days_by_clock(stamps: Stamps, usual: np.ndarray, joined: bool, source: str, reading: Reading) -> np.ndarray:
    """The days of all the stamps, by the rule that fits the `usual` ones."""
    instants, zone, zoned = stamps.instants, reading.spec.timezone, stamps.utc is not None
    written, times = day_of(stamps.written), instants - day_of(instants)
    # Every zone's midnight falls on a quarter of an hour.
    midnights = times[usual & (times >= _FIRST_MIDNIGHT)]
    midnight = midnights.min() if len(midnights) and not (midnights % (_HOUR / 4)).any() else _DAY
    # Three readings: the stamp is on its day (stated), is the midnight that starts its day (begun), or is a close
    # written in a zone further east (closed).
    stated = day_of(_in_zone(instants, zone)) if zone and zoned else written
    begun, closed = day_of(instants + (_DAY - midnight)), day_of(instants - _FIRST_MIDNIGHT)
    if are_days(stamps.written[usual]):
        # No market trades from Tuesday to Saturday.
        return closed if list(np.flatnonzero(trading_weekdays(written))) == [1, 2, 3, 4, 5] else written
    # Some zone's midnights may also be a neighbour's evening closes: 22:00 in London is midnight in Athens.
    open_days = trading_weekdays(stated)
    evenings = bool(zone and open_days.all()) or (not open_days[5:].any() and trading_weekdays(begun)[5:].any())
    if np.ptp(times[usual]) and not evenings and any(are_days(_in_zone(instants[usual], name)) for name in _ZONES):
        return begun
    # 23:59:59 in any zone from UTC eastward is on the same date in UTC.
    last_second = (times[usual] % _HOUR >= _HOUR - np.timedelta64(1, "s")).all()
    if last_second and zoned and len(midnights) == usual.sum():
        return closed

    # If the closes fall on both sides of midnight, they belong to the day before that midnight.
    ways = (closed, stated, begun) if np.ptp(times[usual]) > 12 * _HOUR else (stated, closed, begun)
    best, in_utc = min(ways, key=_weekend), zoned and np.array_equal(stamps.written, instants)
    if weekdays_only := not trading_weekdays(best)[5:].any():
        # Weekly rows may avoid weekends under either reading.
        if best is not begun and (_weekend(begun) > _weekend(best) or not (joined and in_utc)):
            return best
        if best is begun and open_days.sum() > 5:  # Mornings on both sides of midnight, as Sydney's are in UTC.
            return best
    elif are_days(instants[usual]):
        return begun
    short_week = open_days.sum() <= 5 and _weekend(stated) > 0
    # Markets that trade on Sundays close before 16:00 UTC and 18:00 local time, and none closes at Tokyo's midnight.
    after_hours = (midnight >= 16 * _HOUR or midnight == 15 * _HOUR) if zoned else midnight >= 18 * _HOUR
    if after_hours and short_week and (weekdays_only or len(stated) >= 10):
        return begun
    # Markets that trade on Sundays lie between Cairo and Dhaka. A daytime stamp with such an offset is a close.
    offsets, hour = stamps.written - instants, usual_time(stamps.written)
    if short_week and 2 * _HOUR <= offsets.min() <= offsets.max() <= 6 * _HOUR and 9 * _HOUR <= hour < 18 * _HOUR:
        return stated
    may_be_closes = joined and not weekdays_only and (last_second or (stated > day_of(instants)).any())
    rival = closed if may_be_closes and np.array_equal(stated, begun) else begun
    # If the series is not joined to others, its returns are the same under either reading, so a plausible local time is
    # kept.
    if np.array_equal(stated, rival) or not (joined or in_utc or (short_week and not zoned)):
        return stated
    if zone:
        return day_of(_in_zone(instants, zone))
    raise _unclear_day(stamps, stated, rival, source)


def _unclear_day(stamps: Stamps, stated: np.ndarray, rival: np.ndarray, source: str) -> InputError:
    at, zoned = int((stated != rival).argmax()), {name: day_of(_in_zone(stamps.instants, name)) for name in _ZONES}
    ways = [
        f"{option('timezone', name)} if it is {day(days[at])}"
        for days in (stated, rival)
        if (name := next((name for name in _ZONES if np.array_equal(zoned[name], days)), None))
    ]
    return InputError(
        f"{source}: the daily bar stamped {day(stamps.written[at])} may belong to that day or to "
        f"{day(rival[at])}, by its market's time zone. Set {', or '.join(ways) or option('timezone')}. For "
        "several markets' midnights, name the easternmost zone. Or write the dates without times."
    )


def _on_one_clock(stamps: Stamps, source: str, reading: Reading) -> np.ndarray:
    """Intraday times on a clock that never runs backwards. Dates without a time are the same in every zone."""
    zone, local = reading.spec.timezone, stamps.written
    if are_days(local) or not len(local):
        return local
    if not zone:
        if stamps.utc is not None:
            reading.notice(source, f"times are given in UTC; {option('timezone')} picks another zone.")
        return stamps.instants
    if stamps.utc is None:  # The order of the rows tells an hour from its repeat.
        times = pd.DatetimeIndex(local)
        twice = times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
        again = twice & times.duplicated("first" if local[0] <= local[-1] else "last")
    else:
        reading.fact(source, f"times converted to {zone}")
        local = _in_zone(stamps.utc, zone)
        again = _in_zone(stamps.utc - _HOUR, zone) == local
    if again.any():
        hour = local[again].astype("datetime64[h]")
        local = local.copy()
        local[again] = hour + _HOUR - (hour + _HOUR - local[again]) / 7200
        reading.notice(source, "an hour comes twice as summer time ends; its repeat is dated within its last second.")
    return local
