"""The base class of covariance models."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from volbench.api.capabilities import can
from volbench.api.evaluator import Score
from volbench.api.fit import Fit, Uncertainty, named_numbers
from volbench.api.law import ShockLaw
from volbench.api.plugin import AssetPlugin, PartOf
from volbench.api.shocks import Shocks
from volbench.api.stepper import Stepper


@dataclass(frozen=True)
class Restriction:
    """A model nested in another, for a likelihood-ratio test. `Model.restrictions` yields these.

    model: the narrower model, with its options.
    note: shown beside the test.
    within: a model with the same covariances as the wider one that is quicker to fit, for the bootstrap.

    A subclass may set `answered_by` to the name of one of the model's own tests of this null. Only that test then has a
    p-value.

    >>> import volbench as vb
    >>> vb.Restriction(vb.part("ccc", vb.Model), "constant correlations").model.name
    'ccc'
    """

    model: "Model"
    note: str = ""
    within: "Model | None" = field(default=None, kw_only=True)
    answered_by: ClassVar[str | None] = None


class Model(AssetPlugin):
    """A covariance model. Set `name`, annotate the options, and write `fit` and `filter`; the rest is optional.

    Residuals are returns less their mean, with a column for each of `self.assets`. Covariances are in the square of
    their unit. Each refit starts from the previous estimate. The search starts afresh every `chain_length` refits or
    `chain_days` days, whichever is longer.

    >>> import numpy as np, volbench as vb
    >>> class Constant(vb.Model):
    ...     name = "constant"
    ...
    ...     def fit(self, residuals, start=None):
    ...         return vb.Fit({"cov": residuals.T @ residuals / len(residuals)})
    ...
    ...     def filter(self, fit, residuals):
    ...         return np.tile(fit.params["cov"], (len(residuals) + 1, 1, 1))
    >>> vb.fit(vb.testing.simulate_returns(days=200), Constant, kind="returns").forecast.shape
    (3, 3)
    """

    #: Consecutive refits that share warm starts. Chains run in parallel; None makes the whole run one chain.
    chain_length: ClassVar[int | None] = 25
    #: A chain is lengthened until it spans this many days, so that frequent refits seldom start cold.
    chain_days: ClassVar[int] = 0

    shocks: Annotated[str, PartOf(Shocks)] = Field(
        default="normal", validate_default=True, description="The law of the shocks."
    )

    @abstractmethod
    def fit(self, residuals: np.ndarray, start: Fit | None = None) -> Fit:
        """Estimate on one window's (T, n) `residuals`. `start` is the previous refit, if there is one in the chain."""

    @abstractmethod
    def filter(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        """The (rows + 1, n, n) covariances under `fit` of `residuals`, which are the window's rows and any later ones.

        Entry t is the covariance of row t given the rows before it; the last is tomorrow's.
        """

    def check(self, n_obs: int) -> None:
        """Raise `InputError` if the model cannot be fitted to `n_obs` rows of `self.assets`. Runs before any work."""

    def regularizes(self) -> bool:
        """True if its covariance is invertible even with more assets than rows. Otherwise such a window is refused.

        A model with `component_models` is not asked, since they are.
        """
        return False

    def filter_blocks(self, fit: Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        """Yield `filter(fit, residuals)` in consecutive pieces. Override it to keep memory low with many assets."""
        yield self.filter(fit, residuals)

    def filter_tail(self, fit: Fit, residuals: np.ndarray, first: int) -> np.ndarray | None:
        """A shortcut: `filter(fit, residuals)[first:]`, of shape (rows + 1 - first, n, n), without the earlier entries.

        `first` is from 1 to rows. With None the host runs `filter_blocks`. It compares the two on a run's first fit.
        """
        return None

    def known_loglik(self, fit: Fit, residuals: np.ndarray) -> float | None:
        """A shortcut: the Gaussian log-likelihood, with its constant, of the (T, n) `residuals` that gave `fit`.

        With None the host factorises each of the window's covariances. Return NaN if that is too costly to do at each
        refit. A backtest then stores no log-likelihood, unless its shock law needs those factors anyway.
        """
        return None

    def window_moments(self, fit: Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        """A shortcut: the large entries of `fit.state`, computed again from the (T, n) `residuals` that gave `fit`.

        It must return, bit for bit, what `fit` put there, even when given the fit without those keys. A store that
        keeps no forecasts then leaves them out.
        """
        return {}

    def stepper(self, fit: Fit, residuals: np.ndarray) -> Stepper | None:
        """A `Stepper` that continues `fit` from the end of the (rows, n) `residuals`, for fast simulation.

        With None each path calls `filter`. Raise `InputError` if the model cannot look further than a day ahead.
        """
        return None

    def drift(self, fit: Fit, residuals: np.ndarray, days: int) -> np.ndarray | None:
        """A shortcut: what `Stepper.approximate` gives for the next `days`, less tomorrow's forecast: (days, n, n).

        `fit` and the (rows, n) `residuals` are those of `stepper`.
        It spares a portfolio rule that trades every few days the stepper, which takes passes over the window to make.
        """
        return None

    def fit_uses_shocks(self) -> bool | None:
        """Whether `fit` depends on the option `shocks`. With False, runs that differ only in that share their fits.

        With None they do not. A subclass does not inherit the answer, since its fit may be another.
        """
        return None

    def maximises_likelihood(self) -> bool:
        """False if the estimates follow another criterion, so that the checks expect no maximum of the likelihood."""
        return True

    def component_models(self) -> "Sequence[Model]":
        """The models that this one is built from. The host fits each once, for all the runs that need it.

        It then calls `assemble` in place of `fit`.
        """
        return ()

    def assemble(self, residuals: np.ndarray, fits: Sequence[Fit], start: Fit | None = None) -> Fit:
        """What `fit(residuals, start)` would return, given the `fits` of its `component_models` to the same rows."""
        raise NotImplementedError(f"the model {self.name} has components, so it needs the method assemble")

    def parameters(self, fit: Fit) -> dict[str, float]:
        """The estimates by name, as the store shows them. By default every number in `fit.params`."""
        return named_numbers(fit.params, self.assets)

    def persistence(self, fit: Fit) -> Mapping[str, float]:
        """How slowly each part of the model forgets a shock under `fit`, by name of the part; below 1 if stationary."""
        return {}

    def scores(self, fit: Fit, residuals: np.ndarray) -> np.ndarray | None:
        """Each day's gradient of the log-likelihood, (T, k), over the k numbers in `fit.params` in order.

        `residuals` are the (T, n) that gave the fit. The host turns the result into robust standard errors.
        """
        return None

    def uncertainty(self, fit: Fit, residuals: np.ndarray) -> Uncertainty | None:
        """The covariance of the estimates in `fit` to the (T, n) `residuals`, where `scores` are not enough."""
        return None

    def tests(self, fit: Fit, residuals: np.ndarray, uncertainty: Uncertainty | None) -> Iterable[Score]:
        """The model's own tests of `fit` to the (T, n) `residuals`, which `volbench fit` shows.

        `uncertainty` is that of the estimates, or None if standard errors are off.
        """
        return ()

    def restrictions(self) -> Iterable[Restriction]:
        """The models nested in this one, which `volbench fit` tests it against."""
        return ()

    def shock_fit(self, fit: Fit) -> Fit | None:
        """The shock law's part of `fit`, if the model estimated that too. With None the law is fitted afterwards.

        `uncertainty` may then name the law's parameters too, and a `shock_law` with a density gives the log-likelihood.
        """
        return None

    def supports(self, method: str) -> bool:
        """Whether the optional `method` works. Override it to tie an analysis, such as "spillover_test", to options."""
        return can(self, method)

    def spillover_test(self, residuals: np.ndarray, source: int, target: int, channel: str) -> Score:
        """The test that the past of the column `source` leaves the variance of the column `target` alone.

        residuals: (T, n), whose columns are numbered from 0.
        channel: which past it tests: the "shocks", the "volatility" or "both".
        """
        raise NotImplementedError(f"the model {self.name} has no tests of spillovers")

    def impulse_response(self, fit: Fit, covariance: np.ndarray, residual: np.ndarray, steps: int) -> np.ndarray:
        """How much one day's shock raises the expected covariances of the next `steps` days, as (steps, n, n).

        fit: the estimates.
        covariance, residual: that day's (n, n) forecast, and its (n,) residuals.
        """
        raise NotImplementedError(f"the model {self.name} has no impulse responses")

    def shock_law(self, fit: Fit, residuals: np.ndarray) -> ShockLaw | None:
        """A law of the model's own, from `fit` and its (T, n) `residuals`. With None the host follows `shocks`."""
        return None

    def transmission(self, fit: Fit, covariances: np.ndarray) -> np.ndarray | None:
        """For a structural model, the matrices W under `fit` with W W' equal to the (days, n, n) `covariances`.

        Their rows are assets, and their columns shocks.
        """
        return None

    def shock_rows(self, n_obs: int) -> int:
        """How many of the window's `n_obs` rows the shock law draws on. A level too low for them brings a warning."""
        return n_obs
