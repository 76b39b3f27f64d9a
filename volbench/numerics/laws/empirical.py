"""Filtered historical simulation: each row of the window's standardised residuals is one scenario."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from volbench.api.law import PortfolioLaw, ShockLaw
from volbench.numerics.laws.inputs import checked, volatility
from volbench.numerics.laws.roots import symmetric_root

_BLOCK_ENTRIES = 1 << 21


class EmpiricalShocks(ShockLaw):
    """The rows z = R^(-1/2) D^-1 e of a window's (T, n) residuals, given their (T, n, n) covariances H = DRD.

    R^(1/2) is the symmetric root of the correlation, so neither the order nor the units of the assets matter.
    The k-th smallest of T scenarios is the quantile at k / (T + 1): a further draw falls below it with that
    probability, whatever the law. Quantiles between are linear, and none lies beyond the extreme scenarios.
    """

    def __init__(self, residuals: np.ndarray, covariances: np.ndarray) -> None:
        if np.ndim(residuals) != 2 or np.shape(covariances) != (*residuals.shape, residuals.shape[1]):
            raise ValueError(
                f"EmpiricalShocks needs (T, n) residuals and (T, n, n) covariances, not {np.shape(residuals)} "
                f"and {np.shape(covariances)}. Leave out tomorrow's covariance."
            )
        self.shocks = np.empty(residuals.shape)
        for days, deviations, roots in _factors(covariances, inverse=True):
            self.shocks[days] = np.einsum("tij,tj->ti", roots, residuals[days] / deviations)

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> PortfolioLaw:
        loadings = np.empty(weights.shape)
        for days, deviations, roots in _factors(covariances, inverse=False):
            loadings[days] = np.einsum("tij,tj->ti", roots, weights[days] * deviations)
        # One product a day: a day's numbers then do not depend on how many days are asked for at once.
        scenarios = (loadings[:, None, :] @ self.shocks.T)[:, 0]
        return _Scenarios(scenarios, volatility(covariances, weights))


def _factors(covariances: np.ndarray, *, inverse: bool) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """D and R^(1/2) or its inverse, for a few days at a time."""
    step = max(_BLOCK_ENTRIES // covariances.shape[1] ** 2, 1)
    for first in range(0, len(covariances), step):
        block = covariances[first : first + step]
        deviations = np.sqrt(np.einsum("tii->ti", block))
        correlations = block / (deviations[:, :, None] * deviations[:, None, :])
        yield slice(first, first + step), deviations, symmetric_root(correlations, inverse=inverse)


class _Scenarios(PortfolioLaw):
    def __init__(self, scenarios: np.ndarray, sigma: np.ndarray) -> None:
        scenarios.sort(axis=1)
        self._sorted, self._sigma = scenarios, sigma

    @cached_property
    def _surprises(self) -> np.ndarray:
        return np.sort(np.square(np.square(self._sorted / self._sigma[:, None]) - 1), axis=1)

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return _quantile(self._sorted, checked(probabilities))

    def shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return _mean_of_first(self._sorted, checked(probabilities))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `quantile`. A value beyond all scenarios gets the middle of the 1 / (T + 1) left there."""
        days, count = self._sorted.shape
        values = np.broadcast_to(values, days)
        rank = (self._sorted <= values[:, None]).sum(axis=1)
        below, above = (self._sorted[np.arange(days), np.clip(k, 0, count - 1)] for k in (rank - 1, rank))
        fraction = np.divide(values - below, above - below, out=np.full(days, 0.5), where=above > below)
        fraction[values == below] = 0
        return np.where(np.isnan(values), np.nan, rank + fraction) / (count + 1)

    def kurtosis(self) -> np.ndarray:
        squares = np.square(self._sorted - self._sorted.mean(axis=1, keepdims=True))
        return squares.shape[1] * np.square(squares).sum(axis=1) / squares.sum(axis=1) ** 2

    def surprise_quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return _quantile(self._surprises, checked(probabilities))

    def surprise_shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return _mean_of_first(self._surprises[:, ::-1], 1 - checked(probabilities))


def _quantile(ordered: np.ndarray, p: np.ndarray) -> np.ndarray:
    count = ordered.shape[1]
    position = np.minimum(np.maximum(p * (count + 1) - 1, 0), count - 1)
    low = position.astype(int)
    below = ordered[:, low]
    return below + (position - low) * (ordered[:, np.minimum(low + 1, count - 1)] - below)


def _mean_of_first(ordered: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The mean of each row's first p T values, the last of them counting in part."""
    size = p * ordered.shape[1]
    whole = np.minimum(size.astype(int), ordered.shape[1] - 1)
    sums = ordered[:, : whole.max(initial=0) + 1].cumsum(axis=1)
    return (sums[:, whole] - (whole + 1 - size) * ordered[:, whole]) / size
