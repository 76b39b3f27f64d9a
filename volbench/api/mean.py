"""The base class of means: the expected returns, which are taken out before a covariance model sees the rest."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from volbench.api.fit import Fit
from volbench.api.input_options import input_options
from volbench.api.plugin import AssetPlugin, labelled
from volbench.api.stepper import Stepper


class Mean(AssetPlugin):
    """A model of the expected returns. Set `name`, annotate the options, and write `fit` and `filter`.

    >>> import numpy as np, volbench as vb
    >>> class Median(vb.Mean):
    ...     name = "median"
    ...
    ...     def fit(self, returns):
    ...         return vb.Fit({"median": np.median(returns, axis=0)})
    ...
    ...     def filter(self, fit, returns):
    ...         return np.tile(fit.params["median"], (len(returns) + 1, 1))
    >>> result = vb.fit(vb.testing.simulate_returns(days=200), "ewma", mean=Median, kind="returns")
    >>> result.mean, result.mean_coefficients.shape
    ('median', (1, 3))
    """

    #: The options that are written in brackets after the name, as ("p", "q") are in "arma(1,1)".
    orders: ClassVar[tuple[str, ...]] = ()
    #: True if the means are linear in the earlier returns. A longer period's moments then come from a formula.
    linear: ClassVar[bool] = False
    #: The terms whose t-ratio is too far from normal for a p-value.
    untested: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def fit(self, returns: np.ndarray) -> Fit:
        """Estimate on `returns`, a window's (T, n). The same rows must always give the same fit."""

    @abstractmethod
    def filter(self, fit: Fit, returns: np.ndarray) -> np.ndarray:
        """The (rows + 1, n) means under `fit` of `returns`, which are the window's and any later ones.

        Entry t is that of row t given the rows before it, and the last is tomorrow's.
        """

    def presample(self) -> int:
        """How many rows at a window's start have no mean. The model never sees them, and their entries are not read."""
        return 0

    def fewest_rows(self) -> int:
        """The shortest window whose residuals still have a covariance of full rank.

        It is asked before any work, and may raise `InputError` if the mean cannot be fitted at all.
        """
        return self.presample() + len(self.assets) + 2

    def stepper(self, fit: Fit, returns: np.ndarray) -> Stepper | None:
        """A `Stepper` that continues `fit` from the end of the (rows, n) `returns`. With None each path calls `filter`.

        Its `advance` takes a day's (paths, n) returns, and gives the (paths, n) means of the day after.
        """
        return None

    def terms(self, fit: Fit) -> Mapping[str, np.ndarray]:
        """The coefficients of `fit` by name, each with one value for each asset. By default those of `fit.params`."""
        n, found = len(self.assets), {}
        for key, value in fit.params.items():
            array = np.asarray(value, dtype=float)
            array = array if array.shape[-1:] == (n,) else array[..., None].repeat(n, axis=-1)
            for index in np.ndindex(array.shape[:-1]):
                found[f"{key}[{','.join(map(str, index))}]" if index else key] = array[index]
        return found

    def slopes(self, fit: Fit, returns: np.ndarray) -> np.ndarray | None:
        """For standard errors: how each mean of the (T, n) `returns` moves with each of its asset's k `terms` in `fit`.

        It is (T, n, k), or (T, 1, k) if the assets have the same regressors. With None the host takes differences.
        """
        return None

    @property
    def label(self) -> str:
        """The name with its orders and the options that are off their defaults, as in "ar(2):regressors=vix"."""
        orders = f"({','.join(str(getattr(self, key)) for key in self.orders)})" if self.orders else ""
        options = self.model_dump(mode="json", exclude_defaults=True, exclude=set(self.orders))
        for key, several in input_options(type(self)).items():
            if several and len(options.get(key, ())) == 1:
                (options[key],) = options[key]
        return labelled(self.name + orders, options)
