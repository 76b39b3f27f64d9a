"""The base class of shock laws, which turn a covariance forecast into a whole predictive law."""

from collections.abc import Mapping
from typing import ClassVar, Protocol

import numpy as np

from volbench.api.fit import Fit
from volbench.api.law import ShockLaw
from volbench.api.plugin import Plugin


class ShockWindow(Protocol):
    """One window's T days of n assets under the fitted covariance model. Each part is computed when first read."""

    @property
    def residuals(self) -> np.ndarray:
        """The returns less their means, e: (T, n)."""

    @property
    def covariances(self) -> np.ndarray:
        """Each day's H: (T, n, n)."""

    @property
    def distances(self) -> np.ndarray:
        """Each day's e'H^-1 e: (T,)."""

    @property
    def log_dets(self) -> np.ndarray:
        """Each day's log det H: (T,)."""

    @property
    def standardized(self) -> np.ndarray:
        """R^(-1/2) D^-1 e for H = DRD, uncorrelated and of unit variance if the model is right: (T, n)."""

    def transmission(self, covariances: np.ndarray) -> np.ndarray:
        """Matrices W with WW' equal to these (days, n, n) covariances: the model's own, else the symmetric roots."""


class Shocks(Plugin):
    """A law of the shocks, chosen by a model's option `shocks`. Set `name`, and write `quantile` or `law`."""

    #: False for a law that is the same in every window, which then serves a whole run at once.
    uses_window: ClassVar[bool] = True

    def fit(self, window: ShockWindow) -> Fit:
        """Estimate the law's own parameters, after the covariance model's. By default it has none."""
        return Fit({})

    def quantile(self, fit: Fit, probabilities: np.ndarray) -> np.ndarray:
        """The quantiles of any portfolio's return less its mean, over its volatility. The host derives the rest."""
        raise NotImplementedError(f"the shock law {self.name} needs the method quantile, or law")

    def law(self, fit: Fit, window: ShockWindow) -> ShockLaw | None:
        """The whole law, for one whose shape differs between portfolios. With None the host follows `quantile`."""
        return None

    def log_density(self, fit: Fit, window: ShockWindow) -> np.ndarray | None:
        """Each day's log density of the residuals, (T,), for the log-likelihood. With None that is Gaussian."""
        return None

    def standard_errors(self, fit: Fit, window: ShockWindow) -> Mapping[str, float | str]:
        """By name of the parameter, its standard error or the reason that it has none."""
        return {}

    def caution(self, n_obs: int, level: float) -> str | None:
        """What to tell the user, before any work, if `n_obs` rows serve the lowest `level` badly."""
        return None
