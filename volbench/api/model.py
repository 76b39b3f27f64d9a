"""The base class of covariance models."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import PrivateAttr

from volbench.api.evaluator import Score
from volbench.api.fit import Fit, Uncertainty
from volbench.api.law import ShockLaw
from volbench.api.options import Options


@dataclass(frozen=True)
class Restriction:
    """A model nested in another, for a likelihood-ratio test. `note` is shown beside the test.

    within: a model with the same covariances as the wider one that is quicker to fit, for the bootstrap.
    """

    model: "Model"
    note: str = ""
    within: "Model | None" = field(default=None, kw_only=True)


class Model(Options):
    """A covariance model. Set `name`, annotate the options, and write `fit` and `filter`; the rest is optional."""

    name: ClassVar[str]
    #: Consecutive refits that share warm starts. Chains run in parallel; None makes the whole run one chain.
    chain_length: ClassVar[int | None] = 25

    shocks: Literal["normal", "t", "empirical"] = "normal"
    _assets: tuple[str, ...] = PrivateAttr(default=())

    @abstractmethod
    def fit(self, residuals: np.ndarray, start: Fit | None = None) -> Fit:
        """Estimate on one window's (T, n) residuals. `start` is the previous refit, if there is one in the chain."""

    @abstractmethod
    def filter(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        """Return (rows + 1, n, n) covariances for the window's rows and any later ones.

        Entry t is the covariance of row t given the rows before it; the last is tomorrow's.
        """

    @property
    def assets(self) -> tuple[str, ...]:
        """The names of the columns. The host sets them before it calls any other method."""
        return self._assets

    def for_assets(self, assets: Sequence[str]) -> Self:
        """A copy of this model that knows the names of its columns."""
        bound = self.model_copy()
        bound._assets = tuple(assets)
        return bound

    def check(self, n_obs: int) -> None:
        """Raise `InputError` if the model cannot be fitted to `n_obs` rows of `self.assets`. Runs before any work."""

    def filter_blocks(self, fit: Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the result of `filter` in consecutive pieces. Override it to keep memory low with many assets."""
        yield self.filter(fit, residuals)

    def parameters(self, fit: Fit) -> dict[str, float]:
        """The estimates by name, as the store shows them. By default every number in `fit.params`."""
        named = {}
        for key, value in fit.params.items():
            array = np.asarray(value, dtype=float)
            axes = [self.assets if size == len(self.assets) else range(size) for size in array.shape]
            for index in np.ndindex(array.shape):
                place = ",".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
                named[f"{key}[{place}]" if index else key] = float(array[index])
        return named

    def persistence(self, fit: Fit) -> Mapping[str, float]:
        """How slowly each part of the model forgets a shock, by name of the part; below 1 if stationary."""
        return {}

    def scores(self, fit: Fit, residuals: np.ndarray) -> np.ndarray | None:
        """Each day's gradient of the log-likelihood, (T, k), over the k numbers in `fit.params` in order.

        The host turns it into robust standard errors.
        """
        return None

    def uncertainty(self, fit: Fit, residuals: np.ndarray) -> Uncertainty | None:
        """The covariance of the estimates, for a model that needs more than `scores`."""
        return None

    def tests(self, fit: Fit, residuals: np.ndarray, uncertainty: Uncertainty | None) -> Iterable[Score]:
        """Tests of the model's own, which `volbench fit` shows."""
        return ()

    def restrictions(self) -> Iterable[Restriction]:
        """The models nested in this one, which `volbench fit` tests it against."""
        return ()

    def shock_law(self, fit: Fit, residuals: np.ndarray) -> ShockLaw | None:
        """A law of the model's own, from the window's residuals. With None the host follows `shocks`."""
        return None

    def transmission(self, fit: Fit, covariances: np.ndarray) -> np.ndarray | None:
        """For a structural model, the matrices W with W W' equal to `covariances`: rows are assets, columns shocks."""
        return None
