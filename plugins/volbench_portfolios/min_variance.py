"""The global minimum-variance portfolio (Markowitz 1952)."""

import numpy as np

import volbench as vb


class MinVariance(vb.PortfolioRule):
    """The weights that sum to one with the least forecast variance, H^-1 1 / 1'H^-1 1. It may sell short."""

    name = "min-variance"
    revision = 1

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        return self.daily_weights(covariance[None])[0]

    def daily_weights(self, covariances: np.ndarray) -> np.ndarray:
        raw = np.linalg.solve(covariances, np.ones((*covariances.shape[:2], 1)))[:, :, 0]
        return raw / raw.sum(axis=1, keepdims=True)
