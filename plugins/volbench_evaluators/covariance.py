"""Daily losses of the whole covariance forecast H for the residual e. Lower is better.

QLIKE and the squared Frobenius distance rank forecasts as the true covariance would, although ee' is a noisy proxy
for it: Laurent, Rombouts and Violante (2013), "On loss functions and ranking forecasting performances of
multivariate volatility models".
"""

from collections.abc import Iterator

import numpy as np

import volbench as vb

# The matrices are copied to be factorised, so they go a few days at a time.
_BLOCK_ENTRIES = 1 << 20


class Qlike(vb.Evaluator):
    """log det H + e' H^-1 e: the Gaussian deviance, less its constant."""

    name = "qlike"
    declares = (vb.Metric("loss", "main-loss", "QLIKE", "QLIKE loss"),)
    day_by_day = True

    def evaluate_covariance(self, case: vb.CovarianceCase) -> Iterator[vb.Loss]:
        loss, step = np.empty(len(case.residuals)), max(_BLOCK_ENTRIES // case.residuals.shape[1] ** 2, 1)
        for days in (slice(first, first + step) for first in range(0, len(loss), step)):
            loss[days] = np.add(*vb.numerics.gaussian_terms(case.covariances[days], case.residuals[days]))
        yield vb.Loss("loss", loss, consistent=True)


class Frobenius(vb.Evaluator):
    """The sum of the squared entries of ee' - H."""

    name = "frobenius"
    declares = (vb.Metric("loss", "loss", "Frobenius", "Frobenius loss"),)
    day_by_day = True

    def evaluate_covariance(self, case: vb.CovarianceCase) -> Iterator[vb.Loss]:
        e, total = case.residuals, np.zeros(len(case.residuals))
        for i in range(e.shape[1]):  # One row of the matrices at a time, so that no second (days, n, n) array exists.
            total += np.sum((e[:, i, None] * e - case.covariances[:, i]) ** 2, axis=1)
        yield vb.Loss("loss", total, consistent=True)


class RealizedVariance(vb.Evaluator):
    """The variance of the portfolio's returns, by which minimum-variance portfolios are compared.

    The true covariance gives the lowest: Engle and Colacito (2006), "Testing and valuing dynamic correlations for
    asset allocation". With fixed weights it is the same for every model.
    """

    name = "realized-variance"
    declares = (vb.Metric("variance", "portfolio-loss", "variance", "realised variance"),)

    def evaluate(self, case: vb.Case) -> Iterator[vb.Loss]:
        yield vb.Loss("variance", (case.realized - case.realized.mean()) ** 2, consistent=True)
