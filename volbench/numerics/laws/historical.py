"""Historical simulation: each of the last days, as it was, is one scenario."""

import numpy as np

from volbench.api.law import PortfolioLaw, ShockLaw
from volbench.numerics.laws.inputs import volatility
from volbench.numerics.laws.scenarios import Scenarios


class HistoricalShocks(ShockLaw):
    """The law of w'e over the (days, n) `residuals`, whatever the forecast. Each new day pushes out the oldest.

    Its quantiles are those of `EmpiricalShocks`.

    >>> import numpy as np, volbench as vb
    >>> shocks = vb.numerics.HistoricalShocks(np.array([[-2.0], [0.5], [1.0]])).after(np.array([-3.0]))
    >>> shocks.portfolio(np.array([[[9.0]]]), np.ones((1, 1))).quantile(np.array([0.25, 0.5]))
    array([[-3. ,  0.5]])
    """

    def __init__(self, residuals: np.ndarray) -> None:
        if np.ndim(residuals) != 2 or not len(residuals):
            raise ValueError(f"HistoricalShocks needs (days, n) residuals, not {np.shape(residuals)}.")
        self.residuals = np.array(residuals, dtype=float)

    def after(self, residual: np.ndarray) -> "HistoricalShocks":
        return HistoricalShocks(np.vstack([self.residuals[1:], residual]))

    def draw(self, covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.residuals, len(covariances))

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> PortfolioLaw:
        return Scenarios(weights @ self.residuals.T, volatility(covariances, weights))
