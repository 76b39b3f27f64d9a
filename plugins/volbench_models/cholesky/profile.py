"""Where a scalar, targeted CH model has rival maxima, from a scan of its likelihood along b.

For a given b the loss is close to a parabola in the response. Two evaluations give its lowest value and the slope of
that value along b, and cubics join those of neighbouring b.
"""

from collections.abc import Callable

import numpy as np

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_GRID = (-0.95, -0.85, -0.5, 0.1, 0.6, 0.86, 0.96, 0.992)
# A maximum further below the best, in log-likelihood, is left for a later scan.
_REACH = 8.0
# Values of artanh b this close to that of the highest maximum count as the same maximum.
_ALIKE = 0.2
_T = np.linspace(0, 1, 8, endpoint=False)
_HERMITE = np.array([(1 + 2 * _T) * (1 - _T) ** 2, _T * (1 - _T) ** 2, _T**2 * (3 - 2 * _T), _T**2 * (_T - 1)])


def rival_starts(objective: Objective, leader: np.ndarray) -> list[np.ndarray]:
    """Starts (response, b) near the maxima other than `leader`."""
    response, curvature, scan = max(float(leader[0]), 0.1), np.nan, []
    for b in _GRID:
        if found := _best_response(objective, response, b, curvature):
            *point, curvature = found
            scan.append((np.arctanh(b), *point))
            response = min(max(point[0], 0.05), 0.95) if b > 0 else response
    if len(scan) < 2:
        return [np.array([response, b]) for b in _GRID]
    memories, responses, values, slopes = np.array(scan).T
    widths = np.diff(memories)
    ends = np.column_stack([values[:-1], slopes[:-1] * widths, values[1:], slopes[1:] * widths])
    curve = np.append(ends @ _HERMITE, values[-1])
    places = np.append(memories[:-1, None] + widths[:, None] * _T, memories[-1])
    beside = np.concatenate([[np.inf], curve, [np.inf]])
    lows = places[(curve < beside[:-2]) & (curve <= beside[2:]) & (curve < curve.min() + _REACH)]
    taken = min(np.arctanh(leader[1]), memories[-1]) if leader[0] > 0 else np.inf
    starts = [(np.interp(at, memories, responses), at) for at in lows if abs(taken - at) > _ALIKE]
    return [np.array([response, np.tanh(at)]) for response, at in starts if response > 0]


def _best_response(objective: Objective, first: float, b: float, curvature: float) -> tuple[float, ...] | None:
    """The best response for b, the loss there, its slope over artanh b, and the curvature over the response."""
    _, before = objective(np.array([first, b]))
    step = abs(before[0]) / curvature if curvature > 0 else 0.05
    second = first - np.copysign(min(max(step, 0.005), 0.3), before[0])
    second = min(max(second, first / 4), (first + 3) / 4) if first < 1 else 0.95
    value, after = objective(np.array([second, b]))
    change = (after - before) / (second - first)
    if not np.isfinite(value + change.sum()):
        return None
    best = min(max(second - after[0] / change[0], 0.0), 1.0) if change[0] > 0 else second
    shift = best - second
    slope = (after[1] + shift * change[1]) * (1 - b**2) if best > 0 else 0.0
    return best, value + shift * (after[0] + shift * change[0] / 2), slope, change[0]
