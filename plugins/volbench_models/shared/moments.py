"""A window's second moment, and log-likelihoods that need no pass of a filter."""

import math

import numpy as np
import scipy

from volbench import numerics

_LOGLIK_UP_TO = 25


def second_moment(rows: np.ndarray) -> np.ndarray:
    """The lower triangle of the mean of v v' over the (days, n) `rows`, the same to the bit whatever their layout."""
    rows = np.ascontiguousarray(rows, dtype=float)
    return numerics.Entries.lower(rows.shape[1]).pack(rows.T @ rows / len(rows))


def constant_loglik(matrix: np.ndarray, rows: np.ndarray, *, own_moment: bool = False) -> float | None:
    """The Gaussian log-likelihood of (days, n) `rows` that all have one covariance. None if that is not definite.

    own_moment: the matrix is the rows' mean of e e', under which their mean distance is n.
    """
    factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
    if failed:
        return None
    log_det, distances = 2 * np.log(factor.diagonal()).sum(), rows.size
    if not own_moment:
        # LAPACK gives one triangle of the inverse.
        terms = scipy.linalg.lapack.dpotri(factor, lower=True)[0] * (rows.T @ rows)
        distances = 2 * terms.sum() - terms.trace()
    return float(-0.5 * (rows.size * math.log(2 * math.pi) + len(rows) * log_det + distances))


def composite_loglik(residuals: np.ndarray) -> float | None:
    """A composite model's `known_loglik`. With many assets the full likelihood costs far more than the fit did."""
    return np.nan if residuals.shape[1] > _LOGLIK_UP_TO else None
