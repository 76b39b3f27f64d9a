"""Residuals to standardised shocks and back, by the symmetric root of the correlations.

Only the root's product with one vector is needed. Lanczos's method gives that several times as fast as the
eigenvectors, which would be most of the cost of a law that is fitted to a window's shocks.
"""

import numpy as np

from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.laws.roots import symmetric_root

# x^(-1/2) is the integral of 2 / (pi (x + t^2)) over t > 0. By the trapezoid rule in log t it is a weighted sum of
# 1 / (x + shift), to ten digits for x from 1e-8 to 1e3. Each end's weight takes in the nodes beyond it.
_STEP = 0.4
_NODES = np.exp(np.arange(-16, 10.5, _STEP))
_SHIFTS, _WEIGHTS = _NODES**2, 2 / np.pi * _STEP * _NODES
_WEIGHTS[[0, -1]] /= 1 - np.exp(-_STEP)


def standardize(covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The (days, n) shocks R^(-1/2) D^-1 e, for H = DRD. The root is symmetric, so neither order nor units matter.

    covariances: H, as (days, n, n).
    residuals: e, as (days, n). With H w in their place, the result is the loadings of the portfolio w on the shocks.

    >>> import numpy as np, volbench as vb
    >>> vb.numerics.standardize(np.array([[[5.0, 4.0], [4.0, 5.0]]]), np.array([[2.0, 1.0]])).round(6) + 0
    array([[1., 0.]])
    """
    days, n = np.shape(residuals)
    matrices, vectors = doubles(covariances, (days, n, n), "covariances"), doubles(residuals, (days, n), "residuals")
    return _lanczos(matrices, vectors, _SHIFTS, _WEIGHTS)


def unstandardize(covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The (days, n) residuals D R^(1/2) z of the (days, n) `shocks` z, under (days, n, n) `covariances` H = DRD.

    One matrix may stand for all the days.

    >>> import numpy as np, volbench as vb
    >>> vb.numerics.unstandardize(np.array([[[5.0, 4.0], [4.0, 5.0]]]), np.array([[1.0, 0.0]])).round(6)
    array([[2., 1.]])
    """
    if len(covariances) == 1 < len(shocks):
        scales = np.sqrt(covariances[0].diagonal())
        return shocks @ (symmetric_root(covariances / np.outer(scales, scales))[0] * scales)
    deviations = np.sqrt(np.einsum("tii->ti", covariances))
    return np.einsum("tij,tj->ti", covariances, standardize(covariances, deviations * shocks) / deviations)


@kernel
def _lanczos(matrices: np.ndarray, vectors: np.ndarray, shifts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """In the basis that R and D^-1 e span, R is tridiagonal. Each shifted system is solved there by elimination."""
    days, n = vectors.shape
    found, basis, scales, scaled = np.zeros((days, n)), np.empty((n + 1, n)), np.empty(n), np.empty(n)
    ratios, solutions = np.empty((n, len(shifts))), np.empty((n + 1, len(shifts)))
    for day in range(days):
        size = 0.0
        for i in range(n):
            scales[i] = 1 / np.sqrt(matrices[day, i, i])
            basis[0, i] = scales[i] * vectors[day, i]
            size += basis[0, i] ** 2
        if size == 0:
            continue
        beside = size = np.sqrt(size)
        steps = 0
        for k in range(n):
            for i in range(n):
                basis[k, i] /= beside
                scaled[i] = scales[i] * basis[k, i]
            for i in range(n):
                total = 0.0
                for j in range(n):
                    total += matrices[day, i, j] * scaled[j]
                basis[k + 1, i] = scales[i] * total
            diagonal = 0.0
            for j in range(k, -1, -1):  # Against all earlier vectors, since rounding soon spoils their orthogonality.
                total = 0.0
                for i in range(n):
                    total += basis[j, i] * basis[k + 1, i]
                for i in range(n):
                    basis[k + 1, i] -= total * basis[j, i]
                diagonal += total * (j == k)
            total = 0.0
            for i in range(n):
                total += basis[k + 1, i] ** 2
            before, beside, steps = beside, np.sqrt(total), k + 1
            for s in range(len(shifts)):
                inverse = 1 / (diagonal + shifts[s] - (before * ratios[k - 1, s] if k else 0.0))
                solutions[k, s] = inverse * (-before * solutions[k - 1, s] if k else size)
                ratios[k, s] = inverse * beside
            if ratios[k, 0] < 0 and beside > -1e-8 * ratios[k, 0]:  # A pivot is negative beyond rounding.
                solutions[k, 0] = np.nan
            if not abs(solutions[k, 0]) * beside > 1e-12 * size:  # The residual of the slowest system.
                break
        solutions[steps] = 0.0
        for k in range(steps - 1, -1, -1):
            total = 0.0
            for s in range(len(shifts)):
                solutions[k, s] -= ratios[k, s] * solutions[k + 1, s]
                total += weights[s] * solutions[k, s]
            for i in range(n):
                found[day, i] += total * basis[k, i]
    return found
