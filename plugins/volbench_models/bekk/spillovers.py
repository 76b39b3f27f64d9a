"""Tests of spillovers in full BEKK.

The full model's maximum is no base for a test: it often lies on a boundary or far along a flat ridge, where the
sandwich is much too small. So the entries under test are held at zero, and estimated by one scoring step from that fit.
The Wald statistic of this one-step estimate is the robust score statistic (Wooldridge 1990).
"""

from collections.abc import Iterator

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_models.bekk.likelihood import BekkLikelihood
from volbench_models.shared.recursion import news, stacked

_BLOCK_NUMBERS = 500_000
# A direction of the parameters with less than this share of its information left is not identified.
_FLAT = 1e-9
# With fewer days than this for each entry under test, the chi-square law is too far off.
_DAYS_PER_ENTRY = 10
_SHORT_DAYS = 750


def spillover_tests(residuals: np.ndarray, terms: int) -> Iterator[vb.Score]:
    """The test that A, G (if there are three terms) and B are diagonal."""
    if (n := residuals.shape[1]) > 1:
        yield zero_test("no spillover (Wald)", residuals, np.tile(~np.eye(n, dtype=bool), (terms, 1, 1)))


def directed_test(residuals: np.ndarray, terms: int, source: int, target: int, channel: str) -> vb.Score:
    """The test that [source->target] is zero: in A and G for "shocks", in B for "volatility", in all for "both"."""
    tested = np.zeros((terms, residuals.shape[1], residuals.shape[1]), dtype=bool)
    tested[{"shocks": slice(-1), "volatility": slice(-1, None), "both": slice(None)}[channel], source, target] = True
    return zero_test(channel, residuals, tested)


def zero_test(title: str, residuals: np.ndarray, tested: np.ndarray) -> vb.Score:
    """The test that some entries off the diagonals are zero, while all the others are free.

    `tested` marks them in a (terms, n, n) array for A, G (if there are three terms) and B. [0, i, j] is A[i->j].
    """
    if not tested.any() or tested.diagonal(axis1=1, axis2=2).any():
        raise ValueError("mark at least one entry to test, and none on a diagonal")
    if len(residuals) < (needed := _DAYS_PER_ENTRY * int(tested.sum())):
        return vb.Score(title, None, note=f"{len(residuals)} days are too few for this test, which needs {needed}")
    rows = residuals / np.sqrt(np.mean(residuals**2, axis=0))
    matrices, intercept, converged = restricted_fit(rows, tested)
    if not converged:
        return vb.Score(title, None, note="the fit without these spillovers did not converge")
    scores, information = scores_and_information(rows, matrices, intercept)
    own = _net_scores(scores, information, np.r_[tested.ravel(), np.zeros(len(intercept), dtype=bool)])
    if not (df := own.shape[1]):
        return vb.Score(title, None, note="shocks do not move the covariance, so no spillover is identified")
    # Both a short sample and a G that may be zero leave some parameters barely identified.
    statistic = _statistic(own, strict=len(rows) < _SHORT_DAYS or len(tested) == 3)
    note = f"{df} degree{'s' * (df > 1)} of freedom; one step from the fit without spillovers: the robust score test"
    return vb.Score(title, statistic, float(scipy.special.chdtrc(df, statistic)), note=note)


def _statistic(scores: np.ndarray, *, strict: bool) -> float:
    """The total of (days, df) scores, whose information is the identity, against its variance.

    The days' sum of squares measures that variance under any tails, but errs on the low side where they are thin. So
    the information stands in if it gives the smaller statistic and, if `strict`, in each direction where it is larger.
    """
    variances, axes = np.linalg.eigh(scores.T @ scores)
    squares = np.square(scores.sum(axis=0) @ axes)
    return float(min((squares / np.maximum(variances, 1 if strict else _FLAT)).sum(), squares.sum()))


def restricted_fit(rows: np.ndarray, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The matrices and the entries of CC' with `tested` held at zero, and whether the search converged."""
    terms, n, _ = tested.shape

    def likelihood(form: str) -> BekkLikelihood:
        # No targeting: the test is then that of the wider model, and owes nothing to the error in a target.
        return BekkLikelihood(
            rows, np.ones(n), None, form=form, targeting=False, asymmetric=terms == 3, composite=False, shrinkage=0.0
        )

    diagonal = likelihood("diagonal")
    optimum = diagonal.maximise()
    params = diagonal.params(optimum.x)
    matrices = stacked(params, "AGB")[:, None] * np.eye(n)
    if tested.sum() < terms * n * (n - 1):
        full = likelihood("full")
        held = np.flatnonzero(tested)
        full.lower[held] = full.upper[held] = 0
        optimum = full.descend(full.warm_starts(np.r_[matrices.ravel(), optimum.x[diagonal.split :]]))
        params = full.params(optimum.x)
        matrices = stacked(params, "AGB")
    return matrices, diagonal.entries.pack(params["C"] @ params["C"].T), optimum.converged


def scores_and_information(
    rows: np.ndarray, matrices: np.ndarray, intercept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each day's gradient of the log-likelihood, and its expected curvature, over the matrices and then CC'.

    Over the entries of CC' rather than C, a singular C loses no direction.
    """
    days, n = rows.shape
    entries, vectors = numerics.Entries.lower(n), news(rows, len(matrices) == 3)
    path = numerics.Quadratic(vectors).forward(intercept, matrices, entries.pack(rows.T @ rows / days))
    size = matrices.size + len(entries)
    carry = numerics.quadratic_operator(matrices[-1]).T
    weights = np.where(entries.rows == entries.columns, np.sqrt(0.5), 1)  # Makes trace(XY) / 2 a dot product.
    scores, information = np.empty((days, size)), np.zeros((size, size))
    slope, step = np.zeros((size, len(entries))), max(1, _BLOCK_NUMBERS // (size * n * n))
    for first in range(0, days, step):
        block = slice(first, min(first + step, days))
        covariances = entries.unpack(path[block])
        forcing = np.stack([*(v[block, :, None] * v[block, None, :] for v in vectors), covariances], axis=1)
        # Over K[i, j], K'XK moves by row i of XK in its row j and its column j.
        direct = np.einsum("tkil,jm->tkijml", forcing @ matrices, np.eye(n)).reshape(len(forcing), -1, n, n)
        constant = np.tile(np.eye(len(entries)), (len(forcing), 1, 1))
        slopes = np.concatenate([entries.pack(direct + direct.swapaxes(2, 3)), constant], axis=1)
        for today in slopes:  # Each day's push on tomorrow's H gives way to the slope of its own H.
            today[:], slope = slope, today + slope @ carry
        whiten = np.linalg.inv(np.linalg.cholesky(covariances))
        slopes = entries.pack(whiten[:, None] @ entries.unpack(slopes) @ whiten.swapaxes(1, 2)[:, None]) * weights
        surprises = entries.outer(np.einsum("tij,tj->ti", whiten, rows[block])) - entries.pack(np.eye(n))
        scores[block] = np.einsum("tke,te->tk", slopes, surprises * weights)
        information += np.tensordot(slopes, slopes, ((0, 2), (0, 2)))
    return scores, information


def _net_scores(scores: np.ndarray, information: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """The tested entries' scores less what the other parameters account for, along identified directions.

    Their information is the identity. They do not move with an error in the other parameters, so it does no harm
    if those lie on a boundary.
    """
    scale = np.sqrt(information.diagonal())
    scale[scale == 0] = 1
    scores, information = scores / scale, information / np.outer(scale, scale)
    cross = information[np.ix_(~tested, tested)]
    loadings = np.linalg.pinv(information[np.ix_(~tested, ~tested)], _FLAT / 1000, hermitian=True) @ cross
    values, vectors = np.linalg.eigh(information[np.ix_(tested, tested)] - cross.T @ loadings)
    kept = values > _FLAT
    return (scores[:, tested] - scores[:, ~tested] @ loadings) @ (vectors[:, kept] / np.sqrt(values[kept]))
