"""The step that minimises a quadratic model inside a box."""

import numpy as np

from volbench.numerics.kernels.jit import kernel


@kernel
def box_step(hessian: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray, step: np.ndarray) -> float:
    """Fill `step`, between `low` and `high`, and return the decrease that the model predicts.

    A coordinate on a bound that the gradient pushes against stays there, and one that reaches a bound on the way is
    held while the others go on. Returns -1 if the Hessian over the other coordinates is not positive definite.
    """
    size = len(gradient)
    work = np.empty((size + 2, size))
    move, is_free = work[size], work[size + 1]
    for i in range(size):
        step[i] = 0.0
        is_free[i] = not ((low[i] >= 0 and gradient[i] >= 0) or (high[i] <= 0 and gradient[i] <= 0))
    for _ in range(size):
        for i in range(size):  # Cholesky and forward substitution; a held coordinate gets a row of the identity.
            total = gradient[i]
            for j in range(size):
                total += hessian[i, j] * step[j]
            total *= -is_free[i]
            for j in range(i + 1):
                value = hessian[i, j] if is_free[i] and is_free[j] else (1.0 if i == j else 0.0)
                for k in range(j):
                    value -= work[i, k] * work[j, k]
                if j < i:
                    work[i, j] = value / work[j, j]
                    total -= work[i, j] * move[j]
                elif value > 0:
                    work[i, i] = np.sqrt(value)
                else:
                    return -1.0
            move[i] = total / work[i, i]
        share, blocked = 1.0, -1
        for i in range(size - 1, -1, -1):
            move[i] /= work[i, i]
            for j in range(i):
                move[j] -= work[i, j] * move[i]
            room = (high[i] if move[i] > 0 else low[i]) - step[i]
            if abs(room) < share * abs(move[i]):
                share, blocked = abs(room / move[i]), i
        for i in range(size):
            step[i] += share * move[i]
        if blocked < 0:
            break
        step[blocked] = high[blocked] if move[blocked] > 0 else low[blocked]
        is_free[blocked] = 0.0
    decrease = 0.0
    for i in range(size):
        total = gradient[i]
        for j in range(size):
            total += 0.5 * hessian[i, j] * step[j]
        decrease -= total * step[i]
    return decrease if decrease > 0 else 0.0
