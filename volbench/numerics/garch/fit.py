"""GARCH(1,1) and GJR margins by Gaussian quasi maximum likelihood.

    h[t + 1] = omega + (alpha + gamma 1[e[t] < 0]) e[t]^2 + beta h[t],    h[0] = mean(e^2)

with omega > 0, alpha >= 0, alpha + gamma >= 0, beta >= 0 and alpha + gamma / 2 + beta < 1.

A first fit searches from a fixed grid. Each refit starts from the last estimate. When the estimate has moved further
in all than its `slack`, the search starts afresh from the grid, in case another local maximum is now higher.

With alpha near 0 and beta near 1, h is a trend from h[0] that fits the window and then runs on toward zero or infinity.
A descent that ends in such a drift is made again with the long-run variance held at the window's.
"""

import hashlib
import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from volbench.numerics.garch.loss import cut_into_segments
from volbench.numerics.garch.newton import MAX_PERSISTENCE, MIN_OMEGA, cold_starts, search
from volbench.numerics.kernels.jit import kernel
from volbench.numerics.kernels.simd import workspace

# These are in standard errors, and were set by experiments/warm_margins.py.
_MOST_SLACK = 1.0  # The slack of the only maximum.
_SLACK_PER_LEAD = 0.2  # The slack for each unit of log-likelihood by which a maximum leads the next.
_WEAR = 0.01  # What a refit uses up, however little it moves.
# A longer first step comes from an extreme day, which may have raised a new maximum.
_LONGEST_STEP = 0.3
_REMEMBERED = 20_000
_remembered: "OrderedDict[tuple[object, ...], GarchFit]" = OrderedDict()


@dataclass(frozen=True)
class GarchFit:
    """One margin, as `fit_garch` returns it.

    omega, alpha, gamma, beta: the estimates. omega is in the square of the series' unit; gamma is 0 in plain GARCH.
    first: h[0], the mean of the squared residuals.
    loglik: the Gaussian log-likelihood, with its constant.
    converged, iterations: whether Newton's method came to rest, and its steps from all starts.
    boundary: the constraints that bind: "omega", "alpha", "gamma" (alpha + gamma = 0), "beta", "persistence", and
        "drift" (omega is set so that the long-run variance is the window's).
    slack: how far, in standard errors, refits may move from this estimate before one searches afresh.

    >>> fit = fit_garch(np.tile([0.5, -0.5, 0.5, -0.5, 2.0, -2.0, 2.0, -2.0], 50))
    >>> fit.first, fit.gamma, fit.converged
    (2.125, 0.0, True)
    """

    omega: float
    alpha: float
    gamma: float
    beta: float
    first: float
    loglik: float
    converged: bool
    iterations: int
    boundary: tuple[str, ...]
    slack: float = 0.0


def fit_garch(residuals: np.ndarray, *, asymmetric: bool = False, start: GarchFit | None = None) -> GarchFit:
    """Fit one series. The answer depends on the arguments alone, and is remembered for the next model that asks.

    residuals: (days,), in any unit. If they are all zero, or one is not finite, `FloatingPointError` is raised.
    asymmetric: whether to fit GJR.
    start: the fit to an earlier window of the series, of which the four estimates and `slack` are read.

    >>> import volbench.testing
    >>> series = volbench.testing.simulate_returns(1001).to_numpy()[:, 0]
    >>> warm, cold = fit_garch(series[1:], start=fit_garch(series[:-1])), fit_garch(series[1:])
    >>> abs(warm.loglik - cold.loglik) < 1e-6, warm.iterations < cold.iterations
    (True, True)
    """
    series = np.ascontiguousarray(residuals, dtype=float)
    start = start if start and start.slack > 0 else None
    begun = (start.omega, start.alpha, start.gamma, start.beta, start.slack) if start else ()
    key = (hashlib.sha1(series.data, usedforsecurity=False).digest(), asymmetric, *begun)
    if (fit := _remembered.get(key)) is None:
        fit = _remembered[key] = _fit(series, asymmetric, start)
        if len(_remembered) > _REMEMBERED:
            _remembered.popitem(last=False)
    return fit


def garch_variances(residuals: np.ndarray, parameters: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The (days + 1, n) variances of n margins: row t is that of day t given the days before, and the last tomorrow's.

    residuals: (days, n).
    parameters: (4, n), the rows omega, alpha, gamma and beta.
    first: each margin's h[0], (n,) or one number, in the square of the residuals' unit.

    >>> garch_variances(np.array([[2.0], [-2.0]]), np.array([[0.5], [0.25], [0.25], [0.5]]), np.ones(1)).tolist()
    [[1.0], [2.0], [3.5]]
    """
    days, n = residuals.shape
    if np.shape(parameters) != (4, n):
        raise ValueError(f"the parameters of {n} margins have the shape {(4, n)}, not {np.shape(parameters)}")
    variances = np.empty((days + 1, n))
    variances[0] = first
    _variances(np.array(residuals, dtype=float, order="C"), np.array(parameters, dtype=float, order="C"), variances)
    return variances


def _fit(series: np.ndarray, asymmetric: bool, start: GarchFit | None) -> GarchFit:
    days, first = len(series), float(series @ series) / len(series)
    if not 0 < first < np.inf:
        raise FloatingPointError("a series is zero throughout the window, or not finite")
    segments = cut_into_segments(series, first, asymmetric)

    def descend(starts: np.ndarray, slack: float) -> GarchFit:
        x, longest = np.zeros(4), min(slack, _LONGEST_STEP) if slack < np.inf else slack
        loss, iterations, converged, targeted, lead, shift = search(
            segments, days, asymmetric, starts, longest, workspace(14), np.empty((15, 4)), x
        )
        omega, up, down, beta = x.tolist()
        down = down if asymmetric else up
        if targeted and up + down <= 1e-12:  # The variance is constant, whatever beta is.
            omega, beta = 1.0, 0.0
        on_bound = {
            "omega": omega <= MIN_OMEGA * (1 + 1e-6),
            "alpha": up <= 1e-12,
            "gamma": asymmetric and down <= 1e-12,
            "beta": beta <= 1e-9,
            "persistence": (up + down) / 2 + beta >= MAX_PERSISTENCE - 1e-12,
            "drift": targeted,
        }
        boundary = tuple(name for name, bound in on_bound.items() if bound)
        left = slack - shift - _WEAR if slack < np.inf else min(_MOST_SLACK, _SLACK_PER_LEAD * lead)
        # With dynamics as weak as these, the step does not tell how much the likelihood has changed.
        weak = targeted or not converged or up + down <= 1e-12 or beta <= 1e-9
        left = 0.0 if weak or not left > 0 else round(left, 3)
        loglik = -loss - 0.5 * days * math.log(2 * math.pi * first)
        return GarchFit(omega * first, up, down - up, beta, first, loglik, converged, iterations, boundary, left)

    if start and (point := _as_point(start, first, asymmetric)):
        followed = descend(np.array([point]), min(float(start.slack), _MOST_SLACK))
        if followed.slack:
            return followed
    return descend(cold_starts(series * series / first, asymmetric), np.inf)


def _as_point(fit: GarchFit, first: float, asymmetric: bool) -> list[float] | None:
    """The estimates as a start for a series with this mean square, unless they break the constraints."""
    up, down = fit.alpha, fit.alpha + fit.gamma * asymmetric
    if not (min(fit.omega, up, down, fit.beta) >= 0 and (up + down) / 2 + fit.beta < 1):
        return None
    return [max(fit.omega / first, MIN_OMEGA), up, down * asymmetric, fit.beta]


@kernel
def _variances(residuals: np.ndarray, parameters: np.ndarray, variances: np.ndarray) -> None:
    """Fill `variances` from its first row. The news has a pass of its own, so that a day waits for one operation."""
    for i in range(residuals.shape[1]):
        omega, alpha, gamma, beta = parameters[0, i], parameters[1, i], parameters[2, i], parameters[3, i]
        for t in range(len(residuals)):
            e = residuals[t, i]
            variances[t + 1, i] = omega + (alpha * e + gamma * min(e, 0.0)) * e
        h = variances[0, i]
        for t in range(1, len(variances)):
            h = variances[t, i] = variances[t, i] + beta * h
