"""Square roots of covariance matrices, which turn standardised shocks into residuals: symmetric, and Cholesky's."""

import numpy as np

from volbench.numerics.kernels.jit import doubles, kernel

# Up to this size Jacobi's method, run on many days at once, beats LAPACK run day by day.
_JACOBI_UP_TO = 8
_DAYS = 32
_EPSILON = float(np.finfo(float).eps)


def symmetric_root(matrices: np.ndarray, *, inverse: bool = False) -> np.ndarray:
    """The symmetric H^(1/2) of each of (days, n, n) positive definite `matrices`, or with `inverse` its H^(-1/2).

    >>> import numpy as np, volbench as vb
    >>> vb.numerics.symmetric_root(np.array([[[5.0, 4.0], [4.0, 5.0]]])).round(6)
    array([[[2., 1.],
            [1., 2.]]])
    """
    matrices = np.array(matrices, dtype=float, order="C")
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        raise ValueError(f"symmetric_root needs (days, n, n) matrices, not the shape {matrices.shape}.")
    values, vectors = _jacobi(matrices) if matrices.shape[1] <= _JACOBI_UP_TO else np.linalg.eigh(matrices)
    if (values <= 0).any():  # Rounding can do this to a barely positive definite matrix.
        largest = values.max(axis=1, keepdims=True)
        if (values < -1e-8 * largest).any() or (largest <= 0).any():
            raise ValueError("symmetric_root got a matrix that is not positive definite.")
        values = np.where(values <= 0, _EPSILON * largest, values)
    roots = np.sqrt(values)
    return (vectors * (1 / roots if inverse else roots)[:, None, :]) @ vectors.swapaxes(1, 2)


@kernel
def _jacobi(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, unsorted, and eigenvectors. Days are the innermost axis, so that the rotations use SIMD."""
    days, n, _ = matrices.shape
    values, vectors = np.empty((days, n)), np.empty((days, n, n))
    work = np.empty((2 * n, n, _DAYS))  # The matrix on top, the product of its rotations below.
    cos, sin = np.empty(_DAYS), np.empty(_DAYS)
    for first in range(0, days, _DAYS):
        for i in range(n):
            for j in range(n):
                for t in range(_DAYS):
                    work[i, j, t] = matrices[min(first + t, days - 1), max(i, j), min(i, j)]
                    work[n + i, j, t] = 1.0 if i == j else 0.0
        for _ in range(30):
            turned = 0
            for p in range(n):
                for q in range(p + 1, n):
                    for t in range(_DAYS):
                        a, b, c = work[p, p, t], work[p, q, t], work[q, q, t]
                        # A finished day turns by exactly zero, so its result does not depend on its neighbours.
                        live = abs(b) > _EPSILON * np.sqrt(abs(a)) * np.sqrt(abs(c))
                        ratio = (c - a) / (2 * b)
                        tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(1 + ratio * ratio)) if live else 0.0
                        cos[t] = 1 / np.sqrt(1 + tangent * tangent)
                        sin[t] = tangent * cos[t]
                        turned += live
                    for i in range(2 * n):
                        _rotate(work[i, p], work[i, q], cos, sin)
                    for j in range(n):
                        _rotate(work[p, j], work[q, j], cos, sin)
                    work[p, q] = work[q, p] = 0.0
            if not turned:
                break
        for t in range(min(_DAYS, days - first)):
            for i in range(n):
                values[first + t, i] = work[i, i, t]
                for j in range(n):
                    vectors[first + t, i, j] = work[n + i, j, t]
    return values, vectors


@kernel
def _rotate(x: np.ndarray, y: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> None:
    for t in range(len(x)):
        x[t], y[t] = cos[t] * x[t] - sin[t] * y[t], sin[t] * x[t] + cos[t] * y[t]


def correlated(covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """L x for the (paths, n) `shocks` x and the Cholesky factors L of the (paths, n, n) `covariances`, or of one."""
    paths, n = shocks.shape
    if len(covariances) == 1 < paths:
        return shocks @ np.linalg.cholesky(covariances[0]).T
    factors, result = np.array(covariances.transpose(1, 2, 0), dtype=float, order="C"), np.zeros((n, paths))
    _correlate(doubles(factors, (n, n, paths), "covariances"), doubles(shocks.T, (n, paths), "shocks"), result)
    return result.T


@kernel
def _correlate(factors: np.ndarray, shocks: np.ndarray, result: np.ndarray) -> None:
    n, paths = shocks.shape
    for j in range(n):
        for i in range(j, n):
            own, pivot, total, shock = factors[i, j], factors[j, j], result[i], shocks[j]
            for k in range(j):
                left, right = factors[i, k], factors[j, k]
                for p in range(paths):
                    own[p] -= left[p] * right[p]
            if i == j:
                for p in range(paths):
                    own[p] = np.sqrt(own[p])
            else:
                for p in range(paths):
                    own[p] /= pivot[p]
            for p in range(paths):
                total[p] += own[p] * shock[p]
