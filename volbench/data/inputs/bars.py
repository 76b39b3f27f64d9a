"""Inputs of the kind "ohlc": daily bars, as moves from the previous close."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import count, day, listing
from volbench.data.inputs.rows import Measured, Rows, splits
from volbench.data.panel import read_panel
from volbench.data.parsing import dates
from volbench.data.parsing.bar_columns import FIELDS, as_bars
from volbench.data.parsing.cells import Table
from volbench.data.reading import Reading

# Adjusted prices are rounded one by one, so an open may lie this far outside the high and low, in logs.
_ROUNDING = 1e-3


def read_bars(tables: Sequence[Table], rows: Rows, source: str, reading: Reading) -> Measured:
    """(rows, n, 4) logs of the open, high, low and close over the previous close, in the returns' unit.

    Each bar is shifted so that it closes at its row's return, which allows for splits and dividends as the returns do.
    """
    days, prices = _prices(tables, rows, source, reading)
    rows.require_overlap(days, source)
    if dates.are_days(days):
        rows.require_days(source)
    places = rows.of(days if not rows.daily else dates.day_of(days))
    levels = np.stack([rows.levels(prices[:, i], i) for i in range(len(rows.assets))], axis=1)
    levels[np.isnan(levels).any(axis=2)] = np.nan
    _enclose(levels, days, rows.covers(places), rows, source, reading)
    before = pd.DataFrame(levels[:, :, 3]).ffill().shift().to_numpy()
    moves = rows.totals(places, levels[:, :, 3] - before)
    signs = rows.signs(moves)
    returns, factors = rows.in_levels(moves)
    nights = levels[:, :, 0] - before
    for i, sign in enumerate(signs):
        if not rows.differenced[i]:
            levels[:, i] -= splits(nights[:, i], places, moves[:, i] - sign * returns[:, i]).cumsum()[:, None]
    levels = np.where(signs[:, None] < 0, -levels[:, :, [0, 2, 1, 3]], levels)
    ways = ("first", "max", "min", "last")
    by_row = [pd.DataFrame(levels[:, :, at]).groupby(places).agg(way) for at, way in enumerate(ways)]
    bars = np.stack([field.reindex(range(len(rows))).to_numpy() for field in by_row], axis=2)
    return Measured(factors[:, None] * (bars - bars[:, :, 3:] + returns[:, :, None]), days, signs * moves)


def _prices(tables: Sequence[Table], rows: Rows, source: str, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """The dates, and (dates, n, 4) prices."""
    headed = [as_bars(table) or _refuse(table) for table in tables]
    frames = []
    for name in FIELDS:
        own = Reading(reading.spec.model_copy(update={"value_column": name}))
        frames.append(read_panel(headed, own).frame)
        for place, text in own.remarks:
            reading.notice(place, text)
    names = list(frames[-1])
    chosen = [names[at] for at in rows.places_of_assets(names, source)]
    return frames[-1].index.to_numpy(), np.stack([frame.reindex(columns=chosen).to_numpy() for frame in frames], axis=2)


def _refuse(table: Table) -> Table:
    raise InputError(
        f"{table.source}: bars need the columns open, high, low and close, and it has {listing(table.names, 8)}. "
        "Rename them, or choose another kind."
    )


def _enclose(levels: np.ndarray, days: np.ndarray, used: np.ndarray, rows: Rows, source: str, reading: Reading) -> None:
    """Widen each high and low to take in the bar's other prices."""
    high, low = levels.max(axis=2), levels.min(axis=2)
    outside = (np.maximum(high - levels[:, :, 1], levels[:, :, 2] - low) > _ROUNDING) & used[:, None]
    levels[:, :, 1], levels[:, :, 2] = high, low
    for at, asset in np.argwhere(outside)[:1]:
        first = f"first for {rows.assets[asset]} on {day(days[at])}"
        if (4 * outside.sum(axis=0) > np.maximum((~np.isnan(high[used])).sum(axis=0), 20)).any():
            raise InputError(
                f"{source}: in {count(int(outside.sum()), 'bar')}, {first}, the open or close lies outside the low and "
                "the high. Check the headings, and adjust all four prices or none."
            )
        reading.notice(source, f"widened {count(int(outside.sum()), 'range')} to the open and close, {first}.")
