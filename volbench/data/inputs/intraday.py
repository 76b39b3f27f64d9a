"""Inputs of the kind "intraday": prices within the day, from which each row's realised covariance is made."""

from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from volbench.api.errors import InputError
from volbench.api.wording import day, listing
from volbench.data.inputs.rows import Measured, Rows, splits, trading_days
from volbench.data.inputs.spec import InputSpec
from volbench.data.parsing import dates, headings, numbers, vocabulary
from volbench.data.parsing.cells import Table
from volbench.data.parsing.layout import offers
from volbench.data.parsing.trading_days import placed
from volbench.data.quotes import parse_quotes
from volbench.data.reading import Reading

_BLOCK_NUMBERS = 1_000_000
# Trades that are not simultaneous would give covariances near zero (Epps 1979), so they are sampled at this step.
_USUAL_STEP = np.timedelta64(5, "m")
# The last day is compared with so many before it.
_RECENT = 60


class Prices(NamedTuple):
    """Of one asset, with NaN at gaps.

    times: for each piece of the file, the instants and the trading days as numbers. Assets of one table share them.
    values: one buffer that grows in place. Pieces would leave as much memory behind once they were joined.
    """

    times: list[tuple[np.ndarray, np.ndarray]]
    values: array


class Steps(NamedTuple):
    """One asset's log returns in the order of time, each with its end, its row, and whether it begins a day."""

    instants: np.ndarray
    places: np.ndarray
    moves: np.ndarray
    nights: np.ndarray


def read_intraday(tables: Iterable[Table], spec: InputSpec, rows: Rows, source: str, reading: Reading) -> Measured:
    """The (rows, n, n) sums of products of log returns, in the square of the returns' unit."""
    found = _prices(tables, spec, rows, source, reading)
    names = list(found)
    chosen = [found[names[at]] for at in rows.places_of_assets(names, source)]
    days = np.unique(np.concatenate([pd.unique(days) for prices in chosen for _, days in prices.times]))
    del found
    steps: list[Steps] = []
    for asset in range(len(rows.assets)):
        steps.append(_steps(chosen.pop(0), asset, steps[-1] if steps else None, rows, source))
    moves = np.column_stack([_by_row(own, own.moves, rows) for own in steps])
    signs = rows.signs(moves)
    returns, factors = rows.in_levels(moves)
    for asset, own in enumerate(steps):
        if not spec.overnight:
            own.moves[own.nights] = 0.0
        elif not rows.differenced[asset]:
            excess = moves[:, asset] - signs[asset] * returns[:, asset]
            split = splits(own.moves[own.nights], own.places[own.nights], excess)
            own.moves[own.nights] -= split
            if len(when := rows.dates[own.places[own.nights[split != 0]]]):
                reading.notice(source, f"left out splits of {rows.assets[asset]}, on {listing(map(day, when), 3)}.")
    step = spec.step
    if spec.every is None and not _simultaneous(steps):
        step = _USUAL_STEP
        reading.notice(source, 'its assets are not quoted at the same moments, so they are sampled every = "5min".')
    matrices = _products(steps, step, len(rows)) * np.outer(signs * factors, signs * factors)
    matrices[np.isnan(moves[:, :, None] + moves[:, None, :])] = np.nan
    misses = np.abs(signs * moves - returns)
    unfinished = [name for name, own, miss in zip(rows.assets, steps, misses.T, strict=True) if _cut_off(own, miss)]
    return Measured(matrices, days.astype("M8[D]").astype(dates.UNIT), signs * moves, unfinished)


def _prices(tables: Iterable[Table], spec: InputSpec, rows: Rows, source: str, reading: Reading) -> dict[str, Prices]:
    found: dict[str, Prices] = {}
    zoned, given = {}, reading.spec
    for table in tables:
        zoned[table.utc is not None] = table.source
        if len(zoned) > 1 and not given.timezone:
            raise InputError(f"{zoned[False]}: its times have no zone, and those of {zoned[True]} have. Set timezone.")
        local, instants = table.dates, table.utc
        if instants is None or given.timezone:
            local = instants = placed([(table.source, dates.Stamps(table.dates, table.utc))], False, reading)[0]
        names = given.name_column or _name_column(table)
        reading.spec = given.model_copy(update={"name_column": names, "missing": "ragged"})
        for positions in _blocks(table):
            wanted = [offer for offer in offers(table, positions, reading) if not offer.aside]
            quoted = {quotes.name: quotes.values for quotes in parse_quotes(table, wanted, set(rows.assets), reading)}
            shared = None
            for offer in (offer for offer in wanted if offer.name in quoted):
                if offer.positions is not shared:
                    shared, days = offer.positions, trading_days(local[offer.positions], spec.close)
                    times = instants[shared], days.astype("M8[D]").astype(np.int32)
                own = found.setdefault(offer.name, Prices([], array("d")))
                own.times.append(times)
                own.values.frombytes(quoted[offer.name].tobytes())
    pa.default_memory_pool().release_unused()
    if not found:
        raise InputError(f"{source}: no column of numbers beside the times.")
    return found


def _blocks(table: Table) -> Iterator[np.ndarray]:
    size = max(2 * _BLOCK_NUMBERS // max(len(table.names), 1), 1000)
    for begin in range(0, len(table.rows), size):
        yield np.arange(begin, min(begin + size, len(table.rows)))


def _name_column(table: Table) -> str | None:
    """By its heading, since trades seldom share a time, and a piece of a file may hold a single asset."""
    head = np.arange(min(len(table.rows), 200))
    at = headings.best(table.names, vocabulary.SERIES)
    if at is not None and (headings.is_code(table.names[at]) or not numbers.numeric(table.cells(at, head)).any()):
        return table.names[at]
    return None


def _steps(prices: Prices, asset: int, other: Steps | None, rows: Rows, source: str) -> Steps:
    """They share the times of the `other` asset if those are equal, which halves the memory of a wide table."""
    instants, days = (np.concatenate(field) for field in zip(*prices.times, strict=True))
    levels = rows.levels(np.frombuffer(prices.values), asset)
    if np.isnan(levels).any() or (instants[1:] < instants[:-1]).any():
        order = np.flatnonzero(~np.isnan(levels))[:: 1 if instants[0] <= instants[-1] else -1]
        order = order[np.argsort(instants[order], kind="stable")]
        instants, days, levels = instants[order], days[order], levels[order]
    nights = np.flatnonzero(days[1:] != days[:-1])
    if 2 * len(nights) >= len(days) - 1:
        raise InputError(
            f"{source}: {rows.assets[asset]} has {len(days):,} positive prices on {len(nights) + bool(len(days)):,} "
            'days, and intraday prices need more than two a day. For daily bars, set kind = "ohlc".'
        )
    instants, begins = instants[1:], np.r_[0, nights]
    moments = days[begins + 1].astype("M8[D]") if rows.daily else instants
    if not asset:
        rows.require_overlap(moments, source)
    places = rows.of(moments).astype(np.int32).repeat(np.diff(begins, append=len(instants)) if rows.daily else 1)
    if other and np.array_equal(other.instants, instants) and np.array_equal(other.places, places):
        instants, places = other.instants, other.places
    return Steps(instants, places, np.diff(levels), nights)


def _by_row(steps: Steps, values: np.ndarray, rows: Rows) -> np.ndarray:
    """The sum in each row, or NaN if the asset has no price in it."""
    sums, counts = (np.bincount(steps.places + 1, weights, len(rows) + 2)[1:-1] for weights in (values, None))
    return np.where(counts > 0, sums, np.nan)


def _cut_off(steps: Steps, misses: np.ndarray) -> bool:
    """Whether the prices stop in the last row, before its close. A market that closes early does reach its return.

    misses: for each row, how far the prices' move is from the return.
    """
    earlier = misses[:-1][~np.isnan(misses[:-1])][-_RECENT:]
    if steps.places[-1] != len(misses) - 1 or not len(earlier) or len(steps.nights) < 2:
        return False
    hours = steps.instants[np.r_[steps.nights[1:], 0] - 1] - steps.instants[steps.nights]
    return bool(hours[-1] < 0.9 * np.median(hours[-_RECENT:]) and misses[-1] > 3 * np.quantile(earlier, 0.9) + 1e-5)


def _simultaneous(steps: list[Steps]) -> bool:
    """Whether each asset's first prices mostly come at moments when another has one. Longer steps need no sampling."""
    heads = [np.unique(own.instants[:20_000]) for own in steps]
    for head in heads:
        if len(head) > 1 and np.median(np.diff(head)) < _USUAL_STEP:
            others = (own.instants for own, first in zip(steps, heads, strict=True) if first is not head)
            shares = [_share_among(head, other) for other in others]
            if shares and not max(shares) >= 0.5:
                return False
    return True


def _share_among(moments: np.ndarray, others: np.ndarray) -> float:
    """The share of the `moments` within the span of the sorted `others` that are among them."""
    inside = moments[(moments >= others[0]) & (moments <= others[-1])]
    return float(np.mean(others[np.searchsorted(others, inside)] == inside)) if len(inside) else 1.0


def _products(steps: list[Steps], step: np.timedelta64 | None, size: int) -> np.ndarray:
    """An asset without a new price keeps its last. With a `step`, only the last price up to each multiple counts."""
    n, ticks = len(steps), 1 if step is None else int(step / np.timedelta64(1, "us"))
    matrices = np.empty((size, n, n))
    cuts = np.array([np.searchsorted(own.places, np.arange(size + 1)) for own in steps]).T.tolist()
    for row in range(size):
        spans = list(zip(steps, map(slice, cuts[row], cuts[row + 1]), strict=True))
        slots = np.concatenate([own.instants[span] for own, span in spans]).view(np.int64)
        distinct, slots = np.unique(-(-slots // ticks), return_inverse=True)
        cells = slots * n + np.repeat(np.arange(n), np.subtract(cuts[row + 1], cuts[row]))
        returns = np.bincount(cells, np.concatenate([own.moves[span] for own, span in spans]), len(distinct) * n)
        matrices[row] = returns.reshape(-1, n).T @ returns.reshape(-1, n)
    return matrices
