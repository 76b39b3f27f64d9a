"""Returns that a wrong price explains better than a market does: jumps, and spikes that come back.

A real crash comes with other large moves: on the days around it, or in other series on the same day. The latter are
called its company here. A split or a mistyped price has neither. The thresholds are set so that the market crashes of
2008 and 2020 raise no doubt; docs/doubts.md has the counts.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from volbench.api.wording import day
from volbench.data.doubt_policy import Doubt

# A usual move is the mean absolute return of the _AROUND nearest days, or of the _NEAREST if that is larger.
_AROUND, _NEAREST = 20, 6
# The thresholds of a jump, in usual moves: for a split's factor, for a factor beyond _ANY_FACTOR, and for any other.
# Beyond the last, a move is suspect even if it has company.
_JUMP, _FAR, _BEYOND_MARKETS = 10, 20, 35
# A move has company if another series moves by a third as many of its own usual moves.
_COMPANY = 3
# That other series counts in full only if it is at least half as volatile.
_CALMER = 2
# With so many other series, their median stands for the market.
_MARKET = 10
_SPLITS = np.log([2 / 3, 1 / 2, 1 / 3, 1 / 4, 2, 3, 4])
_ANY_FACTOR = np.log(4)
# The smallest jump. In the last row its thresholds are lower, because no later row can yet reveal a spike.
_LAST_ROW = np.log(1.2)
# A spike is reversed within so many rows, to within this share of its size.
_LONGEST_SPIKE, _LEFT_OVER = 5, 0.35
# The thresholds of a spike, in usual moves: in general, and if the next row reverses it to within a tenth.
_SPIKE, _SHARP_SPIKE = 13, 8
# Median sizes of a return, as a share of the price, that tell percent from decimals where the unit is not stated.
_ORDINARY = (0.0005, 0.05)
# To weigh changes and returns as each other's company, the median change counts as this share of a price.
_TYPICAL_SHARE = 0.005


def wrong_prices(returns: pd.DataFrame, whole: float | None, log: bool | None, changes: np.ndarray) -> list[Doubt]:
    """A doubt for each jump and spike.

    `whole` is the return that stands for 100%, and `log` says whether these are log returns. Each is None if unknown.
    Neither holds for the series that `changes` marks, which are in differences and so no shares of a price.
    """
    values, found = returns.to_numpy(), dict[tuple[int, int], Doubt]()
    returned: set[tuple[int, int]] = set()
    whole = whole or _likely_whole(values[:, ~changes])
    if whole is None or (values[:, ~changes] < -whole).any():
        log = True
    shares = values / np.where(changes, _typical(values[:, changes]) / _TYPICAL_SHARE or 1, whole or 1)
    for as_log in (False, True) if log is None else (log,):
        moves = shares if as_log else np.where(changes, shares, np.log1p(shares.clip(-1 + 1e-15)))
        for column, name in enumerate(returns.columns):
            for kind, row, back, size in _suspects(
                moves, column, whole is not None and not changes[column], changes[column]
            ):
                date, there = day(returns.index[row]), values[row, column]
                evidence = f"{name} returns {there:+.4g} on {date}, {size:,.0f} times its usual move"
                if back is None:
                    evidence += ", like an unadjusted split or a wrong price."
                else:
                    returned.add((back, column))
                    when = day(returns.index[back])
                    evidence += f", and {values[back, column]:+.4g} on {when}, like a wrong price."
                span = () if back is None else tuple(map(day, returns.index[row : back + 1]))
                found.setdefault((row, column), Doubt(kind, name, date, evidence, span=span))
    return [found[place] for place in sorted(found) if place not in returned]


def usual_sizes(moves: np.ndarray, row: int) -> np.ndarray:
    """Each series' mean absolute move over the rows before this one. NaN if it has hardly moved."""
    sizes = np.nan_to_num(np.abs(moves[max(row - _AROUND, 0) : row]))
    days = np.count_nonzero(sizes, axis=0)
    return sizes.sum(axis=0) / np.where(days >= _NEAREST, days, np.nan)


def _typical(values: np.ndarray) -> float:
    sizes = np.abs(values[-500:])
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0


def _likely_whole(values: np.ndarray) -> float | None:
    typical = _typical(values)
    return next((whole for whole in (1.0, 100.0) if _ORDINARY[0] <= typical / whole < _ORDINARY[1]), None)


def _suspects(
    moves: np.ndarray, column: int, in_unit: bool, differenced: bool
) -> Iterator[tuple[str, int, int | None, float]]:
    """For each suspect move: its kind, its row, the row that reverses a spike, and its size in usual moves."""
    # A price of a few cents stands still between large ticks, so the still days do not count.
    rows = np.flatnonzero(np.abs(moves[:, column]) > 0)
    if len(rows) <= _AROUND:
        return
    own = moves[rows, column]
    sizes = np.abs(own)
    overall, explained = np.median(sizes), -1
    # No usual move is below the overall one, and only a large share of a price can be a sharp spike or a jump.
    least = np.where(in_unit & (sizes <= _LAST_ROW), _SPIKE, _SHARP_SPIKE) * overall
    for at in np.flatnonzero(sizes > least).tolist():
        if at <= explained:
            continue
        later = own[at + 1 : at + 1 + _LONGEST_SPIKE]
        left = np.abs(own[at] + later) / np.maximum(sizes[at], np.abs(later))
        if len(left) and left.min() < _LEFT_OVER:
            back = at + 1 + int(left.argmin())
            size = min(sizes[at], sizes[back]) / _usual(sizes, at, back, overall)
            sharp = back == at + 1 and left[0] < 0.1 and (differenced or (in_unit and sizes[at] > _LAST_ROW))
            if size > (_SHARP_SPIKE if sharp else _SPIKE) and _alone(moves, rows[at], column, size):
                explained = back
                yield "spike", rows[at], rows[back], size
                continue
        if in_unit and sizes[at] <= _LAST_ROW:
            continue
        usual = _usual(sizes, at, at, overall)
        split = np.abs(own[at] - _SPLITS).min() < min(0.02 + 3 * usual, 0.07)
        if not in_unit:
            needed: float = _SHARP_SPIKE if differenced and rows[at] == len(moves) - 1 else _BEYOND_MARKETS
        elif rows[at] == len(moves) - 1:
            # Markets fall further than they rise, and a fall by a third is as likely a crash as a split.
            needed = _SHARP_SPIKE if own[at] > 0 else _JUMP if split and sizes[at] > np.log(1.8) else _SPIKE
        elif split:
            needed = _JUMP
        else:
            needed = _FAR if sizes[at] > _ANY_FACTOR else _BEYOND_MARKETS
        if (size := sizes[at] / usual) > needed and _alone(moves, rows[at], column, size):
            yield "jump", rows[at], None, size
        elif in_unit and rows[at] == len(moves) - 1 and (net := _lone_rise(moves, column)) > _SHARP_SPIKE:
            yield "jump", rows[at], None, net


def _lone_rise(moves: np.ndarray, column: int) -> float:
    """The last return in usual moves, both net of the market, which dominates in turmoil. 0 if it has company."""
    recent = moves[-_AROUND - 1 :]
    others = np.delete(recent, column, axis=1)
    others = others[:, ~np.isnan(others).any(axis=0)]
    if others.shape[1] < _MARKET or recent[-1, column] < 2 * np.quantile(others[-1], 0.95, method="higher"):
        return 0
    net = np.nan_to_num(recent[:, column] - np.median(others, axis=1))
    return net[-1] / _usual(np.abs(net), _AROUND, _AROUND, np.nanmedian(np.abs(moves[:, column])) or np.inf)


def _usual(sizes: np.ndarray, at: int, back: int, overall: float) -> float:
    places = np.arange(max(at - _AROUND, 0), min(back + _AROUND + 1, len(sizes)))
    places = places[(places != at) & (places != back)]
    around = sizes[places[np.argsort(np.abs(2 * places - at - back), kind="stable")[:_AROUND]]]
    # Each mean leaves out its largest move, which may be another wrong price.
    return max(overall, *((part.sum() - part.max()) / (len(part) - 1) for part in (around, around[:_NEAREST])))


def _alone(moves: np.ndarray, row: int, column: int, size: float) -> bool:
    # A small move in a very calm series, such as a pegged currency, is no company for a move many times as large.
    sizes = np.abs(moves[row])
    others = np.delete(np.minimum(sizes / usual_sizes(moves, row), _CALMER * size * sizes / sizes[column]), column)
    others = others[~np.isnan(others)]
    # Among hundreds of series a few always move far, so the largest twentieth is no company.
    company = np.quantile(others, 0.95, method="higher") if len(others) else 0
    return bool(size > min(_COMPANY * company, _BEYOND_MARKETS))
