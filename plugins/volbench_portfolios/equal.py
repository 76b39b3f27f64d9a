"""Equal weights."""

import numpy as np

import volbench as vb


class Equal(vb.PortfolioRule):
    """The same weight in every asset."""

    name = "equal"
    revision = 1
    follows_forecasts = False

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        return np.full(len(covariance), 1 / len(covariance))
