"""The base class of margins: one asset's variance, the first stage of a two-stage model."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, Self

import numpy as np

from volbench.api.capabilities import can
from volbench.api.evaluator import Score
from volbench.api.fit import Fit
from volbench.api.input_options import own_inputs, set_views
from volbench.api.plugin import Plugin
from volbench.api.stepper import Stepper


class Margin(Plugin):
    """A model of one series' variance. Set `name`, annotate the options, and write `fit` and `filter`.

    Residuals are in the unit of the returns, and variances in its square.

    >>> import numpy as np, volbench as vb
    >>> class Steady(vb.Margin):
    ...     name = "steady"
    ...
    ...     def fit(self, series, start=None):
    ...         return vb.Fit({"variance": np.mean(series**2)})
    ...
    ...     def filter(self, fit, series):
    ...         return np.full(len(series) + 1, fit.params["variance"])
    >>> result = vb.fit(vb.testing.simulate_returns(days=200), "ccc", margins=Steady, kind="returns")
    >>> list(result.params.index[:3])
    ['variance[A]', 'variance[B]', 'variance[C]']
    """

    #: The parameters that cannot be zero, such as a power. `volbench fit` does not test them against it.
    never_zero: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def fit(self, series: np.ndarray, start: Fit | None = None) -> Fit:
        """Estimate on `series`, a window's (T,) residuals. `start` is this asset's previous refit, if there is one.

        Every asset's `params` must have the same names and shapes. A fit on a boundary may list the parameters
        that lie there in `state["bounds"]`.
        """

    @abstractmethod
    def filter(self, fit: Fit, series: np.ndarray) -> np.ndarray:
        """The (rows + 1,) variances under `fit` of `series`, which is the window's residuals and any later ones.

        Entry t is that of row t given the rows before it, and the last is tomorrow's.
        """

    def fit_each(self, residuals: np.ndarray, starts: Sequence[Fit | None]) -> Sequence[Fit]:
        """A shortcut: `fit` for each column of the (T, n) `residuals` and each of the `starts`, in one call.

        This and `filter_each` get an input with an axis for the assets. Of covariances that is (rows, n) variances.
        """
        raise NotImplementedError

    def filter_each(self, fits: Sequence[Fit], residuals: np.ndarray) -> np.ndarray:
        """A shortcut: `filter` for each of the `fits` and each column of the (rows, n) `residuals`: (rows + 1, n)."""
        raise NotImplementedError

    def for_asset(self, asset: str | tuple[str, ...] | None) -> Self:
        """This margin for the series of the `asset`, whose own part of each input it then gets.

        Several assets, or None for all, are for `fit_each` and `filter_each`.
        """
        if not any(own_inputs(self)):
            return self
        bound = self.model_copy()
        set_views(bound, lambda name: name._view and name._view._replace(assets=asset, variances=True))
        return bound

    def supports(self, method: str) -> bool:
        """Whether the margin has the optional `method`, such as "stepper"."""
        return can(self, method)

    def check(self, n_obs: int) -> None:
        """Raise `InputError` if the margin cannot be fitted to `n_obs` rows. Runs before any work."""

    def stepper(self, fit: Fit, series: np.ndarray) -> Stepper | None:
        """A `Stepper` that continues `fit` from the end of the (rows,) `series`. With None each path calls `filter`."""
        return None

    def persistence(self, fit: Fit) -> float | None:
        """How slowly the variance forgets a shock under `fit`; below 1 if stationary."""
        return None

    def tests(self, fit: Fit, series: np.ndarray) -> Iterable[Score]:
        """The margin's own tests of `fit` to the (T,) `series`, which `volbench fit` shows for each asset."""
        return ()

    def restrictions(self) -> Iterable["Margin"]:
        """The margins nested in this one. `volbench fit` tests the model against itself with each of them."""
        return ()

    def log_density(self, fit: Fit, series: np.ndarray) -> np.ndarray | None:
        """For standard errors: the (T,) log densities of `series` whose sum `fit` maximises, if they are not normal."""
        return None

    def influence(self, fit: Fit, series: np.ndarray) -> np.ndarray | None:
        """For standard errors, if `fit` maximises no likelihood: each day's effect on the k numbers in its `params`.

        It is (T, k) for the (T,) `series`, and its cross product is the covariance of the estimates.
        """
        return None

    def free_steps(self, fit: Fit) -> tuple[np.ndarray, Mapping[str, str]] | None:
        """For standard errors where constraints bind: the directions in which the estimates can still move.

        The directions are small steps, the columns of a (k, m) array over the k numbers in `fit.params`. The mapping
        gives, by name, the reason that a parameter has no standard error. With None, all are free unless the fit is on
        a boundary.
        """
        return None

    def coordinates(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For joint estimation: the parameters of `fit` as a vector, and its lower and upper bounds.

        There is one coordinate of order one for each number in `params`, in their order.
        """
        raise NotImplementedError(f"the margin {self.name} needs the methods coordinates and at for a joint fit")

    def at(self, fit: Fit, x: np.ndarray) -> Fit:
        """For joint estimation: `fit` moved to the point `x` of `coordinates`."""
        raise NotImplementedError(f"the margin {self.name} needs the methods coordinates and at for a joint fit")

    def fault(self, fit: Fit, series: np.ndarray) -> str | None:
        """The reason, if any, why `fit` to the (T,) `series` is unsafe to forecast with. A joint search avoids it."""
        return None
