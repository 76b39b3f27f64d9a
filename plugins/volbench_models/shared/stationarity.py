"""Covariance stationarity of X -> sum_i K_i'XK_i: the spectral radius of sum_i K_i (x) K_i is below 1.

The asymmetric term G counts half, which is its mean weight when shocks are symmetric.
"""

import numpy as np

from volbench import numerics


def _shares(terms: int) -> np.ndarray:
    return np.array([1, 0.5, 1] if terms == 3 else [1.0, 1.0])


def _operator(matrices: np.ndarray) -> np.ndarray:
    operators = [numerics.quadratic_operator(matrix) for matrix in matrices]
    return operators[0] + operators[-1] + (operators[1] / 2 if len(matrices) == 3 else 0)


def spectral_radius(matrices: np.ndarray) -> float:
    """For the matrices A, G (if any) and B as (terms, n, n), or their diagonals as (terms, n)."""
    if matrices.ndim == 2:
        return float((_shares(len(matrices)) @ matrices**2).max())
    return float(np.abs(np.linalg.eigvals(_operator(matrices))).max())


def drifts(inflow: np.ndarray, memory: np.ndarray, first: np.ndarray, days: int) -> bool:
    """Whether X[t + 1] = inflow + B(X[t]) has yet to halve or double some variance, `days` after it began at `first`.

    `inflow` and `first` are lower triangles. `memory` is B: one that acts entry by entry, or a matrix.
    """
    if memory.ndim == 1:
        limit = inflow / (1 - memory)
        left = memory**days * (first - limit)
    else:
        operator = numerics.quadratic_operator(memory)
        limit = np.linalg.solve(np.eye(len(first)) - operator, inflow)
        left = numerics.quadratic_operator(np.linalg.matrix_power(memory, days)) @ (first - limit)
    entries = numerics.Entries.lower(int(np.sqrt(2 * len(first))))
    # With reached = limit + left, these are 2 limit - reached and 2 reached - limit.
    return bool(np.linalg.eigvalsh(entries.unpack(np.array([limit - left, limit + 2 * left]))).min() < -1e-12)


def stationarity_barrier(matrices: np.ndarray) -> tuple[float, np.ndarray]:
    """A smooth barrier for the stationary region, and its gradient over the matrices.

    The radius itself has kinks. But X = I + sum_i K_i'XK_i has a positive definite solution exactly inside the region,
    and it grows without bound at the edge, so log trace X serves.
    """
    shares = _shares(len(matrices))
    if matrices.ndim == 2:
        slack = 1 - shares @ matrices**2
        if slack.min() <= 0:
            return np.inf, matrices
        return -np.log(slack).sum(), 2 * shares[:, None] * matrices / slack
    entries = numerics.Entries.lower(matrices.shape[1])
    try:
        inverse = np.linalg.inv(np.eye(len(entries)) - _operator(matrices))
        solution = entries.unpack(inverse[:, entries.diagonal].sum(axis=1))
        np.linalg.cholesky(solution)
    except np.linalg.LinAlgError:
        return np.inf, matrices
    trace = solution.trace()
    adjoint = entries.unpack_gradient(inverse[entries.diagonal].sum(axis=0))
    return np.log(trace), (2 / trace * shares)[:, None, None] * (solution @ matrices @ adjoint)
