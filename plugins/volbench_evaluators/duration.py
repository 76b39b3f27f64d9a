"""Tests on the days between hits, which have no memory if VaR is right.

Christoffersen and Pelletier (2004), "Backtesting value-at-risk: a duration-based approach", fit a Weibull law with
survival exp(-(a d)^b) and test b = 1. Haas (2005), "Improved duration-based backtesting of value-at-risk", uses the
same survival function on whole days.
"""

from collections.abc import Iterator

import numpy as np

import volbench as vb
from volbench_evaluators._inference import bernoulli_loglik, chi_squared, small_sample_note, uniform_hits_note

_LOG_SHAPES = (-7.0, 7.0)


class Duration(vb.Evaluator):
    """Do hits come in clusters? A Weibull `shape` below 1 says so.

    `lr` is the continuous test, as in rugarch. Days are whole numbers, so it rejects a correct model too often once
    hits are frequent; `discrete` does not.
    """

    name = "duration"
    declares = ()

    def evaluate(self, case: vb.Case) -> Iterator[vb.Score]:
        days = np.flatnonzero(case.hit) + 1
        gaps = np.diff(days)
        reason = uniform_hits_note(case) or ("needs at least 3 hits" if len(days) < 3 else None)
        if reason:
            yield from (vb.Score(metric, None, note=reason) for metric in ("lr", "shape", "discrete"))
            return
        note, first, last = small_sample_note(case), days[0], len(case.var) - days[-1]
        # The spells before the first hit and after the last are censored: they lasted at least this long.
        censored = np.array([first if first > 1 else 0, last])
        if gaps.min() >= max(gaps.max(), censored.max()):
            reason = "the hits are evenly spaced, so the Weibull likelihood has no maximum"
            yield from (vb.Score(metric, None, note=reason) for metric in ("lr", "shape"))
        else:
            shape, statistic = _continuous(gaps, censored[censored > 0])
            yield chi_squared("lr", statistic, 1, note)
            yield vb.Score("shape", shape)
        quiet = np.array([first - 1, last])
        yield chi_squared("discrete", _discrete(gaps, quiet[quiet > 0]), 1, note)


def _continuous(gaps: np.ndarray, censored: np.ndarray) -> tuple[float, float]:
    """The shape and its likelihood ratio. Given the shape, the scale has a closed form."""
    from scipy.optimize import minimize_scalar

    logs = np.log(np.concatenate([gaps, censored]))
    logs -= logs.max()  # The ratio does not depend on the unit, and powers cannot overflow in this one.
    complete = logs[: len(gaps)].sum()

    def cost(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return len(gaps) * (np.log(np.exp(shape * logs).sum()) - log_shape) - shape * complete

    best = minimize_scalar(cost, bounds=(_LOG_SHAPES[0], 20.0), method="bounded", options={"xatol": 1e-8})
    return float(np.exp(best.x)), 2 * (cost(0.0) - best.fun)


def _discrete(gaps: np.ndarray, quiet: np.ndarray) -> float:
    """The likelihood ratio against the geometric law. `quiet` holds the days without a hit at either end."""
    from scipy.optimize import minimize

    lengths, counts = np.unique(gaps, return_counts=True)
    trials = int(gaps.sum() + quiet.sum())
    unit = trials / len(gaps)
    # A gap of one day has no earlier day to survive: `later` switches that term off.
    later = lengths > 1
    ends, starts, spells = np.log(lengths / unit), np.log(np.maximum(lengths - 1, 1) / unit), np.log(quiet / unit)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        shape = np.exp(point[1])
        end, start, spell = (np.exp(np.minimum(point[0] + shape * x, 200.0)) for x in (ends, starts, spells))
        start *= later
        mass = np.maximum(-np.expm1(start - end), 1e-300)
        by_end, by_start = counts * end * (1 - mass) / mass, -counts * start / mass
        value = counts @ (np.log(mass) - start) - spell.sum()
        by_scale = by_end.sum() + by_start.sum() - spell.sum()
        return -value, -np.array([by_scale, shape * (by_end @ ends + by_start @ starts - spell @ spells)])

    geometric = np.log(-np.log1p(-1 / unit) * unit)
    with np.errstate(over="ignore", invalid="ignore"):
        best = minimize(cost, [geometric, 0.0], jac=True, method="SLSQP", bounds=[(-50, 50), _LOG_SHAPES], tol=1e-10)
    return 2 * (-best.fun - bernoulli_loglik(len(gaps), trials))
