"""The Gaussian or Student likelihood of a path of covariances or correlations, and its gradient over the path."""

import numpy as np

from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.kernels.packing import Entries
from volbench.numerics.kernels.simd import WIDTH, gather, load, scatter, splat, sqrt, store, workspace

# Beyond this many assets, LAPACK on one day at a time is faster than sixteen days side by side.
_LAPACK_FROM = 150
_NOTHING = np.empty((0, 0))


def gaussian_terms(covariances: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's log|H| and e'H^-1 e, as two (days,) arrays.

    covariances: H, as (days, n, n), in the square of the residuals' unit.
    residuals: e, as (days, n).

    log|H| is NaN where H is not finite, symmetric and positive definite.

    >>> log_dets, distances = gaussian_terms(np.array([np.diag([4.0, 1.0])]), np.array([[2.0, 3.0]]))
    >>> np.exp(log_dets).round(6).tolist(), distances.round(6).tolist()
    ([4.0], [10.0])
    """
    return _checked_terms(covariances, residuals, _LAPACK_FROM)


def are_covariances(matrices: np.ndarray) -> np.ndarray:
    """Whether each of the (days, n, n) `matrices` is finite, symmetric and positive definite."""
    # Side by side, one day costs as much as sixteen.
    lapack_from = _LAPACK_FROM * min(len(matrices) / WIDTH, 1) ** (1 / 3)
    return np.isfinite(_checked_terms(matrices, np.zeros(matrices.shape[:2]), lapack_from)[0])


def _checked_terms(covariances: np.ndarray, residuals: np.ndarray, lapack_from: float) -> tuple[np.ndarray, np.ndarray]:
    days, n = np.shape(residuals)
    covariances, residuals = (
        doubles(covariances, (days, n, n), "covariances"),
        doubles(residuals, (days, n), "residuals"),
    )
    if n < lapack_from:
        lower = Entries.lower(n)
        places = lower.rows * n + lower.columns
        log_dets, distances = _terms(covariances.reshape(days, n * n), places, residuals, False, _NOTHING)
    else:
        terms = [_lapack_terms(*day) for day in zip(covariances, residuals, strict=True)]
        log_dets, distances = np.reshape(terms, (days, 2)).T.copy()
    _refuse_asymmetric(covariances, log_dets)
    return log_dets, distances


def gaussian_loss(
    path: np.ndarray, rows: np.ndarray, *, correlation: bool = False, gradient: bool = True
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each day's (log|H| + e'H^-1 e) / 2, and the gradient of their sum over the path.

    path: each day's H as its entries `Entries.lower(n)`, (days, entries), in the square of the rows' unit.
    rows: e, as (days, n).
    correlation: first scale each matrix to a unit diagonal.
    gradient: if false, None stands for the gradient, which saves its cost.

    The losses are (days,), and NaN where the matrix is not positive definite. The gradient is shaped like `path`.

    >>> losses, slope = gaussian_loss(np.array([[1.0, 0.0, 1.0]]), np.array([[2.0, 1.0]]))
    >>> losses.tolist(), slope.tolist()
    ([2.5], [[-1.5, -2.0, 0.0]])
    """
    path, rows = matched(path, rows, len(Entries.lower(rows.shape[1])))
    slope = np.empty_like(path) if gradient else _NOTHING
    log_dets, distances = _terms(path, np.arange(path.shape[1]), rows, correlation, slope)
    return 0.5 * (log_dets + distances), slope if gradient else None


def elliptical_terms(
    path: np.ndarray, rows: np.ndarray, nu: float | None, correlation: bool, gradient: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each day's log|H| and e'H^-1 e, and the gradients of `elliptical_loss` over the path and the rows."""
    path, rows = matched(path, rows, len(Entries.lower(rows.shape[1])))
    over_path, over_rows = (np.empty_like(path), np.empty_like(rows)) if gradient else (_NOTHING, _NOTHING)
    places, inverse_nu = np.arange(path.shape[1]), 0.0 if nu is None else 1 / nu
    return *_terms(path, places, rows, correlation, over_path, over_rows, inverse_nu), over_path, over_rows


def pairwise_loss(
    path: np.ndarray, rows: np.ndarray, *, correlation: bool = False, gradient: bool = True
) -> tuple[np.ndarray, np.ndarray | None]:
    """The composite likelihood: `gaussian_loss`, summed over the n - 1 pairs of neighbouring assets.

    path: each day's entries `Entries.pairs(n)`, (days, 2n - 1), in the square of the rows' unit.
    rows: the (days, n) residuals.
    correlation: first scale each pair's matrix to a unit diagonal.
    gradient: if false, None stands for the gradient.

    Returns the (days,) losses and the gradient of their sum over `path`. An inner asset is in two pairs:

    >>> pairwise_loss(np.array([[1.0, 1.0, 1.0, 0.0, 0.0]]), np.array([[0.0, 3.0, 0.0]]))[0].tolist()
    [9.0]
    """
    n = rows.shape[1]
    path, rows = matched(path, rows, 2 * n - 1)
    slope = np.empty_like(path) if gradient else _NOTHING
    losses = np.zeros(len(rows))
    _pairwise(path, rows, correlation, np.empty((5, n + 1)), losses, slope)
    return losses, slope if gradient else None


def matched(path: np.ndarray, rows: np.ndarray, entries: int) -> tuple[np.ndarray, np.ndarray]:
    return doubles(path, (len(rows), entries), "the path"), doubles(rows, (len(rows), rows.shape[1]), "rows")


def _terms(
    table: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    correlation: bool,
    slope: np.ndarray,
    over_rows: np.ndarray = _NOTHING,
    inverse_nu: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    terms, work = DailyTerms(*rows.shape), workspace(len(places) + 3 * rows.shape[1])
    _factorise(table, places, rows, correlation, inverse_nu, work, terms.lanes, slope, over_rows)
    return terms.log_dets_and_distances()


class DailyTerms:
    """Where a kernel leaves each day's e'H^-1 e and the products of its Cholesky pivots.

    Pivots are multiplied in groups of eight: one logarithm for each group, and no overflow. `lanes[0, block]` holds
    the distances of a block of days, and `lanes[1 + group, block]` the products.
    """

    def __init__(self, days: int, n: int) -> None:
        self.days, self.lanes = days, np.empty((1 + (n + 7) // 8, -(-days // WIDTH), WIDTH))

    def log_dets_and_distances(self) -> tuple[np.ndarray, np.ndarray]:
        table = self.lanes.reshape(len(self.lanes), -1)[:, : self.days]
        with np.errstate(invalid="ignore", divide="ignore"):
            logs = np.log(table[1]) if len(table) == 2 else np.log(table[1:]).sum(axis=0)
        return 2 * logs, table[0]


@kernel
def _factorise(
    table: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    correlation: bool,
    inverse_nu: float,
    work: np.ndarray,
    terms: np.ndarray,
    slope: np.ndarray,
    over_rows: np.ndarray,
) -> None:
    """`work` holds the Cholesky factor L with its diagonal inverted, then y = L^-1 u, u and the matrix's diagonal.

    Scaling Q to a correlation is the same as scaling the row: u = z sqrt(diag Q), less sum(log diag Q) in the loss.
    """
    n = rows.shape[1]
    y_at = len(places)
    u_at, diagonal_at = y_at + n, y_at + 2 * n
    for day in range(0, len(rows), WIDTH):
        distance, pivots = splat(0.0), splat(1.0)
        for i in range(n):
            row_i = i * (i + 1) // 2
            diagonal = gather(table, day, places[row_i + i])
            u = gather(rows, day, i)
            if correlation:
                root = sqrt(diagonal)
                u *= root
                pivots /= root
            store(work, u_at + i, u)
            store(work, diagonal_at + i, diagonal)
            for j in range(i):
                row_j = j * (j + 1) // 2
                value = gather(table, day, places[row_i + j])
                for k in range(j):
                    value -= load(work, row_i + k) * load(work, row_j + k)
                value *= load(work, row_j + j)
                store(work, row_i + j, value)
                diagonal -= value * value
                u -= value * load(work, y_at + j)
            pivot = sqrt(diagonal)
            inverse = 1.0 / pivot
            u *= inverse
            store(work, row_i + i, inverse)
            store(work, y_at + i, u)
            distance += u * u
            pivots *= pivot
            if i % 8 == 7 or i == n - 1:
                store(terms, (1 + i // 8) * terms.shape[1] + day // WIDTH, pivots)
                pivots = splat(1.0)
        store(terms, day // WIDTH, distance)
        if len(slope) == 0:
            continue

        invert_lower(work, 0, n)
        weight = (1.0 + n * inverse_nu) / (1.0 + (distance - 2.0) * inverse_nu)  # 1 under the normal law.
        for i in range(n):  # y becomes v = H^-1 u, and the gradient is H^-1 - weight v v'.
            v, row_k = splat(0.0), i * (i + 1) // 2
            for k in range(i, n):
                v += load(work, row_k + i) * load(work, y_at + k)
                row_k += k + 1
            store(work, y_at + i, v)
            v *= weight
            if len(over_rows):
                scatter(over_rows, day, i, v * sqrt(load(work, diagonal_at + i)) if correlation else v)
            for j in range(i + 1):
                value, row_k = 0.0 - v * load(work, y_at + j), i * (i + 1) // 2
                for k in range(i, n):
                    value += load(work, row_k + i) * load(work, row_k + j)
                    row_k += k + 1
                if j == i:
                    if correlation:
                        value += (v * load(work, u_at + i) - 1.0) / load(work, diagonal_at + i)
                    value *= 0.5
                scatter(slope, day, i * (i + 1) // 2 + j, value)


@kernel
def invert_lower(work: np.ndarray, at: int, n: int) -> None:
    """Invert in place a lower triangle whose diagonal is inverted already."""
    for i in range(n):
        row_i = at + i * (i + 1) // 2
        for j in range(i):
            value, place = splat(0.0), at + j * (j + 3) // 2
            for k in range(j, i):
                value -= load(work, row_i + k) * load(work, place)
                place += k + 1
            store(work, row_i + j, value * load(work, row_i + i))


def _lapack_terms(covariance: np.ndarray, residual: np.ndarray) -> tuple[float, float]:
    from scipy.linalg import blas, lapack

    factor, failed = lapack.dpotrf(covariance.T, lower=True, clean=False)
    if failed:
        return np.nan, np.nan
    whitened = blas.dtrsv(factor, residual, lower=True)
    return 2 * np.log(factor.diagonal()).sum(), whitened @ whitened


@kernel
def _refuse_asymmetric(matrices: np.ndarray, log_dets: np.ndarray) -> None:
    for t in range(len(matrices)):
        faults = 0 if abs(log_dets[t]) < np.inf else 1
        for i in range(matrices.shape[1]):
            for j in range(i):
                gap = matrices[t, i, j] - matrices[t, j, i]
                if gap != 0:
                    faults += not gap * gap <= 1e-16 * matrices[t, i, i] * matrices[t, j, j]
        if faults:
            log_dets[t] = np.nan


@kernel
def _pairwise(
    path: np.ndarray, rows: np.ndarray, correlation: bool, work: np.ndarray, losses: np.ndarray, slope: np.ndarray
) -> None:
    n = rows.shape[1]
    u, dets, as_first, as_second, cross = work[0], work[1], work[2], work[3], work[4]
    as_first[n - 1] = as_second[0] = 0.0
    scaled = 1.0 if correlation else 0.0
    for t in range(len(rows)):
        own, later, shared, u_later, seconds = path[t], path[t, 1:], path[t, n:], u[1:], as_second[1:]
        for i in range(n):
            u[i] = rows[t, i] * np.sqrt(own[i]) if correlation else rows[t, i]
        total = 0.0
        for i in range(n - 1):
            p, q, c = own[i], later[i], shared[i]
            det = p * q - c * c
            inverse, unit = 1.0 / det, 1.0 / (p * q)
            v, w = (q * u[i] - c * u_later[i]) * inverse, (p * u_later[i] - c * u[i]) * inverse
            total += v * u[i] + w * u_later[i]
            dets[i] = det * unit if correlation else det
            as_first[i] = q * inverse - v * v + scaled * (v * u[i] - 1.0) * q * unit
            seconds[i] = p * inverse - w * w + scaled * (w * u_later[i] - 1.0) * p * unit
            cross[i] = -c * inverse - v * w
        product = 1.0
        for i in range(n - 1):
            product *= dets[i] if dets[i] > 0 else np.nan
            if i % 16 == 15 or i == n - 2:
                total += np.log(product)
                product = 1.0
        losses[t] = 0.5 * total
        if len(slope):
            below = slope[t, n:]
            for i in range(n):
                slope[t, i] = 0.5 * (as_first[i] + as_second[i])
            for i in range(n - 1):
                below[i] = cross[i]
