"""Puts series that are stamped at different times of day, or on different "clocks", on one calendar."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.periods import period_of, trading_weekdays, weekdays
from volbench.api.wording import day
from volbench.data.parsing import dates, numbers
from volbench.data.parsing.cells import Table
from volbench.data.parsing.layout import offers
from volbench.data.parsing.trading_days import placed, usual_time
from volbench.data.reading import Reading


def on_one_calendar(tables: Sequence[Table], reading: Reading) -> list[Table]:
    """The tables with their final dates, which are days unless some series is intraday. A live quote gets NaT."""
    clocks = [_clocks(table, reading) for table in tables]
    daily = all(clocks)
    clocks = clocks if daily else [[np.arange(len(table.rows))] for table in tables]
    stamps = [dates.Stamps(table.dates, table.utc) for table in tables]
    series = [(table.source, stamps[at].take(rows)) for at, table in enumerate(tables) for rows in clocks[at]]
    found, result = iter(placed(series, daily, reading)), []
    for table, groups, own in zip(tables, clocks, stamps, strict=True):
        moments, live = dates.day_of(table.dates), np.zeros(len(table.rows), dtype=bool)
        days = [(rows, next(found)) for rows in groups]
        for rows, part in days:
            moments[rows] = part
        for rows, part in days if daily and reading.selects else ():
            if (differ := moments[rows] != part).any():
                raise InputError(
                    f"{table.source}, row {table.rows[rows[differ][0]]}: its time ends a day for one series and begins "
                    "the next for another. Write the dates without times."
                )
            live[rows] |= live_quotes(own.instants[rows], part)
        if live.any():
            reading.notice(
                table.source,
                f"left out row {table.rows[live][0]} ({day(table.dates[live][0])}), a live quote within the bar "
                "before it.",
            )
            moments[live] = np.datetime64("NaT")
        result.append(replace(table, dates=moments, utc=None))
    return result


def _clocks(table: Table, reading: Reading) -> list[np.ndarray]:
    """The table's row positions, grouped by the series' usual time of day. Empty if a series is intraday."""
    instants = dates.Stamps(table.dates, table.utc).instants
    plain = table.utc is None and dates.are_days(table.dates)
    if plain or not (dates.crowded_days(instants) or _six_days(instants)):
        return [np.arange(len(instants))]
    clocks: dict[np.timedelta64, list[np.ndarray]] = {}
    for rows in _series(table, reading):
        # A new listing's first bar and its live quote do not make a table of many days intraday.
        if dates.intraday(instants[rows]) and (len(rows) > 4 or dates.distinct(dates.day_of(instants)) <= 4):
            return []
        clocks.setdefault(usual_time(instants[rows]), []).append(rows)
    if not clocks and not dates.intraday(instants):
        return [np.arange(len(instants))]
    groups = []
    for parts in clocks.values():
        # Series with one time of day are judged together, since a short series does not show its trading weekdays.
        rows = np.sort(pd.unique(np.concatenate(parts)))
        groups += parts if _six_days(instants[rows]) else [rows]
    return groups


def _six_days(instants: np.ndarray) -> bool:
    """Whether the stamps cover six weekdays, as when one market is stamped at midnight and another at its close."""
    return bool(trading_weekdays(instants).sum() == 6)


def _series(table: Table, reading: Reading) -> Iterator[np.ndarray]:
    """For each series, the positions at which it has a number. Errors are left for the full read to report."""
    with suppress(InputError):
        for offer in offers(table, np.arange(len(table.rows)), Reading(reading.spec)):
            valued = offer.positions[numbers.numeric(table.cells(offer.column, offer.positions))]
            if len(valued) and not offer.aside:
                yield valued


def live_quotes(stamps: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Which rows quote the last day, week or month again, as vendors do while the market is open."""
    last, times = days == days.max(), stamps - dates.day_of(stamps)
    live = last.copy()
    live[last] = ~np.isin(times[last], times[~last])
    live &= live.sum() < last.sum()
    recent = np.sort(pd.unique(days))[-12:]
    week = "W-SAT" if 2 * np.count_nonzero(weekdays(recent) == 6) > len(recent) else "W-SUN"
    if len(recent) >= 5 and (code := {"week": week, "month": "M", "quarter": "Q"}.get(period_of(recent))):
        periods = pd.DatetimeIndex(recent).to_period(code)
        bar = int((periods == periods[-1]).argmax())
        # A holiday can put two markets' weekly rows on different days. The earlier row is then on an unusual weekday,
        # and the later one is no live quote.
        if periods[: bar + 1].is_unique and (code != week or len(set(weekdays(recent[bar - 1 : bar + 1]))) == 1):
            live |= days > recent[bar]
    return live
