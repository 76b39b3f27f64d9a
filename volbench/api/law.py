"""Predictive laws: of a refit's shocks, and of a portfolio's return."""

from abc import ABC, abstractmethod

import numpy as np


class PortfolioLaw(ABC):
    """The law of x, a portfolio's return less its forecast mean, on each of several days.

    Methods that take k probabilities return (days, k) arrays. With sigma the model's portfolio volatility,
    the *surprise* is (x^2 / sigma^2 - 1)^2 (Hafner, Herwartz and Maxand 2022, equation 18).
    """

    @abstractmethod
    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        """The quantiles of x."""

    @abstractmethod
    def shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        """The mean of x over its lowest p of probability."""

    @abstractmethod
    def cdf(self, values: np.ndarray) -> np.ndarray:
        """P(x <= value), for one value a day."""

    @abstractmethod
    def kurtosis(self) -> np.ndarray:
        """The kurtosis of x on each day: 3 if normal, infinite if it does not exist."""

    @abstractmethod
    def surprise_quantile(self, probabilities: np.ndarray) -> np.ndarray:
        """The quantiles of the surprise: kurtosis at risk."""

    @abstractmethod
    def surprise_shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        """The mean of the surprise above those quantiles: expected kurtosis shortfall."""


class ShockLaw(ABC):
    """The law of one refit's standardised shocks."""

    @abstractmethod
    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> PortfolioLaw:
        """The law of w'e, given (days, n, n) covariances and (days, n) weights."""

    def draw(self, covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """One random vector of residuals for each of (paths, n, n) covariances, for forecasts of several days.

        With None the host draws a portfolio's return from `portfolio`, and the rest from a normal law.
        """
        return None

    def learning_from(self, standardized: np.ndarray) -> "ShockLaw":
        """The law for a portfolio whose weights are derived from the forecasts, and so seek out their errors.

        `standardized` is its record over the window's T days: each return less its forecast mean, over its forecast
        volatility. By default the law stays the same.
        """
        return self

    def after(self, residual: np.ndarray) -> "ShockLaw":
        """The next day's law, once this day's (n,) residual is known. By default it stands until the next refit."""
        return self
