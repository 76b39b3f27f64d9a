"""The days on which a rule trades: every so many rows, or by the calendar."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from volbench.api.periods import TRADED, period_of, weekdays
from volbench.api.portfolio import Calendar
from volbench.engine.settings import Backtest, refit_rows

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAYS = {"week": 7.0} | {name: 365.25 / 12 * months for name, months in _MONTHS.items()}
# The rows that show on which weekdays a market trades.
_RECENT = 100
_FRIDAY, _SATURDAY = 4, 5


class Schedule(NamedTuple):
    """For each of a run's rows: whether the rule `trades` before it, and the `days` for which it would then hold."""

    trades: np.ndarray
    days: np.ndarray


def schedule(dates: np.ndarray, rows: slice, race: Iterable[Backtest], every: int | Calendar) -> Schedule:
    """A race's runs all trade on their first shared day, and agree from then on. `rows` may end with tomorrow."""
    shared = max([rows.start, *(refit_rows(dates, backtest).start for backtest in race)])
    each = np.arange(rows.start, rows.stop)
    if isinstance(every, int):
        trades, days = (each - shared) % every == 0, np.full(len(each), every)
    else:
        trades, days = (by_close[np.maximum(each - 1, 0)] for by_close in _by_calendar(dates, every))
    return Schedule(trades | (each == rows.start) | (each == shared), days)


def usual_rows(every: int | Calendar, year: float | None) -> int:
    """Between two trades, if a year has so many rows."""
    return every if isinstance(every, int) else max(round((year or 0) * _DAYS[every] / 365.25), 1)


def _by_calendar(dates: np.ndarray, every: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """For each close: whether the next row is expected to open a new period, and that period's rows from there on.

    No later date is read, so tomorrow's trade is the one that the backtest will make. If a holiday takes a period's
    last day, the trade is made a close late.
    """
    closes, row = dates.astype("M8[D]"), period_of(dates)
    counts = np.cumsum(weekdays(closes)[:, None] == np.arange(7), axis=0)
    counts[_RECENT:] -= counts[:-_RECENT].copy()
    traded = counts > TRADED * counts.sum(axis=1, keepdims=True)
    weeks = [(week, (traded == week).all(axis=1)) for week in np.unique(traded, axis=0)]
    if row == "day":
        expected = closes.copy()
        for week, own in weeks:
            expected[own] = np.busday_offset(closes[own] + 1, 0, "forward", week)
    else:
        expected = closes + 7 if row == "week" else (closes.astype("M8[M]") + _MONTHS[row]).astype("M8[D]") + 14
    if every == "week":
        # A week that begins on Saturday suits any market that rests on Friday or on Saturday.
        first = np.where(traded[:, _FRIDAY] & traded[:, _SATURDAY], 0, _SATURDAY)
        ends = expected + 7 - (weekdays(expected) - first) % 7
    else:
        months = expected.astype("M8[M]")
        ends = (months + _MONTHS[every] - months.astype(int) % _MONTHS[every]).astype("M8[D]")
    if row == "day":
        days = np.zeros(len(closes), dtype=int)
        for week, own in weeks:
            days[own] = np.busday_count(expected[own], ends[own], week)
    else:
        days = np.ceil((ends - expected).astype(int) / _DAYS[row]).astype(int)
    return np.r_[True, ends[1:] > np.maximum.accumulate(ends)[:-1]], days
