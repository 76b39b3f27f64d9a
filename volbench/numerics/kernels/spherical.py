"""Spherical coordinates of covariance and correlation matrices (Pinheiro and Bates 1996; Rapisarda et al. 2007).

Row i of the Cholesky factor is a point in i + 1 dimensions with a positive last coordinate. It is described by its
radius, which is the asset's volatility, and i angles in (0, pi):

    L[i, j] = radius sin(angle_1) ... sin(angle_j) cos(angle_{j+1}),   without the cosine for j = i.

Coordinates are laid out like `Entries.lower(n)`: the radius of asset 0, then radius and angle of asset 1, and so on.
A correlation matrix has all radii 1.
"""

from math import factorial

import numpy as np

from volbench.numerics.kernels.gaussian import DailyTerms, matched
from volbench.numerics.kernels.jit import kernel
from volbench.numerics.kernels.packing import Entries
from volbench.numerics.kernels.simd import WIDTH, gather, load, scatter, splat, sqrt, store, workspace

# On (-pi/2, pi/2) these Taylor series are exact to rounding and, unlike the C library's functions, run on all lanes.
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(10, -1, -1))
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(10, -1, -1))


def to_spherical(matrices: np.ndarray) -> np.ndarray:
    """The (..., n(n + 1)/2) spherical coordinates: for asset i its volatility, and then i angles in radians.

    matrices: positive semidefinite (..., n, n) covariances or correlations.

    The cosine of an asset's first angle is its correlation with asset 0.

    >>> first, second, angle = to_spherical(np.array([[4.0, 3.0], [3.0, 9.0]]))
    >>> np.round([first, second, np.degrees(angle)], 6).tolist()
    [2.0, 3.0, 60.0]
    """
    n = matrices.shape[-1]
    packed = Entries.lower(n).pack(np.asarray(matrices, dtype=float))
    _to_spherical(packed.reshape(-1, packed.shape[-1]), np.empty((n, n)))
    return packed


def from_spherical(coordinates: np.ndarray) -> np.ndarray:
    """The (..., n, n) matrices with these coordinates: the inverse of `to_spherical`.

    coordinates: (..., n(n + 1)/2). Positive radii and angles in (0, pi) give a positive definite matrix.

    >>> from_spherical(np.array([2.0, 3.0, np.pi / 3])).round(6).tolist()
    [[4.0, 3.0], [3.0, 9.0]]
    """
    flat = np.array(coordinates, dtype=float, order="C").reshape(-1, np.shape(coordinates)[-1])
    n = int(np.sqrt(2 * flat.shape[1]))
    if len(Entries.lower(n)) != flat.shape[1]:
        raise ValueError(f"{flat.shape[1]} is not n(n + 1)/2 coordinates for any n")
    matrices = np.empty((len(flat), n, n))
    _from_spherical(flat, np.empty((n, n)), matrices)
    return matrices.reshape(*np.shape(coordinates)[:-1], n, n)


def spherical_loss(
    path: np.ndarray, rows: np.ndarray, *, gradient: bool = True
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each day's (log|H| + e'H^-1 e) / 2 for H in spherical coordinates, and the gradient of their sum over those.

    path: (days, n(n + 1)/2) coordinates as `to_spherical` gives them, with the radii in the rows' unit.
    rows: e, as (days, n).
    gradient: if false, None stands for the gradient.

    The losses are (days,), and NaN on a day with a radius or an angle out of range. The gradient is shaped like `path`.

    >>> losses, slope = spherical_loss(np.array([[1.0, 1.0, np.pi / 2]]), np.array([[2.0, 3.0]]))
    >>> losses.round(6).tolist(), slope.round(6).tolist()
    ([6.5], [[-3.0, -8.0, 6.0]])
    """
    days, n = rows.shape
    size = len(Entries.lower(n))
    path, rows = matched(path, rows, size)
    slope = np.empty(path.shape if gradient else (0, 0))
    terms = DailyTerms(days, n)
    _loss(path, rows, workspace(3 * size + 2 * n), terms.lanes, slope)
    log_dets, distances = terms.log_dets_and_distances()
    return 0.5 * (log_dets + distances), slope if gradient else None


@kernel
def _to_spherical(packed: np.ndarray, factor: np.ndarray) -> None:
    for t in range(len(packed)):
        for i in range(len(factor)):
            row = i * (i + 1) // 2
            for j in range(i + 1):
                value = packed[t, row + j]
                for k in range(j):
                    value -= factor[i, k] * factor[j, k]
                if j == i:
                    factor[i, i] = np.sqrt(max(value, 0.0))
                else:
                    factor[i, j] = value / factor[j, j] if factor[j, j] > 0 else 0.0
            rest = factor[i, i] ** 2
            for j in range(i - 1, -1, -1):
                packed[t, row + j + 1] = np.arctan2(np.sqrt(rest), factor[i, j])
                rest += factor[i, j] ** 2
            packed[t, row] = np.sqrt(rest)


@kernel
def _from_spherical(coordinates: np.ndarray, factor: np.ndarray, matrices: np.ndarray) -> None:
    for t in range(len(coordinates)):
        for i in range(len(factor)):
            row = i * (i + 1) // 2
            rest = coordinates[t, row]
            for j in range(i):
                factor[i, j] = rest * np.cos(coordinates[t, row + j + 1])
                rest *= np.sin(coordinates[t, row + j + 1])
            factor[i, i] = rest
            for j in range(i + 1):
                value = 0.0
                for k in range(j + 1):
                    value += factor[i, k] * factor[j, k]
                matrices[t, i, j] = matrices[t, j, i] = value


@kernel
def _loss(path: np.ndarray, rows: np.ndarray, work: np.ndarray, terms: np.ndarray, slope: np.ndarray) -> None:
    """`work` holds L, the sines, the cosines (each row's radius in its first place), y = L^-1 e and v = L'^-1 y."""
    n, size = rows.shape[1], path.shape[1]
    sine_at, cosine_at, y_at, v_at = size, 2 * size, 3 * size, 3 * size + n
    for day in range(0, len(rows), WIDTH):
        distance, pivots = splat(0.0), splat(1.0)
        for i in range(n):
            row = i * (i + 1) // 2
            rest = gather(path, day, row)
            store(work, cosine_at + row, rest)
            y = gather(rows, day, i)
            distance += 0.0 * sqrt(rest)  # NaN if out of range, as below.
            for j in range(i):
                angle = gather(path, day, row + j + 1)
                distance += 0.0 * sqrt(angle * (np.pi - angle))
                centred = np.pi / 2 - angle
                square, sine, cosine = centred * centred, splat(0.0), splat(0.0)
                for k in range(len(_SINE)):
                    sine, cosine = sine * square + _COSINE[k], cosine * square + _SINE[k]
                cosine *= centred
                store(work, sine_at + row + j + 1, sine)
                store(work, cosine_at + row + j + 1, cosine)
                store(work, row + j, rest * cosine)
                y -= rest * cosine * load(work, y_at + j)
                rest *= sine
            store(work, row + i, rest)
            y /= rest
            store(work, y_at + i, y)
            store(work, v_at + i, y)
            distance += y * y
            pivots *= rest
            if i % 8 == 7 or i == n - 1:
                store(terms, (1 + i // 8) * terms.shape[1] + day // WIDTH, pivots)
                pivots = splat(1.0)
        store(terms, day // WIDTH, distance)
        if len(slope) == 0:
            continue

        for i in range(n - 1, -1, -1):  # The gradient over L[i, j] is [i = j] / L[i, i] - v[i] y[j].
            row = i * (i + 1) // 2
            rest = load(work, row + i)
            v = load(work, v_at + i) / rest
            later = 1.0 - v * load(work, y_at + i) * rest  # The sum of L times its gradient, right of column j.
            for j in range(i - 1, -1, -1):
                entry, over_entry = load(work, row + j), 0.0 - v * load(work, y_at + j)
                store(work, v_at + j, load(work, v_at + j) - entry * v)
                inverse_sine = 1.0 / load(work, sine_at + row + j + 1)
                cotangent = load(work, cosine_at + row + j + 1) * inverse_sine
                scatter(slope, day, row + j + 1, later * cotangent - over_entry * rest)
                later += over_entry * entry
                rest *= inverse_sine
            scatter(slope, day, row, later / load(work, cosine_at + row))
