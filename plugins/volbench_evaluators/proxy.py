"""Daily losses of the whole covariance forecast H against a realised covariance X. Lower is better.

X is far less noisy than ee', so fewer days tell two models apart. Both losses rank forecasts as the true covariance
would if X is unbiased: Laurent, Rombouts and Violante (2013). The host rotates X to the returns for that.
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

import volbench as vb

_PROXY = "The input of covariances. By default that of proxy in [evaluation]."


class ProxyQlike(vb.Evaluator):
    """log det H + tr(H^-1 X), for the realised covariance X of the campaign's proxy."""

    name = "proxy-qlike"
    declares = (vb.Metric("loss", "proxy-loss", "proxy QLIKE", "QLIKE loss against the proxy"),)
    day_by_day = True
    proxy: vb.Input | None = Field(default=None, description=_PROXY)

    def evaluate_covariance(self, case: vb.CovarianceCase, *, proxy: np.ndarray) -> Iterator[vb.Loss]:  # type: ignore[override]
        traces = np.einsum("tii->t", np.linalg.solve(case.covariances, proxy))
        yield vb.Loss("loss", np.linalg.slogdet(case.covariances)[1] + traces, consistent=True)


class ProxyFrobenius(vb.Evaluator):
    """The sum of the squared entries of X - H, for the realised covariance X of the campaign's proxy."""

    name = "proxy-frobenius"
    declares = (vb.Metric("loss", "loss", "proxy Frobenius", "Frobenius loss against the proxy"),)
    day_by_day = True
    proxy: vb.Input | None = Field(default=None, description=_PROXY)

    def evaluate_covariance(self, case: vb.CovarianceCase, *, proxy: np.ndarray) -> Iterator[vb.Loss]:  # type: ignore[override]
        yield vb.Loss("loss", np.sum((proxy - case.covariances) ** 2, axis=(1, 2)), consistent=True)
