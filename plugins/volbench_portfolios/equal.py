"""Equal weights."""

import numpy as np

from volbench_portfolios.named_assets import NamedAssets


class Equal(NamedAssets):
    """The same weight in every asset."""

    name = "equal"
    revision = 1
    follows_forecasts = False

    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        places, weights = self._places(len(covariance)), np.zeros(len(covariance))
        weights[places] = 1 / len(places)
        return weights
