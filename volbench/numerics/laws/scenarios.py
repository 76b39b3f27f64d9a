"""The law of a portfolio's return that is given by scenarios."""

from functools import cached_property

import numpy as np

from volbench.api.law import PortfolioLaw
from volbench.numerics.laws.arguments import checked


class Scenarios(PortfolioLaw):
    """Equally likely (days, count) `scenarios`, which are sorted in place. `sigma` is each day's volatility."""

    def __init__(self, scenarios: np.ndarray, sigma: np.ndarray) -> None:
        scenarios.sort(axis=1)
        self._sorted, self._sigma = scenarios, sigma

    @cached_property
    def _surprises(self) -> np.ndarray:
        return np.sort(np.square(np.square(self._sorted / self._sigma[:, None]) - 1), axis=1)

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return ranked_quantile(self._sorted, checked(probabilities))

    def shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return mean_of_first(self._sorted, checked(probabilities))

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
        return ranked_quantile(self._surprises, checked(probabilities))

    def surprise_shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return mean_of_first(self._surprises[:, ::-1], 1 - checked(probabilities))


def ranked_quantile(ordered: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Each row's value at the rank p (T + 1), with straight lines between ranks."""
    count = ordered.shape[1]
    position = np.minimum(np.maximum(p * (count + 1) - 1, 0), count - 1)
    low = position.astype(int)
    below = ordered[:, low]
    return below + (position - low) * (ordered[:, np.minimum(low + 1, count - 1)] - below)


def mean_of_first(ordered: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The mean of each row's first p T values, the last of them counting in part."""
    size = p * ordered.shape[1]
    whole = np.minimum(size.astype(int), ordered.shape[1] - 1)
    sums = ordered[:, : whole.max(initial=0) + 1].cumsum(axis=1)
    return (sums[:, whole] - (whole + 1 - size) * ordered[:, whole]) / size
