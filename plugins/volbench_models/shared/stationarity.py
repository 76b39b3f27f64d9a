"""Covariance stationarity of X -> sum_i K_i'XK_i: the spectral radius of sum_i K_i (x) K_i is below 1.

The asymmetric term G counts half, which is its mean weight when shocks are symmetric.
"""

import math
from functools import cache

import numpy as np
import scipy

from volbench import numerics


@cache
def _shares(terms: int) -> np.ndarray:
    return np.array([1, 0.5, 1] if terms == 3 else [1.0, 1.0])


def _operator(matrices: np.ndarray) -> np.ndarray:
    operator = numerics.quadratic_operator(matrices[0]) + numerics.quadratic_operator(matrices[-1])
    return operator + numerics.quadratic_operator(matrices[1]) / 2 if len(matrices) == 3 else operator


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
    n, lapack = matrices.shape[1], scipy.linalg.lapack  # NumPy's wrappers would cost more than these small systems.
    identity, unit = _identities(n)
    factors, pivots, packed, singular = lapack.dgesv(identity - _operator(matrices), unit)
    solution, gradient = np.empty((n, n)), np.zeros(matrices.shape)
    trace = _through_solution(matrices, shares, packed, lapack.dgetrs(factors, pivots, unit, 1)[0], solution, gradient)
    if singular or lapack.dpotrf(solution)[1]:
        return np.inf, matrices
    return math.log(trace), gradient


@cache
def _identities(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The operator that changes nothing, and the entries of I."""
    entries = numerics.Entries.lower(n)
    return np.eye(len(entries)), entries.pack(np.eye(n))


@numerics.kernel
def _through_solution(
    matrices: np.ndarray,
    shares: np.ndarray,
    packed: np.ndarray,
    adjoint: np.ndarray,
    solution: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Unpack X into `solution`, and return its trace. The gradient is 2 X K Y / trace, where Y is the adjoint."""
    terms, n, _ = matrices.shape
    trace, entry = 0.0, 0
    for i in range(n):
        for j in range(i + 1):
            solution[i, j] = solution[j, i] = packed[entry]
            entry += 1
        trace += solution[i, i]
    for term in range(terms):
        for i in range(n):
            for j in range(n):
                product = 0.0
                for k in range(n):
                    product += solution[i, k] * matrices[term, k, j]
                for k in range(n):
                    slope = adjoint[max(j, k) * (max(j, k) + 1) // 2 + min(j, k)] * (2.0 if j == k else 1.0)
                    gradient[term, i, k] += shares[term] * product * slope / trace
    return trace
