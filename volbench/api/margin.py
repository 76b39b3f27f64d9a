"""The base class of margins: one asset's variance, the first stage of a two-stage model."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from volbench.api.fit import Fit
from volbench.api.plugin import Plugin
from volbench.api.stepper import Stepper


class Margin(Plugin):
    """A model of one series' variance. Set `name`, annotate the options, and write `fit` and `filter`."""

    @abstractmethod
    def fit(self, series: np.ndarray, start: Fit | None = None) -> Fit:
        """Estimate on one window's (T,) residuals. `start` is this asset's previous refit, if there is one.

        Every asset's `params` must have the same names and shapes. A fit on a boundary may list the parameters
        that lie there in `state["bounds"]`.
        """

    @abstractmethod
    def filter(self, fit: Fit, series: np.ndarray) -> np.ndarray:
        """Return (rows + 1,) variances: entry t is that of row t given the rows before it, and the last tomorrow's."""

    def check(self, n_obs: int) -> None:
        """Raise `InputError` if the margin cannot be fitted to `n_obs` rows. Runs before any work."""

    def stepper(self, fit: Fit, series: np.ndarray) -> Stepper | None:
        """The recursion after this series, for fast simulation. With None the host calls `filter` for each path."""
        return None

    def persistence(self, fit: Fit) -> float | None:
        """How slowly the variance forgets a shock; below 1 if stationary."""
        return None

    def free_steps(self, fit: Fit) -> tuple[np.ndarray, Mapping[str, str]] | None:
        """For standard errors where constraints bind: the small steps that the estimates may take, and who has none.

        The steps are the columns of a (k, m) array over the k numbers in `params`. The mapping gives, by name, the
        reason that a parameter has no standard error. With None, all are free unless the fit is on a boundary.
        """
        return None

    def coordinates(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For joint estimation: the fit as a point, and the lower and upper corners of the box that it may move in.

        There is one coordinate of order one for each number in `params`, in their order.
        """
        raise NotImplementedError(f"the margin {self.name} needs the methods coordinates and at for a joint fit")

    def at(self, fit: Fit, x: np.ndarray) -> Fit:
        """For joint estimation: the fit moved to the point x of `coordinates`."""
        raise NotImplementedError(f"the margin {self.name} needs the methods coordinates and at for a joint fit")

    def fault(self, fit: Fit, series: np.ndarray) -> str | None:
        """Why a fit inside that box is still unsafe to forecast with, if it is. A joint search does not end there."""
        return None
