"""Historical simulation: each row of the window is one scenario, standardised (filtered) or as it was."""

from copy import copy
from functools import cached_property

import numpy as np

from volbench.api.law import PortfolioLaw, ShockLaw
from volbench.numerics.laws.arguments import volatility
from volbench.numerics.laws.scenarios import Scenarios
from volbench.numerics.laws.staged import StagedLaw
from volbench.numerics.laws.standardizing import standardize, unstandardize


class EmpiricalShocks(StagedLaw):
    """Filtered historical simulation: a portfolio's own standardised returns w'e / sqrt(w'Hw) are its scenarios.

    residuals: (T, n), the window's e.
    covariances: (T, n, n), their H, without tomorrow's.

    Standardising whole rows by a root of H would not do. With many assets H is noisy, its errors inflate the rows in
    the directions of least variance, and another day's root turns those into the portfolio's.

    The k-th smallest of T scenarios is the quantile at k / (T + 1): a further draw falls below it with that
    probability, whatever the law. Quantiles between are linear, and none lies beyond the extreme scenarios.

    >>> import numpy as np, volbench as vb
    >>> shocks = vb.numerics.EmpiricalShocks(np.array([[-2.0], [0.5], [1.0]]), np.ones((3, 1, 1)))
    >>> shocks.portfolio(np.array([[[9.0]]]), np.ones((1, 1))).quantile(np.array([0.25, 0.5]))
    array([[-6. ,  1.5]])
    """

    work = 15.0

    def __init__(self, residuals: np.ndarray, covariances: np.ndarray) -> None:
        if np.ndim(residuals) != 2 or np.shape(covariances) != (*residuals.shape, residuals.shape[1]):
            raise ValueError(
                f"EmpiricalShocks needs (T, n) residuals and (T, n, n) covariances, not {np.shape(residuals)} "
                f"and {np.shape(covariances)}. Leave out tomorrow's covariance."
            )
        self._residuals, self._covariances = np.array(residuals, dtype=float), np.array(covariances, dtype=float)
        self._record: np.ndarray | None = None

    @cached_property
    def shocks(self) -> np.ndarray:
        """The rows R^(-1/2) D^-1 e, for H = DRD. The root is symmetric, so neither order nor units matter."""
        return standardize(self._covariances, self._residuals)

    def draw(self, covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """Whole rows of `shocks`. A law that has learnt from a portfolio's record knows only that portfolio."""
        return super().draw(covariances, rng) if self._record is None else None

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        return _random_rows(self.shocks, paths, rng)

    def scale_shocks(self, covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        return unstandardize(covariances, shocks)

    def learning_from(self, standardized: np.ndarray) -> ShockLaw:
        law = copy(self)
        law._record = standardized
        return law

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> PortfolioLaw:
        sigma = volatility(covariances, weights)
        if self._record is not None:
            return Scenarios(np.outer(sigma, self._record), sigma)
        distinct, which = np.unique(weights, axis=0, return_inverse=True)
        series = np.array([self._residuals @ w / np.sqrt(self._covariances @ w @ w) for w in distinct])
        return Scenarios(sigma[:, None] * series[which.ravel()], sigma)


class HistoricalShocks(StagedLaw):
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

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        return _random_rows(self.residuals, paths, rng)

    def scale_shocks(self, covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        return shocks

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> PortfolioLaw:
        return Scenarios(weights @ self.residuals.T, volatility(covariances, weights))


def _random_rows(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """They are drawn by the rank of their sum, which unlike their place barely changes when the window moves."""
    return rows[rng.choice(np.argsort(rows.sum(axis=1)), count)]
