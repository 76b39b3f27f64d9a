"""Tests of spillovers in full BEKK: likelihood ratios, whose p-values the host takes from a bootstrap.

A Wald test fails, since the maximum often lies on a boundary or a flat ridge. A score test misses much, since an entry
acts largely through its square, which has no slope at zero. The likelihood is Student's, because a few crashes
decide the Gaussian one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_models.bekk.likelihood import BekkLikelihood
from volbench_models.shared.joint import EllipticalLoss
from volbench_models.shared.recursion import stacked

NO_SPILLOVER = "no spillover"
_DAYS_PER_ENTRY = 10
_LOWEST_NU = 4.0
_TOLERANCE = 1e-3
_LOCAL_DAYS = 41


class NoSpillover(vb.Restriction):
    """Diagonal BEKK within full BEKK. It is the null of no spillover, and one null gets one p-value."""

    answered_by = NO_SPILLOVER


@dataclass(frozen=True)
class SpilloverScore(vb.Score):
    """A likelihood ratio that the host can bootstrap."""

    ratio: "_Ratio" = field(kw_only=True, repr=False, compare=False)
    separate_draws = True

    def null_draws(self, random: np.random.Generator) -> Iterator[float]:
        """The statistic on samples without these spillovers, without end. NaN where a fit fails."""
        while True:
            try:
                rows = self.ratio.sample(random)
                yield _Ratio(rows - rows.mean(axis=0), self.ratio.tested, self.ratio.among).statistic
            except (FloatingPointError, np.linalg.LinAlgError):
                yield np.nan


def spillover_tests(residuals: np.ndarray, terms: int) -> Iterator[vb.Score]:
    """The test that A, G (if there are three terms) and B are diagonal."""
    if (n := residuals.shape[1]) > 1:
        tested = np.tile(~np.eye(n, dtype=bool), (terms, 1, 1))
        yield _zero_test(NO_SPILLOVER, residuals, tested, tested)


def directed_test(residuals: np.ndarray, terms: int, source: int, target: int, channel: str) -> vb.Score:
    """The test that [source->target] is zero: in A and G for "shocks", in B for "volatility", in all for "both"."""
    tested, both = np.zeros((2, terms, residuals.shape[1], residuals.shape[1]), dtype=bool)
    tested[{"shocks": slice(-1), "volatility": slice(-1, None), "both": slice(None)}[channel], source, target] = True
    both[:, source, target] = True
    return _zero_test(channel, residuals, tested, both)


def _zero_test(title: str, residuals: np.ndarray, tested: np.ndarray, among: np.ndarray) -> vb.Score:
    df = int(tested.sum())
    if len(residuals) < (needed := _DAYS_PER_ENTRY * df):
        return vb.Score(title, None, note=f"{len(residuals)} days are too few for this test, which needs {needed}")
    # A search and a Cholesky factor depend on the order of the assets, so take one that no user chooses: by kurtosis.
    order = np.argsort(np.mean(residuals**4, axis=0) / np.mean(residuals**2, axis=0) ** 2)
    try:
        ratio = _Ratio(residuals[:, order], *(marks[:, order[:, None], order] for marks in (tested, among)))
    except (FloatingPointError, np.linalg.LinAlgError):
        return vb.Score(title, None, note="the model without these spillovers could not be fitted")
    return SpilloverScore(title, ratio.statistic, df=df, note="a ratio of Student likelihoods", ratio=ratio)


class _Ratio:
    """Twice what the entries `tested` add to the log-likelihood, while all the others are free.

    They are marked in a (terms, n, n) array for A, G (if there are three terms) and B: [0, i, j] is A[i->j]. Each
    search climbs from the fit without all the entries `among`, so the statistic of a part of those never exceeds the
    whole's. That is far quicker than the model's own search, and the bootstrap repeats it step for step.
    """

    def __init__(self, residuals: np.ndarray, tested: np.ndarray, among: np.ndarray) -> None:
        self.rows, self.tested, self.among = residuals / np.sqrt(np.mean(residuals**2, axis=0)), tested, among
        start, self._nu = self._diagonal_fit()
        narrowest = null = self._climb(start, among)
        if (tested != among).any():
            null = min(narrowest, self._climb(narrowest.x, tested), key=lambda optimum: optimum.value)
        self.statistic = 2 * max(null.value - self._climb(narrowest.x, np.zeros_like(among)).value, 0.0)
        self._null = null.x

    def sample(self, random: np.random.Generator) -> np.ndarray:
        """(days, n) returns from the fit under the null, driven by its own shocks."""
        matrices, intercept, first, shocks = self._under_null
        rows = np.ascontiguousarray(redrawn(shocks, random))
        _drive(matrices, intercept, first.copy(), rows)
        return rows

    @cached_property
    def _under_null(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The matrices, the intercept, the first day's covariance and the centred shocks."""
        likelihood = self._likelihood("full")
        params, first = likelihood.params(self._null), likelihood.full_moments[0]
        shocks = np.linalg.solve(np.linalg.cholesky(_path(likelihood, self._null)), self.rows[:, :, None])[..., 0]
        matrices = np.ascontiguousarray(stacked(params, "AGB"))
        return matrices, params["C"] @ params["C"].T, first, shocks - shocks.mean(axis=0)

    def _diagonal_fit(self) -> tuple[np.ndarray, float]:
        """Gaussian diagonal BEKK as a point of the full model, and the degrees of freedom of its shocks."""
        diagonal, (terms, n, _) = self._likelihood("diagonal"), self.tested.shape
        factor = diagonal.entries.pack(np.linalg.cholesky(0.03 * diagonal.full_moments[0]))
        x = _descend(diagonal, np.r_[np.repeat([0.22, 0.15, 0.95] if terms == 3 else [0.25, 0.95], n), factor]).x
        distances = np.einsum("ti,ti->t", self.rows, np.linalg.solve(_path(diagonal, x), self.rows[:, :, None])[..., 0])
        matrices = x[: diagonal.split].reshape(terms, 1, n) * np.eye(n)
        return np.r_[matrices.ravel(), x[diagonal.split :]], max(numerics.safe_student(distances, n)[0], _LOWEST_NU)

    def _climb(self, start: np.ndarray, held: np.ndarray) -> numerics.Optimum:
        likelihood, zeros = self._likelihood("full"), np.flatnonzero(held)
        likelihood.loss = EllipticalLoss(self._nu)
        likelihood.lower[zeros] = likelihood.upper[zeros] = 0
        return _descend(likelihood, likelihood.revive(start))

    def _likelihood(self, form: str) -> BekkLikelihood:
        # No targeting: the test is then that of the wider model, and owes nothing to the error in a target.
        scale, asymmetric = np.ones(self.rows.shape[1]), len(self.tested) == 3
        return BekkLikelihood(
            self.rows, scale, None, form=form, targeting=False, asymmetric=asymmetric, composite=False, shrinkage=0.0
        )


@numerics.kernel
def _drive(matrices: np.ndarray, intercept: np.ndarray, covariance: np.ndarray, rows: np.ndarray) -> None:
    """Turn the (days, n) shocks `rows` into residuals, from the first day's `covariance` on."""
    memory = matrices[-1]
    for t in range(len(rows)):
        rows[t] = np.linalg.cholesky(covariance) @ rows[t]
        covariance = intercept + memory.T @ covariance @ memory
        for term in range(len(matrices) - 1):
            push = (np.minimum(rows[t], 0.0) if term else rows[t]) @ matrices[term]
            covariance += np.outer(push, push)


def redrawn(shocks: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The (days, n) shocks in a new order, in which no asset's past tells anything of another's.

    Whole days are shuffled, so crashes still strike together. That loses the slow swings in size that BEKK has missed,
    which can pass for a spillover. So each asset gets its own back, begun on a day far from the others'.
    """
    days, n = shocks.shape
    starts = (days * ((random.permutation(n) + 0.8 * random.random(n)) / n + random.random())).astype(int)
    swings = _local_size(shocks)[(np.arange(days)[:, None] + starts) % days, np.arange(n)]
    shuffled = random.permutation(shocks)
    return shuffled / _local_size(shuffled) * swings


def _local_size(shocks: np.ndarray) -> np.ndarray:
    return scipy.ndimage.uniform_filter1d(np.abs(shocks), _LOCAL_DAYS, axis=0, mode="wrap")


def _descend(likelihood: BekkLikelihood, start: np.ndarray) -> numerics.Optimum:
    bounds = likelihood.lower, likelihood.upper
    return numerics.minimize(likelihood.objective, [start], *bounds, barrier=likelihood.barrier, tolerance=_TOLERANCE)


def _path(likelihood: BekkLikelihood, x: np.ndarray) -> np.ndarray:
    """The (days, n, n) covariances at x."""
    intercept, coefficients = likelihood.forward(x)
    recursion = likelihood.elementwise if coefficients.ndim == 2 else likelihood.quadratic
    return likelihood.entries.unpack(recursion.forward(intercept, coefficients, likelihood.moments[0])[:-1])
