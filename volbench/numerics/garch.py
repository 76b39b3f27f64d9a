"""GARCH(1,1) and GJR margins by Gaussian quasi maximum likelihood.

    h[t + 1] = omega + (alpha + gamma 1[e[t] < 0]) e[t]^2 + beta h[t],    h[0] = mean(e^2)

with omega > 0, alpha >= 0, alpha + gamma >= 0, beta >= 0 and alpha + gamma / 2 + beta < 1.

A fit is Newton's method with the exact Hessian from a fixed grid. It takes no warm start, so its answer depends on the
window alone and every model that needs it can share it.

With alpha near 0 and beta near 1, h is a trend from h[0] that fits the window and then runs on toward zero or infinity.
A descent that ends in such a drift is made again with the long-run variance held at the window's.
"""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from volbench.numerics.garch_loss import cut_into_segments, derivatives
from volbench.numerics.jit import kernel
from volbench.numerics.newton import box_step
from volbench.numerics.simd import WIDTH, load, splat, store, workspace

_MAX_PERSISTENCE = 1 - 1e-6
_MIN_OMEGA = 1e-8
# Starts as (alpha, beta), one row for each kind of maximum that returns show. The best of each row is a candidate.
# There are as many as lanes, so that one pass scores them all.
_STARTS = np.array(
    [
        [[0.04, 0.95], [0.06, 0.925], [0.09, 0.89], [0.15, 0.83]],
        [[0.05, 0.75], [0.12, 0.70], [0.12, 0.80], [0.25, 0.60]],
        [[0.05, 0.10], [0.15, 0.10], [0.40, 0.20], [0.80, 0.10]],
        [[0.002, 0.997], [0.008, 0.99], [0.02, 0.978], [0.03, 0.965]],
    ]
)
_ALPHAS, _BETAS = _STARTS.reshape(WIDTH, 2).T.copy()
# A candidate this far below the best start, in log-likelihood, is not followed.
_REACH = 20.0
_REMEMBERED = 20_000
_remembered: "OrderedDict[bytes, GarchFit]" = OrderedDict()


@dataclass(frozen=True)
class GarchFit:
    """One margin. `first` is h[0].

    `boundary` names the constraints that bind: "omega", "alpha", "gamma" (alpha + gamma = 0), "beta", "persistence",
    and "drift" (omega is set so that the long-run variance is the window's).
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


def fit_garch(residuals: np.ndarray, *, asymmetric: bool = False) -> GarchFit:
    """Fit one series; GJR if `asymmetric`. Answers are remembered by the content of the series."""
    series = np.ascontiguousarray(residuals, dtype=float)
    key = hashlib.sha1(series.data, usedforsecurity=False).digest() + bytes([asymmetric])
    if (fit := _remembered.get(key)) is None:
        fit = _remembered[key] = _fit(series, asymmetric)
        if len(_remembered) > _REMEMBERED:
            _remembered.popitem(last=False)
    return fit


def garch_variances(residuals: np.ndarray, parameters: np.ndarray, first: np.ndarray) -> np.ndarray:
    """(days + 1, n) variances for (days, n) residuals, from the (4, n) rows omega, alpha, gamma and beta."""
    days, n = residuals.shape
    if np.shape(parameters) != (4, n):
        raise ValueError(f"the parameters of {n} margins have the shape {(4, n)}, not {np.shape(parameters)}")
    variances = np.empty((days + 1, n))
    variances[0] = first
    _variances(np.array(residuals, dtype=float, order="C"), np.array(parameters, dtype=float, order="C"), variances)
    return variances


def _fit(series: np.ndarray, asymmetric: bool) -> GarchFit:
    first = float(series @ series) / len(series)
    if not 0 < first < np.inf:
        raise FloatingPointError("a series is zero throughout the window, or not finite")
    squares, x, losses = series * series / first, np.zeros(4), np.zeros((2, WIDTH))
    _score_starts(squares, _ALPHAS, _BETAS, losses)
    segments = cut_into_segments(squares, np.copysign(squares, -series) if asymmetric else None)
    loss, iterations, converged, targeted = _search(
        segments, len(series), asymmetric, _STARTS, losses[0], workspace(14), np.empty((15, 4)), x
    )
    omega, up, down, beta = x.tolist()
    down = down if asymmetric else up
    if targeted and up + down <= 1e-12:  # The variance is constant, whatever beta is.
        omega, beta = 1.0, 0.0
    on_bound = {
        "omega": omega <= _MIN_OMEGA * (1 + 1e-6),
        "alpha": up <= 1e-12,
        "gamma": asymmetric and down <= 1e-12,
        "beta": beta <= 1e-9,
        "persistence": (up + down) / 2 + beta >= _MAX_PERSISTENCE - 1e-12,
        "drift": targeted,
    }
    loglik = -loss - 0.5 * len(series) * float(np.log(2 * np.pi * first))
    boundary = tuple(name for name, bound in on_bound.items() if bound)
    return GarchFit(omega * first, up, down - up, beta, first, loglik, converged, iterations, boundary)


@kernel
def _variances(residuals: np.ndarray, parameters: np.ndarray, variances: np.ndarray) -> None:
    for i in range(residuals.shape[1]):
        omega, alpha, gamma, beta, h = (
            parameters[0, i],
            parameters[1, i],
            parameters[2, i],
            parameters[3, i],
            variances[0, i],
        )
        for t in range(len(residuals)):
            e = residuals[t, i]
            h = omega + alpha * e * e + gamma * min(e, 0.0) * e + beta * h
            variances[t + 1, i] = h


@kernel
def _score_starts(squares: np.ndarray, alphas: np.ndarray, betas: np.ndarray, losses: np.ndarray) -> None:
    """Row 0 of `losses` gets the loss of each start, with omega set for a unit variance. Row 1 is for working."""
    alpha, beta = load(alphas, 0), load(betas, 0)
    omega, h = 1.0 - alpha - beta, splat(1.0)
    for begin in range(0, len(squares), 48):
        product, total = splat(1.0), splat(0.0)
        for square in squares[begin : begin + 48]:
            total += square / h
            product *= h
            h = (omega + alpha * square) + beta * h
        store(losses, 0, load(losses, 0) + 0.5 * total)
        store(losses, 1, product)
        for lane in range(WIDTH):
            losses[0, lane] += 0.5 * np.log(losses[1, lane])


@kernel
def _search(
    segments: np.ndarray,
    days: int,
    asymmetric: bool,
    starts: np.ndarray,
    scores: np.ndarray,
    lanes: np.ndarray,
    work: np.ndarray,
    best: np.ndarray,
) -> tuple[float, int, bool, bool]:
    """Fill `best` with (omega, weight of good news, weight of bad news, beta). Plain GARCH leaves the third 0.

    Returns the loss, the iterations, whether it converged, and whether the long-run variance was held.
    """
    trial, x, step = work[12], work[13], work[14]
    lowest, lowest_start, iterations, all_well, held = np.inf, np.inf, 0, False, False
    share = 0.5 if asymmetric else 1.0
    for kind in range(len(starts)):
        score, alpha, beta = np.inf, 0.0, 0.0
        for k in range(starts.shape[1]):
            if scores[kind * starts.shape[1] + k] < score:
                score, alpha, beta = scores[kind * starts.shape[1] + k], starts[kind, k, 0], starts[kind, k, 1]
        lowest_start = min(lowest_start, score)
        if score > lowest_start + _REACH:
            continue
        for targeted in (False, True):
            x[0], x[1], x[2], x[3] = 1 - alpha - beta, alpha, alpha if asymmetric else 0.0, beta
            loss, decrease, length = np.inf, np.inf, 0.0
            for _ in range(500):
                for i in range(4):
                    trial[i] = x[i] + length * step[i] if length else x[i]
                mean, tilt = share * (trial[1] + trial[2]), 0.5 * (trial[2] - trial[1])
                value = derivatives(segments, trial[0], mean, tilt, trial[3], lanes, work)
                if value < loss:
                    for i in range(4):
                        x[i] = trial[i]
                    loss, length, iterations = value, 1.0, iterations + 1
                    decrease = _newton_step(work, x, share, targeted, step)
                    apart = abs(x[3] + step[3] - best[3]) + abs(x[1] + step[1] - best[1])
                    if not held and abs(loss - decrease - lowest) < decrease / 2 and apart < 0.15 * (1 - best[3]):
                        break  # On its way to the maximum already found.
                else:
                    length *= 0.3
                if decrease < 1e-8 or length < 1e-10:
                    break
            if not loss < lowest - 1e-7:
                break
            if targeted or not _drifts(x[0] + share * (x[1] + x[2]), x[3], days):
                lowest, all_well, held = loss, decrease < 1e-3, targeted
                for i in range(4):
                    best[i] = x[i]
                break
    return lowest, iterations, all_well, held


@kernel
def _drifts(inflow: float, beta: float, days: int) -> bool:
    """Whether h[t + 1] = inflow + beta h[t], from h[0] = 1, has yet to halve or double when the window ends."""
    limit = inflow / (1 - beta)
    reached = limit + beta**days * (1 - limit)
    return not reached / 2 <= limit <= 2 * reached


@kernel
def _newton_step(work: np.ndarray, x: np.ndarray, share: float, targeted: bool, step: np.ndarray) -> float:
    """The constraints are a box once the last coordinate is the persistence, or beta if that nears zero.

    If `targeted`, omega gives up whatever the persistence gains.
    """
    hessian, gradient, low, high = work[5:9], work[9], work[10], work[11]
    room = _MAX_PERSISTENCE - share * (x[1] + x[2]) - x[3]
    pinned = 0.0 if share == 1.0 else np.inf
    tied = -1.0 if targeted else 0.0
    low[0], low[1], low[2] = 0.0 if targeted else _MIN_OMEGA - x[0], -x[1], -x[2]
    high[0], high[1], high[2] = 0.0 if targeted else np.inf, np.inf, pinned
    decrease = 0.0
    for form in range(2):
        paid = share if form == 0 else 0.0  # What beta gives up for each unit of a news weight.
        low[3], high[3] = (-np.inf, max(room, 0.0)) if form == 0 else (-x[3], np.inf)
        owed = tied * (share - paid)
        basis = ((1.0, 0.0, 0.0, 0.0), (owed, share, -0.5, -paid), (owed, share, 0.5, -paid), (tied, 0.0, 0.0, 1.0))
        for i in range(4):
            gradient[i] = 0.0
            for j in range(4):
                gradient[i] += basis[i][j] * work[4, j]
                hessian[i, j] = 0.0
                for k in range(16):
                    hessian[i, j] += basis[i][k // 4] * work[k // 4, k % 4] * basis[j][k % 4]
        decrease, damping = box_step(hessian, gradient, low, high, step), 1e-4
        while decrease < 0 and damping < 1e12:
            for i in range(4):
                hessian[i, i] += damping * (abs(hessian[i, i]) + 1.0)
            decrease, damping = box_step(hessian, gradient, low, high, step), 3 * damping
        step[3] -= paid * (step[1] + step[2])
        if x[3] + step[3] >= 0:
            break
    rise = share * (step[1] + step[2]) + step[3]
    step[0] += tied * rise
    if rise > room + 1e-14:  # Both limits of beta are in the way: stop at the one on persistence.
        part = max(room, 0.0) / rise
        decrease *= part
        for i in range(4):
            step[i] *= part
    return decrease
