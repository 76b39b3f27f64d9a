"""The least variance of weights that sum to one and lie between two bounds.

The primal active-set method (Nocedal and Wright 2006, section 16.5): hold some weights at a bound, and move the free
ones toward their optimum until one meets a bound. At the optimum, release the held weight that gains the most. The
Cholesky factor of the free assets' covariance gains or loses one asset a step, so a step costs n^2 and not n^3.
"""

import numpy as np

import volbench as vb
from volbench import numerics

# Added to each variance, as a share of it, so that a matrix that is singular to rounding has a factor.
_RIDGE = 1e-14
# A marginal variance counts as equal to the free assets' within this share of the portfolio's variance, plus rounding.
_TOLERANCE = 1e-10
_ROUNDING = 2e-15
# A step on an ill-conditioned matrix misses the optimum a little, and the next one mends that.
_REFINEMENTS = 3


def bounded_weights(covariances: np.ndarray, low: float, high: float) -> np.ndarray:
    """(days, n) weights from `low` to `high` for (days, n, n) covariances. It needs low <= 0 and n high >= 1."""
    # One type of array, so that the kernel is compiled once.
    matrices = np.ascontiguousarray(covariances, dtype=float).view()
    matrices.flags.writeable = False
    weights = np.empty(matrices.shape[:2])
    if not _solve_days(matrices, float(low), float(high), weights):
        raise vb.InputError(
            "no least variance within the limits on the weights was found, since the covariance forecast is not "
            "positive definite. Use a longer window, or a model with shrinkage."
        )
    return weights


@numerics.kernel
def _solve_days(matrices: np.ndarray, low: float, high: float, weights: np.ndarray) -> bool:
    n = matrices.shape[1]
    factor, work, free = np.empty((n, n)), np.empty((4, n)), np.empty(n, np.int64)
    solved = True
    for day in range(len(matrices)):
        solved = solved and _solve(matrices[day], low, high, weights[day], factor, free, work)
    return solved


@numerics.kernel
def _solve(
    h: np.ndarray, low: float, high: float, w: np.ndarray, factor: np.ndarray, free: np.ndarray, work: np.ndarray
) -> bool:
    """`free` lists all assets: first the `size` free ones, in the order of the factor, and then the held ones."""
    n, size, refined = len(w), 0, 0
    marginal, step, ones, sigma = work[0], work[1], work[2], work[3]
    for i in range(n):
        if not 0 < h[i, i] < np.inf:
            return False
        sigma[i] = np.sqrt(h[i, i])
    wanted = _start(sigma, low, high, w, free)
    # A constant added to every entry changes no step that sums to zero, and keeps the factor well conditioned where
    # some portfolio has next to no variance.
    shift = np.inf
    for i in range(n):
        shift = min(shift, h[i, i])
    for _ in range(100 + 50 * n):
        while size < wanted:
            _append(h, shift, factor, free, size, step)
            size += 1
        for i in range(n):
            marginal[i] = _RIDGE * h[i, i] * w[i]
        for i in range(n):
            if w[i] != 0:
                _add(marginal, w[i], h[i])
        variance = spread = 0.0
        for i in range(n):
            variance += w[i] * marginal[i]
            spread += abs(w[i]) * sigma[i]
        if not abs(variance) < np.inf:
            return False
        # The calmest free asset's marginal variance has the least rounding error.
        anchor = free[0]
        for k in range(size):
            anchor = free[k] if sigma[free[k]] < sigma[anchor] else anchor
        settled, best, gain = True, -1, 0.0
        for k in range(n):
            i = free[k]
            excess = marginal[i] - marginal[anchor]
            slack = _TOLERANCE * abs(variance) + _ROUNDING * spread * (sigma[i] + sigma[anchor])
            pull = excess if w[i] == high else -excess
            if k < size:
                settled = settled and abs(excess) <= slack
            elif pull > slack and pull / sigma[i] > gain:
                best, gain = k, pull / sigma[i]
        if settled or refined == _REFINEMENTS:
            if best < 0:
                return True
            free[size], free[best] = free[best], free[size]
            _append(h, shift, factor, free, size, step)
            size, refined = size + 1, 0
        for k in range(size):
            step[k], ones[k] = marginal[anchor] - marginal[free[k]], 1.0
        _newton_step(factor, step[:size], ones[:size])
        blocked = _move(w, free, step[:size], low, high)
        refined += 1
        if blocked >= 0:
            _remove(factor, free, size, blocked)
            size, refined = size - 1, 0
        wanted = size
    return False


@numerics.kernel
def _start(sigma: np.ndarray, low: float, high: float, w: np.ndarray, free: np.ndarray) -> int:
    """Feasible weights, and how many are free. A long-only optimum holds few assets, so it starts from the calmest."""
    n, left = len(w), 1.0
    for i in range(n):
        free[i], w[i] = i, 0.0 if low == 0 else 1 / n
    if low < 0:
        return n
    for k in range(n):
        for j in range(k + 1, n):
            if sigma[free[j]] < sigma[free[k]]:
                free[k], free[j] = free[j], free[k]
        w[free[k]] = min(left, high)
        left -= w[free[k]]
        if left <= 0 or k == n - 1:
            free[0], free[k] = free[k], free[0]
            break
    return 1


@numerics.kernel
def _newton_step(factor: np.ndarray, step: np.ndarray, ones: np.ndarray) -> None:
    """Turn minus the gradient into the step to the free weights' optimum, H^-1 (step - m 1), which sums to zero."""
    size, along, norm = len(step), 0.0, 0.0
    for k in range(size):
        step[k] /= factor[k, k]
        ones[k] /= factor[k, k]
        _add(step[k + 1 :], -step[k], factor[k, k + 1 : size])
        _add(ones[k + 1 :], -ones[k], factor[k, k + 1 : size])
        along += step[k] * ones[k]
        norm += ones[k] ** 2
    total, largest = 0.0, size - 1
    for k in range(size - 1, -1, -1):
        rest, row, later = step[k] - along / norm * ones[k], factor[k, k + 1 : size], step[k + 1 :]
        for j in range(len(row)):
            rest -= row[j] * later[j]
        step[k] = rest / factor[k, k]
        total += step[k]
        largest = k if abs(step[k]) > abs(step[largest]) else largest
    step[largest] -= total


@numerics.kernel
def _move(w: np.ndarray, free: np.ndarray, step: np.ndarray, low: float, high: float) -> int:
    """Take as much of the step as the bounds allow. Gives the place in `free` of the weight that met one, or -1."""
    share, blocked = 1.0, -1
    for k in range(len(step)):
        room = ((high if step[k] > 0 else low) - w[free[k]]) / step[k]
        if step[k] != 0 and room < share:
            share, blocked = max(room, 0.0), k
    for k in range(len(step)):
        w[free[k]] = min(max(w[free[k]] + share * step[k], low), high)
    if blocked >= 0:
        w[free[blocked]] = high if step[blocked] > 0 else low
    return blocked


@numerics.kernel
def _append(h: np.ndarray, shift: float, factor: np.ndarray, free: np.ndarray, size: int, column: np.ndarray) -> None:
    """Give the upper triangular factor of h + shift a column for the asset free[size]."""
    new = free[size]
    for k in range(size):
        column[k] = h[new, free[k]] + shift
    rest = h[new, new] + shift
    for k in range(size):
        factor[k, size] = entry = column[k] / factor[k, k]
        _add(column[k + 1 : size], -entry, factor[k, k + 1 : size])
        rest -= entry**2
    factor[size, size] = np.sqrt(max(rest, 0.0) + _RIDGE * h[new, new])


@numerics.kernel
def _remove(factor: np.ndarray, free: np.ndarray, size: int, place: int) -> None:
    """Take a column out of the factor, and restore its triangle with Givens rotations."""
    for k in range(size):
        row = factor[k, max(place, k - 1) : size]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for k in range(place, size - 1):
        free[k], free[k + 1] = free[k + 1], free[k]
        upper, lower = factor[k, k : size - 1], factor[k + 1, k : size - 1]
        length = np.sqrt(upper[0] ** 2 + lower[0] ** 2)
        cos, sin = upper[0] / length, lower[0] / length
        for j in range(len(upper)):
            upper[j], lower[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]


@numerics.kernel
def _add(total: np.ndarray, times: float, values: np.ndarray) -> None:
    for j in range(len(total)):
        total[j] += times * values[j]
