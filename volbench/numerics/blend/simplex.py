"""The weights, at least 0 and with sum 1, that maximise sum(log(w'd)) - w'Aw / 2 over the columns d of a table.

The problem is concave and self-concordant, so Newton's steps, shortened by 1 + their decrement, need no line search
(Tran-Dinh, Kyrillidis and Cevher 2015, "Composite self-concordant minimization").
"""

import numpy as np

from volbench.numerics.kernels.jit import kernel

_MOST_STEPS = 200
# Convergence is quadratic, so the step after one with this decrement would move the weights by rounding alone.
_DECREMENT = 1e-5


@kernel
def maximise_on_simplex(
    table: np.ndarray, columns: int, gram: np.ndarray, weights: np.ndarray, ratios: np.ndarray, small: np.ndarray
) -> None:
    """Move `weights` to the maximum, for the first `columns` of the (k, m) `table` and the (k, k) `gram`, A.

    `ratios`, (k + 1, m), and `small`, (2 k + 6, k), are room to work in.
    """
    k = len(weights)
    hessian, gradient, goal, mixed = small[:k], small[2 * k], small[2 * k + 1], ratios[k]
    for _ in range(_MOST_STEPS):
        for c in range(columns):
            mixed[c] = 0.0
        for i in range(k):
            weight = weights[i]
            for c in range(columns):
                mixed[c] += weight * table[i, c]
        for c in range(columns):
            mixed[c] = 1 / mixed[c]
        for i in range(k):
            total = 0.0
            for c in range(columns):
                ratio = table[i, c] * mixed[c]
                ratios[i, c] = ratio
                total += ratio
            gradient[i] = -total
            for j in range(k):
                gradient[i] += gram[i, j] * weights[j]
            for j in range(i + 1):
                total = 0.0
                for c in range(columns):
                    total += ratios[i, c] * ratios[j, c]
                hessian[i, j] = hessian[j, i] = total + gram[i, j]
            hessian[i, i] *= 1 + 1e-10  # Equal members leave a flat direction.
        _minimise_quadratic(weights, small)
        square = 0.0
        for i in range(k):
            for j in range(k):
                square += (goal[i] - weights[i]) * hessian[i, j] * (goal[j] - weights[j])
        decrement = np.sqrt(max(square, 0.0))
        share = 1.0 if decrement < 0.5 else 1 / (1 + decrement)
        for i in range(k):
            weights[i] += share * (goal[i] - weights[i])
        if not decrement > _DECREMENT:
            return


@kernel
def _minimise_quadratic(weights: np.ndarray, small: np.ndarray) -> None:
    """Set `goal` to the minimum on the simplex of the expansion around `weights`, by the active-set method."""
    k = len(weights)
    hessian, factor = small[:k], small[k : 2 * k]
    goal, slope, step, ones, free = (
        small[2 * k + 1],
        small[2 * k + 2],
        small[2 * k + 3],
        small[2 * k + 4],
        small[2 * k + 5],
    )
    for i in range(k):
        goal[i], slope[i], free[i] = weights[i], small[2 * k, i], weights[i] > 0
    for _ in range(10 * k):
        # Solve for the slope and for a vector of ones, among the free weights, by L D L'.
        for i in range(k):
            for j in range(i + 1):
                value = hessian[i, j] * free[i] * free[j] if j < i else hessian[i, i]
                for m in range(j):
                    value -= factor[m, i] * factor[j, m]
                factor[j, i] = value
                factor[i, j] = value * factor[j, j] if j < i else 1 / value
            step[i], ones[i] = slope[i] * free[i], free[i]
            for j in range(i):
                step[i] -= factor[i, j] * step[j]
                ones[i] -= factor[i, j] * ones[j]
        above = below = 0.0
        for i in range(k - 1, -1, -1):
            step[i] *= factor[i, i]
            ones[i] *= factor[i, i]
            for j in range(i + 1, k):
                step[i] -= factor[j, i] * step[j]
                ones[i] -= factor[j, i] * ones[j]
            above += step[i]
            below += ones[i]
        multiplier, share, blocking = above / below, 1.0, -1
        for i in range(k):
            step[i] = multiplier * ones[i] - step[i]
            if goal[i] + share * step[i] < 0:
                share, blocking = -goal[i] / step[i], i
        for i in range(k):
            goal[i] = max(goal[i] + share * step[i], 0.0)
            for j in range(k):
                slope[i] += share * hessian[i, j] * step[j]
        if blocking >= 0:
            goal[blocking] = free[blocking] = 0.0
            continue
        lowest, entering = multiplier - 1e-11 * hessian[0, 0], -1
        for i in range(k):
            if not free[i] and slope[i] < lowest:
                lowest, entering = slope[i], i
        if entering < 0:
            break
        free[entering] = 1.0
    total = goal.sum()
    for i in range(k):
        goal[i] /= total
