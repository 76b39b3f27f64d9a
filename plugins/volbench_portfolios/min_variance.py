"""The global minimum-variance portfolio (Markowitz 1952)."""

import numpy as np

import volbench as vb
from volbench_portfolios.limited import Limited, among
from volbench_portfolios.limits import Limits


class MinVariance(Limited):
    """The weights that sum to one with the least forecast variance w'Hw. Without limits they are H^-1 1 / 1'H^-1 1.

    >>> covariance = np.array([[1.0, 1.5], [1.5, 4.0]])
    >>> MinVariance().weights(covariance, None), MinVariance(long_only=True, cap=0.75).weights(covariance, None)
    (array([ 1.25, -0.25]), array([0.75, 0.25]))
    """

    name = "min-variance"
    revision = 1

    def _within(
        self, limits: Limits, covariance: np.ndarray, places: np.ndarray, context: vb.TradeContext
    ) -> np.ndarray:
        if (weights := self.daily_weights(covariance[None])) is not None:
            return weights[0]
        return limits.best(among(covariance, places), np.zeros(len(places)))

    def daily_weights(self, covariances: np.ndarray) -> np.ndarray | None:
        """The (days, n) weights for (days, n, n) `covariances`, if `long_only` and `cap` are the only limits."""
        if not self._bounds_only:
            return None
        if not self.long_only and self.cap is None:
            raw = np.linalg.solve(covariances, np.ones((*covariances.shape[:2], 1)))[:, :, 0]
            return raw / raw.sum(axis=1, keepdims=True)
        # Numba loads on use, so listing plugins stays quick.
        from volbench_portfolios.active_set import bounded_weights

        limits = self._limits(covariances.shape[1])
        return bounded_weights(covariances, limits.low, limits.high)
