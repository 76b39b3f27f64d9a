"""The pooled model, and the factor model whose residuals follow it."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, model_validator

import volbench as vb
from volbench_models.pooled.estimation import estimate, mimicking_portfolios, principal_portfolios
from volbench_models.pooled.recursion import Recursion
from volbench_models.shared.limits import require_assets
from volbench_models.shared.moments import composite_loglik
from volbench_models.shared.streaming import Streaming

_FEWEST_ROWS, _MOST_ASSETS, _MOST_FACTORS = 30, 1000, 20
_ROWS_FOR_A_FACTOR = 10


class _Regressed(Streaming):
    def maximises_likelihood(self) -> bool:
        return False

    def regularizes(self) -> bool:
        return True

    def _require(self, n_obs: int, factors: int) -> None:
        require_assets(len(self.assets), 1, _MOST_ASSETS, self.name, "")
        if n_obs < (needed := _FEWEST_ROWS + _ROWS_FOR_A_FACTOR * max(factors - 1, 0)):
            raise vb.InputError(
                f"{n_obs} residuals are too few for its regressions. Fit on {needed} or more, with a longer window or "
                "more data."
            )


class Pooled(_Regressed):
    """One regression forecasts every asset's variance, and the correlations are shrunk as far as the past advises.

    H = D C D. Each log variance is linear in the asset's recent squares and signs, in their means over the assets,
    and in its surprises whole quarters ago. C is a weighted sum of exponential averages of z z' and of two targets,
    with what that shrinkage took from the leading component put back.
    """

    name = "pooled"
    revision = 2

    def check(self, n_obs: int) -> None:
        self._require(n_obs, 0)

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        return estimate(residuals, residuals[:, :0], start, portfolios=np.empty((residuals.shape[1], 0)))

    def fit_uses_shocks(self) -> bool:
        return False

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        return _recursion(fit, residuals).blocks()

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        return np.concatenate(list(_recursion(fit, residuals).blocks(first)))

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        return composite_loglik(residuals)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return _recursion(fit, residuals).at_tomorrow()

    def drift(self, fit: vb.Fit, residuals: np.ndarray, days: int) -> np.ndarray:
        return _recursion(fit, residuals).at_tomorrow().drift(days)


class Factor(_Regressed):
    """Moving betas on statistical or given factors, with dynamic factors and residuals.

    H = B F B' + D C D, after De Nard, Ledoit and Wolf (2021). The residuals follow the model `pooled`, and each
    factor's variance has a regression of the same kind.
    """

    name = "factor"
    revision = 2
    components: int = Field(default=1, ge=1, le=_MOST_FACTORS, description="How many principal components are factors.")
    factors: vb.Input | None = Field(default=None, description="An input whose series are the factors in their place.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.factors and self.components != 1:
            raise ValueError("components is for statistical factors. Leave it out, or leave out factors.")
        return self

    def check(self, n_obs: int) -> None:
        given, n = self.factors, len(self.assets)
        if given and (given.kind, given.known) != ("series", "close"):
            raise vb.InputError(
                f"the input {given} cannot be factors. Give their returns, as an input of the kind series that is "
                "known at the close."
            )
        if (count := len(given.series) if given else self.components) > _MOST_FACTORS:
            raise vb.InputError(f"the input {given} has {count} series. Choose at most {_MOST_FACTORS} with columns.")
        if count >= n:
            raise vb.InputError(
                f"it needs more assets than factors, and has {n} for {count}. Use fewer factors, or the model pooled."
            )
        self._require(n_obs, count)

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None, *, factors: np.ndarray | None = None) -> vb.Fit:
        if factors is None:
            portfolios = principal_portfolios(residuals, self.components)
            return estimate(residuals, _held(residuals, portfolios), start, portfolios=portfolios)
        means = factors.mean(axis=0)
        spread = np.linalg.norm(centred := factors - means, axis=0)
        flat = spread <= 1e-10 * np.linalg.norm(factors, axis=0)
        if flat.any() or np.linalg.svd(centred / spread, compute_uv=False)[-1] < 1e-6:
            raise vb.InputError(
                f"in this window a series of the input {self.factors} is constant, or follows from the others. "
                "Leave it out with columns."
            )
        return estimate(residuals, centred, start, portfolios=mimicking_portfolios(residuals, centred), means=means)

    def fit_uses_shocks(self) -> bool:
        return False

    def filter_blocks(
        self, fit: vb.Fit, residuals: np.ndarray, *, factors: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        return _recursion(fit, residuals, factors).blocks()

    def filter_tail(
        self, fit: vb.Fit, residuals: np.ndarray, first: int, *, factors: np.ndarray | None = None
    ) -> np.ndarray:
        return np.concatenate(list(_recursion(fit, residuals, factors).blocks(first)))

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        return composite_loglik(residuals)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray, *, factors: np.ndarray | None = None) -> vb.Stepper:
        """On simulated days, portfolios of the assets stand in for given factors."""
        return _recursion(fit, residuals, factors).at_tomorrow()

    def drift(self, fit: vb.Fit, residuals: np.ndarray, days: int, *, factors: np.ndarray | None = None) -> np.ndarray:
        return _recursion(fit, residuals, factors).at_tomorrow().drift(days)


def _recursion(fit: vb.Fit, residuals: np.ndarray, given: np.ndarray | None = None) -> Recursion:
    factors = _held(residuals, fit.state["portfolios"]) if given is None else given - fit.state["means"]
    return Recursion(fit, residuals, factors)


def _held(residuals: np.ndarray, portfolios: np.ndarray) -> np.ndarray:
    """The portfolios' returns, one day at a time: the rounding of a larger product depends on the number of days."""
    return (np.ascontiguousarray(residuals)[:, None] @ portfolios)[:, 0]
