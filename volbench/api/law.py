"""Predictive laws: of a refit's shocks, and of a portfolio's return."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np


class PortfolioLaw(ABC):
    """The law of x, a portfolio's return less its forecast mean, on each of several days.

    x is in the unit of the returns. With sigma the model's portfolio volatility, the *surprise* is
    (x^2 / sigma^2 - 1)^2, which has no unit (Hafner, Herwartz and Maxand 2022, equation 18).

    >>> import numpy as np, volbench as vb
    >>> law = vb.numerics.NormalShocks().portfolio(np.array([[[1.0]], [[4.0]]]), np.ones((2, 1)))
    >>> law.quantile(np.array([0.01, 0.05])).round(2)
    array([[-2.33, -1.64],
           [-4.65, -3.29]])
    """

    @abstractmethod
    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        """The (days, k) quantiles of x at (k,) `probabilities`."""

    @abstractmethod
    def shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        """The (days, k) means of x below its quantiles at (k,) `probabilities`."""

    @abstractmethod
    def cdf(self, values: np.ndarray) -> np.ndarray:
        """The (days,) probabilities that x is at most that day's entry of the (days,) `values`."""

    @abstractmethod
    def kurtosis(self) -> np.ndarray:
        """The (days,) kurtoses of x: 3 if normal, infinite if it does not exist."""

    @abstractmethod
    def surprise_quantile(self, probabilities: np.ndarray) -> np.ndarray:
        """The (days, k) quantiles of the surprise at (k,) `probabilities`, such as 0.99: kurtosis at risk."""

    @abstractmethod
    def surprise_shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        """The (days, k) means of the surprise above its quantiles at (k,) `probabilities`: kurtosis shortfall."""


class ShockLaw(ABC):
    """The law of one refit's standardised shocks. Write `portfolio`; the other methods are optional.

    >>> import numpy as np, volbench as vb
    >>> class Padded(vb.ShockLaw):
    ...     "Normal, with a tenth more volatility than the model forecasts."
    ...
    ...     def portfolio(self, covariances, weights):
    ...         return vb.numerics.NormalShocks().portfolio(1.1**2 * covariances, weights)
    >>> Padded().portfolio(np.eye(2)[None], np.array([[1.0, 0.0]])).quantile(np.array([0.01])).round(2)
    array([[-2.56]])
    """

    #: True if the law is elliptical. Contributions then follow from the covariance, without draws.
    elliptical: ClassVar[bool] = False

    @abstractmethod
    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> PortfolioLaw:
        """The law of w'e, given (days, n, n) `covariances` of the residuals e and (days, n) `weights` w."""

    def draw(self, covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """Random (paths, n) residuals, a row for each of (paths, n, n) `covariances`, for forecasts of several days.

        Take all randomness from the generator `rng`. With None the host draws a portfolio's return from `portfolio`,
        and the rest from a normal law.
        """
        return None

    def log_density(self, covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray | None:
        """The (days,) log densities of (days, n) `residuals` under (days, n, n) `covariances`, for the log score.

        A day's depends on that day alone. With None the host asks the plugin's own `log_density`. A subclass that
        writes another `portfolio` does not inherit this.
        """
        return None

    def marginal(self, places: np.ndarray) -> "ShockLaw":
        """The law whose `log_density` serves the assets at these ascending `places`, on days when only they are scored.

        By default it is the same, which is wrong for a law with parameters by asset.
        """
        return self

    def learning_from(self, standardized: np.ndarray) -> "ShockLaw":
        """The law for a portfolio whose weights are derived from the forecasts, and so seek out their errors.

        `standardized` is its record over the window's T days: each return less its forecast mean, over its forecast
        volatility. By default the law stays the same.
        """
        return self

    def after(self, residual: np.ndarray) -> "ShockLaw":
        """The next day's law, once this day's (n,) `residual` is known. By default it stands until the next refit."""
        return self
