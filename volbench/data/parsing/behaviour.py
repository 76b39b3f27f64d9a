"""Tests that recognise a column by its values, whatever its heading.

Every argument holds values in time order, with NaN at gaps. A bar is one asset's open, high, low and close.
"""

from itertools import combinations

import numpy as np

# The fewest values from which a column is judged.
ENOUGH = 20
# The fields of one asset stand within this many columns of each other.
_REACH = 6


def present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def whole(values: np.ndarray) -> bool:
    values = present(values)
    return bool((values == np.round(values)).all())


def _mean(values: np.ndarray) -> np.ndarray:
    """The mean of each column's finite values; NaN if there are fewer than three."""
    there = np.isfinite(values)
    size = there.sum(axis=0)
    return np.where(there, values, 0).sum(axis=0) / np.where(size >= 3, size, np.nan)


def _logs(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def move(values: np.ndarray) -> float:
    """The mean absolute log return."""
    return float(_mean(np.abs(np.diff(_logs(values)))))


def is_volume(values: np.ndarray) -> bool:
    """Whether the values are large numbers that leap and fall back.

    Electricity prices leap too, but are neither whole numbers nor large.
    """
    steps = np.diff(_logs(values))
    size, counted = len(present(steps)), whole(values)
    if size < ENOUGH - 1 or np.nanmedian(values) < (100 if counted else 2000):
        return False
    leap = np.nanmedian(np.abs(steps))
    reverts = -_mean(steps[1:] * steps[:-1]) / _mean(steps**2) > max(0.2, 1.7 / np.sqrt(size))
    return bool((leap > 0.25 and (counted or reverts)) or (leap > 0.06 and counted and reverts))


def is_code(values: np.ndarray) -> bool:
    """Whether the column repeats one long whole number. A round number does not count, since it may be cash."""
    values = present(values)
    return len(values) >= 4 and values[0] > 1000 and values[0] % 100 != 0 and whole(values) and np.ptp(values) == 0


def is_time(values: np.ndarray, moments: np.ndarray | None) -> bool:
    """Whether the column is a counter, the rows' dates in another notation or, in undated rows, fractional years."""
    steps = present(np.diff(values))
    if len(steps) < 4 or not ((steps >= 0).all() or (steps <= 0).all()) or not steps.any():
        return False
    if len(steps) >= ENOUGH - 1 and whole(values) and (np.abs(steps) == 1).all():
        return True
    if moments is None:
        even = np.abs(steps).max() <= 5 * np.abs(steps).min() and np.abs(steps).max() <= 1
        straight = len(steps) >= ENOUGH - 1 and np.ptp(steps) <= 1e-6 * abs(steps[0])
        return bool(straight or (even and np.nanmin(values) >= 1600 and np.nanmax(values) < 2262))
    days = (moments - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    months = moments.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    year_month = 100 * (1970 + year) + month + 1
    day_of_month = (moments - months) // np.timedelta64(1, "D") + 1
    # Each notation with its tolerance: Unix time, the day counts of R, SAS and spreadsheets, and dates as digits.
    notations = [(days * 86400 * ticks, 86400 * ticks) for ticks in (1, 1e3, 1e6, 1e9)]
    notations += [(days + origin, 1) for origin in (0, 3653, 25569)]
    notations += [(1970 + days / 365.2425, 0.1), (year_month, 0), (100 * year_month + day_of_month, 0)]
    return any(np.nanmax(np.abs(values - expected)) <= error for expected, error in notations)


def are_other_days(values: np.ndarray, moments: np.ndarray | None) -> bool:
    """Whether the values are dates near the rows' own, written as spreadsheet serial numbers or as digits."""
    there = ~np.isnan(values)
    if moments is None or there.sum() < 5 or not whole(values) or np.nanmedian(np.abs(np.diff(values))) < 1:
        return False
    serial = (moments[there] - np.datetime64("1899-12-30")) / np.timedelta64(1, "D")
    year = 1900 + serial / 365.25
    return bool(np.abs(values[there] - serial).max() < 400 or np.abs(values[there] / 10_000 - year).max() < 2)


def hugs(values: np.ndarray, close: np.ndarray) -> bool:
    """Whether a price stays within a few days' moves of `close`, as the other prices of the same day do."""
    if (values < 0).any() or (close < 0).any():
        return False
    return bool(_mean(np.abs(_logs(values) - _logs(close))) <= max(3 * move(close), 0.002))


def coincides(values: np.ndarray, close: np.ndarray) -> bool:
    """Whether a moving price often equals `close` exactly, as a settlement price often equals the last trade."""
    moved = np.abs(np.diff(close)) > 0
    same = values[1:][moved] == close[1:][moved]
    return len(same) >= ENOUGH // 2 and same.mean() >= 0.25 and 2 * moved.sum() > len(present(close))


def is_change(values: np.ndarray, close: np.ndarray) -> bool:
    """Whether the values are the steps or returns of `close`, in any unit."""
    for steps in (np.diff(close), np.diff(_logs(close))):
        both = np.isfinite(steps) & np.isfinite(values[1:])
        a, b = steps[both], values[1:][both]
        if len(a) >= ENOUGH // 2 and a.any() and b.any():
            miss = min(np.abs(b / unit - a).sum() for unit in (1, 100))
            if miss < 0.05 * np.abs(a).sum():
                return True
    return False


def is_adjusted(values: np.ndarray, close: np.ndarray) -> bool:
    """Whether the values are `close` times a factor that seldom changes, as an adjusted close is.

    A factor in the thousands does not count: that is a market capitalisation.
    """
    factor = _logs(values) - _logs(close)
    steps = np.abs(present(np.diff(factor)))
    return len(steps) >= 4 and np.nanmax(np.abs(factor)) < 6 and np.quantile(steps, 0.8) < 0.05 * move(close)


def _cross(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two prices keep crossing, as an open and a close do. Futures of two maturities seldom cross."""
    signs = np.sign(present(first - second))
    signs = signs[signs != 0]
    return len(signs) >= 3 and np.mean(signs[1:] != signs[:-1]) >= 0.2


def _bounds(values: np.ndarray, first: int, second: int) -> list[int]:
    """The columns of the high and the low that enclose columns `first` and `second`, if there are such."""
    inner = values[:, [first, second]]
    near = range(max(0, min(first, second) - _REACH), min(values.shape[1], max(first, second) + _REACH + 1))
    found = []
    for edge, sign in ((inner.max(axis=1), 1), (inner.min(axis=1), -1)):
        room = {at: present(sign * (_logs(values[:, at]) - _logs(edge))) for at in near if at not in (first, second)}
        # Vendors' bars have a few errors, so 3% of the rows may lie outside.
        fit = [at for at, gap in room.items() if at not in found and len(gap) >= 4 and (gap >= 0).mean() >= 0.97]
        fit = [at for at in fit if hugs(values[:, at], edge)]
        if not fit:
            return []
        found.append(min(fit, key=lambda at: room[at].mean()))
    return found


def opens(values: np.ndarray, fewest: int = ENOUGH) -> list[tuple[int, int]]:
    """The pairs of columns that look like an open and a close, the most certain first.

    An open is nearer to the previous close than a close is to the previous open.
    """
    logs, pairs = _logs(values), []
    enough = np.isfinite(logs).sum(axis=0) >= fewest
    for shift in range(1, min(_REACH + 1, values.shape[1])):
        left, right = logs[:, :-shift], logs[:, shift:]
        gaps = _mean(np.abs(left[1:] - right[:-1])), _mean(np.abs(right[1:] - left[:-1]))
        both = enough[:-shift] & enough[shift:]
        pairs += [(gaps[0][at], at, at + shift) for at in np.flatnonzero(both & (gaps[0] < 0.7 * gaps[1])).tolist()]
        pairs += [(gaps[1][at], at + shift, at) for at in np.flatnonzero(both & (gaps[1] < 0.7 * gaps[0])).tolist()]
    return [(first, close) for _, first, close in sorted(pairs) if _cross(values[:, first], values[:, close])]


def bars(values: np.ndarray, fewest: int = ENOUGH) -> dict[int, list[int]]:
    """For the column of each close, the columns of its open, high and low."""
    found: dict[int, list[int]] = {}
    taken: set[int] = set()
    for first, close in opens(values, fewest):
        if not taken & {first, close} and (edges := _bounds(values, first, close)) and not taken & set(edges):
            found[close] = [first, *edges]
            taken |= {first, close, *edges}
    return dict(sorted(found.items()))


def unsettled_bar(values: np.ndarray) -> list[int]:
    """The columns of an open and a close that cannot be told apart, followed by those of their high and low."""
    for first, second in combinations(np.flatnonzero(np.isfinite(values).sum(axis=0) >= ENOUGH // 2).tolist(), 2):
        if _cross(values[:, first], values[:, second]) and (edges := _bounds(values, first, second)):
            return [first, second, *edges]
    return []
