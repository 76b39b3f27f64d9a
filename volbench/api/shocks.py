"""The base class of shock laws, which turn a covariance forecast into a whole predictive law."""

from collections.abc import Mapping
from typing import ClassVar, Protocol

import numpy as np

from volbench.api.fit import Fit
from volbench.api.law import ShockLaw
from volbench.api.parameter import Parameter
from volbench.api.plugin import Plugin


class ShockWindow(Protocol):
    """One window's T days of n assets under the fitted covariance model. Each part is computed when first read.

    The host hands one to the methods of `Shocks`. Residuals are in the unit of the returns, and H in its square.

    >>> import volbench as vb
    >>> class Measured(vb.Shocks):
    ...     name = "measured"
    ...
    ...     def fit(self, window):
    ...         return vb.Fit({"variance": window.distances.mean() / window.residuals.shape[1]})
    ...
    ...     def law(self, fit, window):
    ...         return vb.numerics.NormalShocks()
    >>> result = vb.fit(vb.testing.simulate_returns(), "sample", shocks=Measured, kind="returns")
    >>> round(float(result.params["variance"]), 2)
    1.0
    """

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
        """Matrices W with WW' equal to (days, n, n) `covariances`: the model's own, else the symmetric roots."""


class Shocks(Plugin):
    """A law of the shocks, chosen by a model's option `shocks`. Set `name`, and write `quantile` or `law`.

    >>> import numpy as np, volbench as vb
    >>> class Laplace(vb.Shocks):
    ...     name = "laplace"
    ...
    ...     def quantile(self, fit, probabilities):
    ...         tail = np.minimum(probabilities, 1 - probabilities)
    ...         return np.sign(0.5 - probabilities) * np.log(2 * tail) / np.sqrt(2)
    >>> Laplace().quantile(vb.Fit({}), np.array([0.01, 0.05])).round(2)
    array([-2.77, -1.63])
    """

    #: False for a law that is the same in every window, which then serves a whole run at once.
    uses_window: ClassVar[bool] = True
    #: The starts and bounds of the parameters of `fit`, for a recursion that estimates them with its own.
    estimates: ClassVar[Mapping[str, Parameter]] = {}

    def fit(self, window: ShockWindow) -> Fit:
        """Estimate the law's own parameters from `window`, after the covariance model's. By default it has none."""
        return Fit({})

    def quantile(self, fit: Fit, probabilities: np.ndarray) -> np.ndarray:
        """The (k,) quantiles of any portfolio's return less its mean, over its volatility. The host derives the rest.

        fit: what this law's `fit` returned.
        probabilities: (k,), between 0 and 1.
        """
        raise NotImplementedError(f"the shock law {self.name} needs the method quantile, or law")

    def law(self, fit: Fit, window: ShockWindow) -> ShockLaw | None:
        """The whole law, for one whose shape differs between portfolios. With None the host follows `quantile`.

        fit, window: what this law's `fit` returned, and what it was given.
        """
        return None

    def log_density(self, fit: Fit, window: ShockWindow) -> np.ndarray | None:
        """Each day's log density of the residuals, (T,), for the log-likelihood. With None that is Gaussian.

        fit: what this law's `fit` returned.
        window: what that was given, or for the log score the days that are forecast.
        """
        return None

    def standard_errors(self, fit: Fit, window: ShockWindow) -> Mapping[str, float | str]:
        """By name of the parameter, its standard error or the reason that it has none.

        fit, window: what this law's `fit` returned, and what it was given.
        """
        return {}

    def caution(self, n_obs: int, level: float) -> str | None:
        """What to tell the user, before any work, if `n_obs` rows serve the lowest `level` badly.

        Raise `InputError` if they cannot give its VaR at all.
        """
        return None
