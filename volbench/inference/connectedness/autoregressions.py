"""Many vector autoregressions at once, and the generalised decompositions of their forecast errors.

statsmodels fits one VAR at a time and has only Cholesky's decomposition. Rolling windows and bootstraps need thousands.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Of the moment matrices that are worked on together, few enough to stay in the processor's cache.
_BATCH_ENTRIES = 200_000
# A column of which the earlier ones leave less than this share is collinear with them.
_LEFT_OVER = 1e-9
# A root within 2^-20 of the unit circle counts as on it.
_SQUARINGS = 24


class Autoregressions(NamedTuple):
    """y[t] = constant + slopes (y[t - 1], ..., y[t - p]) + e[t], for each of m samples of n series.

    coefficients: (m, n, 1 + n p), the constant and then the slopes.
    covariance: (m, n, n), of e.
    collinear: (m,), the first series that the others or the past determine exactly, or -1.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    collinear: np.ndarray

    @classmethod
    def from_moments(cls, moments: np.ndarray, n: int) -> "Autoregressions":
        """Least squares, from the (m, k, k) sums of products of `design`'s columns, which are of order one."""
        k, days = moments.shape[1] - n, moments[:, :1, 0]
        # A ridge of the size of rounding lets a singular sample through, to be told by its pivots.
        factor = np.linalg.cholesky(moments + 1e-12 * moments.max() * np.eye(k + n))
        lost = np.einsum("mii->mi", factor)[:, 1:] ** 2 < _LEFT_OVER * moments.max()
        # NumPy has no triangular solver for a stack of matrices.
        coefficients = factor[:, k:, :k].copy()
        for j in reversed(range(k)):
            known = coefficients[:, :, j + 1 :] @ factor[:, j + 1 : k, j, None]
            coefficients[:, :, j] = (coefficients[:, :, j] - known[..., 0]) / factor[:, j, j, None]
        root = factor[:, k:, k:]
        collinear = np.where(lost.any(axis=1), lost.argmax(axis=1) % n, -1)
        return cls(coefficients, root @ root.mT / days[:, None], collinear)

    def companions(self) -> np.ndarray:
        """(m, n p, n p): the matrices that move the last p rows on by a day."""
        m, n, size = self.coefficients[:, :, 1:].shape
        matrices = np.zeros((m, size, size))
        matrices[:, :n], matrices[:, n:, :-n] = self.coefficients[:, :, 1:], np.eye(size - n)
        return matrices

    def explosive(self) -> np.ndarray:
        """(m,): whether a root is on or outside the unit circle.

        All are inside exactly if some power of the companion matrix has a norm below 1. A few squarings find that
        power in a tenth of the time that the eigenvalues take.
        """
        powers, open_cases = self.companions(), np.arange(len(self.collinear))
        stable = np.zeros(len(powers), dtype=bool)
        for _ in range(_SQUARINGS):
            powers = powers @ powers
            norms = np.einsum("mij,mij->m", powers, powers)
            stable[open_cases[norms < 1]] = True
            if not (undecided := (norms >= 1) & (norms < 1e100)).all():
                powers, open_cases = powers[undecided], open_cases[undecided]
            if not len(powers):
                break
        return ~stable

    def shares(self, horizon: int) -> np.ndarray:
        """(m, n, n): the percentage of each row's forecast error variance that is due to shocks to each column.

        With the moving-average matrices A_h and the covariance S, it is in proportion to the sum of (A_h S)_ij^2 / S_jj
        over h = 0 to horizon - 1 (Pesaran and Shin 1998).
        """
        slopes, n = self.coefficients[:, :, 1:], self.covariance.shape[1]
        recent = np.zeros((len(slopes), slopes.shape[2], n))
        recent[:, :n], total = self.covariance, self.covariance**2
        with np.errstate(over="ignore", invalid="ignore"):  # The shares of an explosive VAR are not used.
            for _ in range(1, horizon):
                response = slopes @ recent
                recent = np.concatenate([response, recent[:, :-n]], axis=1)
                total += response**2
            total /= np.einsum("mii->mi", self.covariance)[:, None]
            return 100 * total / total.sum(axis=2, keepdims=True)


def design(values: np.ndarray, lags: int) -> np.ndarray:
    """From (..., T, n) values, the T - p rows 1, y[t - 1], ..., y[t - p], y[t]."""
    days = values.shape[-2]
    past = [values[..., lags - lag : days - lag, :] for lag in range(1, lags + 1)]
    return np.concatenate([np.ones_like(values[..., lags:, :1]), *past, values[..., lags:, :]], axis=-1)


def fit_each(samples: np.ndarray, lags: int) -> Autoregressions:
    """A VAR for each of the (m, T, n) samples."""
    rows = design(samples, lags)
    return Autoregressions.from_moments(rows.mT @ rows, samples.shape[2])


def fit_windows(values: np.ndarray, lags: int, window: int, firsts: np.ndarray) -> Iterator[Autoregressions]:
    """In batches, a VAR for each stretch of `window` rows that begins at one of the evenly spaced `firsts`."""
    rows, days = design(values, lags), window - lags
    size = max(_BATCH_ENTRIES // rows.shape[1] ** 2, 1)
    for batch in np.split(firsts, range(size, len(firsts), size)):
        moments = np.empty((len(batch), rows.shape[1], rows.shape[1]))
        moments[0] = (inside := rows[batch[0] : batch[0] + days]).T @ inside
        # Each window's moments are the last one's, with the rows that enter and without those that leave.
        leaving = batch[:-1, None] + np.arange(np.diff(batch).max(initial=0))
        moved = np.concatenate([rows[leaving + days], rows[leaving]], axis=1)
        np.matmul(moved.mT * np.repeat([1.0, -1.0], leaving.shape[1]), moved, out=moments[1:])
        for k in range(1, len(batch)):
            moments[k] += moments[k - 1]
        yield Autoregressions.from_moments(moments, values.shape[1])
