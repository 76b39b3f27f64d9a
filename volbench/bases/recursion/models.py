"""The base classes of a model, a model of correlations and a margin that are written as one day's step."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from volbench import numerics
from volbench.api.errors import InputError
from volbench.api.fit import Fit, Uncertainty, with_numbers
from volbench.api.margin import Margin
from volbench.api.model import Model, Restriction
from volbench.api.plugin import PartOf
from volbench.api.shocks import Shocks
from volbench.api.stepper import Stepper
from volbench.bases.recursion.estimator import Stepped
from volbench.bases.recursion.likelihood import HELD, ON_BOUNDARY
from volbench.bases.recursion.rule import Kind
from volbench.bases.recursion.space import Space
from volbench.bases.two_stage import TwoStage


class _SteppedModel(Stepped, Model):
    chain_days = 250

    def check(self, n_obs: int) -> None:
        self._check(n_obs, len(self.assets))

    def fit_uses_shocks(self) -> bool:
        return self.estimation == "joint"

    def shock_fit(self, fit: Fit) -> Fit | None:
        if self._joint_law() is None:
            return None
        return Fit({key: fit.state[key] for key in fit.state["law"]}, n_params=fit.state["law_size"])

    def restrictions(self) -> Iterable[Restriction]:
        return map(Restriction, self._nulls())


class Recursion(_SteppedModel):
    """An estimated covariance model. Set `name` and `estimates`, and write `step` in plain NumPy.

    volbench compiles the step, and gives the model its estimates, standard errors, tests and simulated paths.

    >>> import numpy as np, volbench as vb
    >>> class Smoothing(vb.Recursion):
    ...     name = "smoothing"
    ...     estimates = {"a": vb.Parameter(0.03, 0, 0.5), "b": vb.Parameter(0.95, 0, 1)}
    ...     sum_below_one = ("a", "b")
    ...
    ...     @staticmethod
    ...     def step(p, h, e, target):
    ...         return (1 - p.a - p.b) * target + p.a * np.outer(e, e) + p.b * h
    >>> vb.fit(vb.testing.simulate_returns(days=2000), Smoothing, kind="returns").params.round(2).tolist()
    [0.06, 0.91]
    """

    _kind: ClassVar[Kind] = "covariance"

    def fit(self, residuals: np.ndarray, start: Fit | None = None) -> Fit:
        return self._estimate(residuals, start)

    def filter(self, fit: Fit, residuals: np.ndarray) -> np.ndarray:
        return self._matrices(fit, residuals)

    def filter_tail(self, fit: Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        return self._matrices(fit, residuals, first)

    def known_loglik(self, fit: Fit, residuals: np.ndarray) -> float | None:
        return None if self._joint_law() else -fit.state["loss"]

    def stepper(self, fit: Fit, residuals: np.ndarray) -> Stepper:
        return self._stepper(fit, residuals)

    def parameters(self, fit: Fit) -> dict[str, float]:
        return self._named(fit)

    def persistence(self, fit: Fit) -> Mapping[str, float]:
        return {} if (found := self._persistence(fit)) is None else {"covariance": found}

    def uncertainty(self, fit: Fit, residuals: np.ndarray) -> Uncertainty:
        return self._uncertainty(fit, residuals, numerics.FirstStage.of_means(residuals))


class CorrelationRecursion(_SteppedModel, TwoStage):
    """An estimated model of correlations, under any margins. Its `step` moves a matrix Q, as DCC's does.

    The step sees z, the residuals over their volatilities, and its target is their mean z z'. The correlations are Q
    scaled to a unit diagonal. The margins are estimated first, and the standard errors allow for that.

    >>> import numpy as np, volbench as vb
    >>> class Engle(vb.CorrelationRecursion):
    ...     name = "engle"
    ...     estimates = {"a": vb.Parameter(0.03, 0, 0.5), "b": vb.Parameter(0.95, 0, 1)}
    ...     sum_below_one = ("a", "b")
    ...
    ...     @staticmethod
    ...     def step(p, q, z, target):
    ...         return (1 - p.a - p.b) * target + p.a * np.outer(z, z) + p.b * q
    >>> list(vb.fit(vb.testing.simulate_returns(), Engle, margins="gjr", kind="returns").params.index[-3:])
    ['beta[C]', 'a', 'b']
    """

    _kind: ClassVar[Kind] = "correlation"

    def check(self, n_obs: int) -> None:
        if len(self.assets) < 2:
            raise InputError("a model of correlations needs two assets or more. Add a series, or use ccc.")
        super().check(n_obs)

    def fit_correlations(self, z: np.ndarray, start: Fit | None = None) -> Fit:
        return self._estimate(z, start)

    def correlations(self, fit: Fit, z: np.ndarray) -> np.ndarray:
        return self._matrices(fit, z)

    def filter_tail(self, fit: Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        volatilities = self.margin_volatilities(fit, residuals)
        correlations = self._matrices(self.correlation_fit(fit), residuals / volatilities[:-1], first)
        return correlations * (volatilities[first:, :, None] * volatilities[first:, None, :])

    def known_loglik(self, fit: Fit, residuals: np.ndarray) -> float | None:
        return None if self._joint_law() else -fit.state["loss"] - fit.state["margin_log_volatility"]

    def correlation_stepper(self, fit: Fit, z: np.ndarray) -> Stepper:
        return self._stepper(fit, z)

    def correlation_parameters(self, fit: Fit) -> dict[str, float]:
        return self._named(fit)

    def correlation_persistence(self, fit: Fit) -> float | None:
        return self._persistence(fit)

    def correlation_uncertainty(self, fit: Fit, z: np.ndarray, first: numerics.FirstStage) -> Uncertainty:
        return self._uncertainty(fit, z, first)


class MarginRecursion(Stepped, Margin):
    """An estimated margin. In its `step`, h, e and the target, the window's mean of e squared, are numbers.

    >>> import volbench as vb
    >>> class Bollerslev(vb.MarginRecursion):
    ...     name = "bollerslev"
    ...     estimates = {
    ...         "omega": vb.Parameter(0.02, 0, 1, unit="variance"),
    ...         "alpha": vb.Parameter(0.08, 0, 1),
    ...         "beta": vb.Parameter(0.9, 0, 1),
    ...     }
    ...     sum_below_one = ("alpha", "beta")
    ...
    ...     @staticmethod
    ...     def step(p, h, e, target):
    ...         return p.omega + p.alpha * e**2 + p.beta * h
    >>> list(vb.fit(vb.testing.simulate_returns(), "ccc", margins=Bollerslev, kind="returns").params.index[:3])
    ['omega[A]', 'alpha[A]', 'beta[A]']
    """

    _kind: ClassVar[Kind] = "variance"

    shocks: Annotated[str, PartOf(Shocks)] = Field(
        default="normal",
        validate_default=True,
        description="The law under which a joint estimation fits each asset alone. It is not the model's law.",
    )

    def check(self, n_obs: int) -> None:
        if self.estimation != "joint" and self.shocks != "normal":
            raise InputError(
                f'the margin {self.name} uses its option shocks only with estimation = "joint". Add that, or give '
                "shocks to the model."
            )
        if sized := [name for name, parameter in self.estimates.items() if getattr(parameter, "shape", None)]:
            raise InputError(f"the margin {self.name} is of one asset, so its parameter {sized[0]} takes no shape.")
        self._check(n_obs, 1)

    def fit(self, series: np.ndarray, start: Fit | None = None) -> Fit:
        fit = self._estimate(series[:, None], start)
        of_law = {key: fit.state[key] for key in fit.state["law"]}
        fit = replace(fit, params={**fit.params, **of_law}, n_params=fit.n_free + fit.state["law_size"])
        return replace(fit, message="") if fit.status == "boundary" else fit  # The model lists the bounds by asset.

    def filter(self, fit: Fit, series: np.ndarray) -> np.ndarray:
        return self._matrices(fit, series[:, None])[:, 0, 0]

    def stepper(self, fit: Fit, series: np.ndarray) -> Stepper:
        return self._stepper(fit, series[:, None])

    def persistence(self, fit: Fit) -> float | None:
        return self._persistence(fit)

    def log_density(self, fit: Fit, series: np.ndarray) -> np.ndarray | None:
        if self._joint_law() is None:
            return None
        likelihood = self._likelihood(fit.state, series[:, None])
        values = likelihood.space.layout.flat([fit.params[key] for key in likelihood.space.keys])
        return -likelihood.losses(likelihood.space.coordinates(values)[None])[0]

    def restrictions(self) -> Iterable[Margin]:
        return self._nulls()

    def free_steps(self, fit: Fit) -> tuple[np.ndarray, Mapping[str, str]]:
        space, (x, lower, upper) = self._space_of(fit), self.coordinates(fit)
        free = (lower < x) & (x < upper) & (not fit.state["on_barrier"])
        reasons = {
            space.names[i].partition("[")[0]: ON_BOUNDARY if i in space.free else HELD for i in np.flatnonzero(~free)
        }
        sizes = np.clip(np.abs(x), 1e-2, 1) * space.slopes(x)
        return np.diag(1e-4 * sizes)[:, free], reasons

    def coordinates(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        space = self._space_of(fit)
        return fit.state["x"], space.lower, space.upper

    def at(self, fit: Fit, x: np.ndarray) -> Fit:
        return replace(fit, params=with_numbers(fit.params, self._space_of(fit).values(x)), state={**fit.state, "x": x})

    def fault(self, fit: Fit, series: np.ndarray) -> str | None:
        inside = self._likelihood(fit.state, series[:, None]).inside(fit.state["x"][None])[0]
        return None if inside else "it would break its constraints"

    def _space_of(self, fit: Fit) -> Space:
        return self._space(self._estimates(fit.state), fit.state["volatilities"])
