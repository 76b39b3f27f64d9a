"""The search for a GJR margin's maximum, for a series scaled to h[0] = 1: Newton's method with the exact Hessian.

`minimize` will not do: it steps in Python and without this Hessian, and a backtest fits a margin per asset and day.

A point is (omega, weight of good news, weight of bad news, beta). Plain GARCH leaves the third 0.
"""

import numpy as np

from volbench.numerics.garch.loss import derivatives
from volbench.numerics.kernels.jit import kernel
from volbench.numerics.kernels.simd import WIDTH, load, splat, store
from volbench.numerics.search.box_step import box_step

MAX_PERSISTENCE = 1 - 1e-6
MIN_OMEGA = 1e-8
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
# From a warm start, a Newton step that gains less is taken without a look at where it ends.
_LAST_STEP = 1e-5


def cold_starts(squares: np.ndarray, asymmetric: bool) -> np.ndarray:
    """The (k, 4) points of the grid that are worth following."""
    losses = np.zeros((2, WIDTH))
    _score_starts(squares, _ALPHAS, _BETAS, losses)
    scores = losses[0].reshape(_STARTS.shape[:2])
    points, lowest = [], np.inf
    for kind, own in zip(_STARTS.tolist(), scores.tolist(), strict=True):
        lowest = min(lowest, *own)
        if min(own) <= lowest + _REACH:
            alpha, beta = kind[own.index(min(own))]
            points.append([1 - alpha - beta, alpha, alpha * asymmetric, beta])
    return np.array(points)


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
def search(
    segments: np.ndarray,
    days: int,
    asymmetric: bool,
    starts: np.ndarray,
    slack: float,
    lanes: np.ndarray,
    work: np.ndarray,
    best: np.ndarray,
) -> tuple[float, int, bool, bool, float, float]:
    """Fill `best` with the highest maximum that the `starts` lead to. A finite `slack` marks a start as warm.

    Returns the loss, the iterations, whether it converged, whether the long-run variance was held, its lead over the
    next maximum, and Newton's first step in standard errors. If that is more than `slack`, it is the only one.
    """
    trial, x, step = work[12], work[13], work[14]
    lowest, rival, shift, iterations, converged, held = np.inf, np.inf, 0.0, 0, False, False
    share = 0.5 if asymmetric else 1.0
    for start in starts:
        for targeted in (False, True):
            for i in range(4):
                x[i] = start[i]
            loss, decrease, length, merged = np.inf, np.inf, 0.0, False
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
                    if iterations == 1:
                        shift = np.sqrt(2 * decrease)
                        if shift > slack:
                            return loss, iterations, False, False, 0.0, shift
                    apart = abs(x[3] + step[3] - best[3]) + abs(x[1] + step[1] - best[1])
                    if not held and abs(loss - decrease - lowest) < decrease / 2 and apart < 0.15 * (1 - best[3]):
                        merged = True  # On its way to the maximum already found.
                        break
                    if slack < np.inf and decrease < _LAST_STEP:
                        for i in range(4):
                            x[i] += step[i]
                        loss, decrease = loss - decrease, 0.0
                else:
                    length *= 0.3
                if decrease < 1e-8 or length < 1e-10:
                    break
            if not loss < lowest - 1e-7:
                if not merged and loss > lowest + 1e-5:
                    rival = min(rival, loss)
                break
            if targeted or not _drifts(x[0] + share * (x[1] + x[2]), x[3], days):
                if lowest > loss + 1e-5:
                    rival = min(rival, lowest)
                lowest, converged, held = loss, decrease < 1e-3, targeted
                for i in range(4):
                    best[i] = x[i]
                break
            rival = min(rival, loss)
    return lowest, iterations, converged, held, rival - lowest, shift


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
    room = MAX_PERSISTENCE - share * (x[1] + x[2]) - x[3]
    pinned = 0.0 if share == 1.0 else np.inf
    tied = -1.0 if targeted else 0.0
    low[0], low[1], low[2] = 0.0 if targeted else MIN_OMEGA - x[0], -x[1], -x[2]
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
