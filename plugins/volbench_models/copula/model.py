"""Copula-GARCH (Patton 2006; Jondeau and Rockinger 2006), estimated by inference for margins."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import volbench as vb
from volbench import numerics
from volbench_models.copula.curves import from_normal
from volbench_models.copula.law import CopulaLaw
from volbench_models.copula.likelihood import NU, ConstantLikelihood, CopulaLikelihood, DynamicLikelihood
from volbench_models.copula.margins import FAMILIES, MarginWithLaw
from volbench_models.shared.correlation_model import CorrelationModel
from volbench_models.shared.limits import require_assets, require_rows
from volbench_models.shared.stepping import RecursionStepper
from volbench_models.shared.streaming import path_blocks, path_tail
from volbench_models.shared.uncertainty import NEVER_ZERO

_MOST_ASSETS, _MOST_CONSTANT = 50, 30


class Copula(CorrelationModel):
    """Each asset's own volatility and law, joined by a normal or a Student copula.

        x = G^-1(F(z)),    Q[t + 1] = (1 - a - b) S + a x x' + b Q[t]

    F is the law of an asset's shock z, and G the copula's own, of unit variance. The copula's correlation is Q scaled
    to a unit diagonal, with S the window's mean of x x'; or it is constant. The covariance is the one that all this
    implies for the returns, and a portfolio's VaR and ES are those of its own law.
    """

    name = "copula"
    revision = 1
    known_as: ClassVar[Mapping[str, str]] = {"copula-garch": "", "cgarch": ""}

    family: Literal["t", "normal"] = Field(default="t", description="The copula. Only Student's has tail dependence.")
    correlation: Literal["dcc", "constant"] = Field(default="dcc", description="How the copula's correlations move.")
    shocks: Annotated[str, vb.PartOf(vb.Shocks)] = Field(
        default="t",
        validate_default=True,
        description="The law of each asset's shocks, with parameters of its own: normal, t, skew-t or ged.",
    )

    @model_validator(mode="after")
    def _has_a_law_for_margins(self) -> Self:
        if self.shocks not in FAMILIES:
            raise ValueError(
                f'under a copula, shocks is the law of each asset\'s own shocks, and "{self.shocks}" cannot be one. '
                f"Choose from: {', '.join(FAMILIES)}; or use the model dcc."
            )
        return self

    @property
    def margin(self) -> MarginWithLaw:
        return MarginWithLaw.model_construct(variance=super().margin, shocks=str(self.shocks))

    def check(self, n_obs: int) -> None:
        n = len(self.assets)
        if n < 2:
            raise vb.InputError("a copula joins at least 2 assets, and the data has 1. Add a series, or use ccc.")
        require_assets(n, 2, _MOST_ASSETS, "a copula", ", or the model dcc")
        if self.correlation == "constant":
            require_assets(n, 2, _MOST_CONSTANT, "a constant copula", ', or correlation = "dcc"')
        require_rows(n_obs, 5 * n + (n * (n - 1) // 2 if self.correlation == "constant" else 2), n)

    def fit_uses_shocks(self) -> bool:
        return True

    def maximises_likelihood(self) -> bool:
        return False  # Not the Gaussian one, which the checks know.

    def second_stage(self, z: np.ndarray, weights: np.ndarray | None = None) -> CopulaLikelihood:
        """Here `z` is the normal scores of the margins' probabilities."""
        likelihood = DynamicLikelihood if self.correlation == "dcc" else ConstantLikelihood
        return likelihood(z, weights, student=self.family == "t")

    def fit_after_margins(self, margins: Sequence[vb.Fit], z: np.ndarray, start: vb.Fit | None) -> vb.Fit:
        return self.fit_correlations(self._normal_scores(self._shapes(margins), z), start)

    def correlation_fit(self, fit: vb.Fit) -> vb.Fit:
        return fit  # The correlations of the returns depend on the margins' laws.

    def scaled_correlations(self, fit: vb.Fit, z: np.ndarray, volatilities: np.ndarray) -> Iterator[np.ndarray]:
        law, at = self._law(fit), 0
        for block in path_blocks(*self._recursion(fit, z), np.ones(volatilities.shape)):
            yield _covariances(law, block, volatilities[at : at + len(block)])
            at += len(block)

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        volatilities = self.margin_volatilities(fit, residuals)
        recursion = self._recursion(fit, residuals / volatilities[:-1])
        tail = path_tail(*recursion, np.ones(volatilities.shape), begin=first)
        return _covariances(self._law(fit), tail, volatilities[first:])

    def correlation_stepper(self, fit: vb.Fit, z: np.ndarray) -> vb.Stepper:
        return _CopulaStepper(self._law(fit), RecursionStepper(*self._recursion(fit, z), correlation=True))

    def shock_law(self, fit: vb.Fit, residuals: np.ndarray) -> vb.ShockLaw:
        return self._law(fit)

    def shock_fit(self, fit: vb.Fit) -> vb.Fit:
        return vb.Fit({})  # The laws' parameters are among the model's.

    def named(self, params: Mapping[str, Any]) -> dict[str, float]:
        if self.correlation == "dcc":
            named = {key: float(params[key]) for key in "ab"}
        else:
            assets = self.assets or range(len(params["R"]))
            pairs = zip(*np.tril_indices(len(assets), -1), strict=True)
            named = {f"rho[{assets[i]},{assets[j]}]": float(params["R"][i, j]) for i, j in pairs}
        return named | ({NU: float(params[NU])} if self.family == "t" else {})

    def correlation_persistence(self, fit: vb.Fit) -> float | None:
        return float(fit.params["a"] + fit.params["b"]) if self.correlation == "dcc" else None

    def correlation_uncertainty(self, fit: vb.Fit, z: np.ndarray, first: numerics.FirstStage) -> vb.Uncertainty:
        shapes, means = self._shapes(self.margin_fits(fit)), first.means
        assert means is not None

        def shifted_rows(index: int, step: float) -> np.ndarray:
            size, moved = len(first.names) // len(shapes), shapes.copy()
            if (place := index % size - size) >= -shapes.shape[1]:  # The law's parameters are an asset's last.
                moved[index // size, place] += step
            return self._normal_scores(moved, first.shifted_rows(index, step))

        of_means = replace(means, shifted_rows=lambda *shift: self._normal_scores(shapes, means.shifted_rows(*shift)))
        of_scores = replace(first, shifted_rows=shifted_rows, means=of_means)
        found = super().correlation_uncertainty(fit, self._normal_scores(shapes, z), of_scores)
        return replace(found, untested={**found.untested, NU: NEVER_ZERO})

    def restrictions(self) -> Iterable[vb.Restriction]:
        if self.correlation == "dcc":
            yield vb.Restriction(Copula(**self.model_dump(exclude_defaults=True), correlation="constant"))

    def _shapes(self, margins: Sequence[vb.Fit]) -> np.ndarray:
        """The parameters of the laws, with a row for each asset."""
        margin = self.margin
        return np.array([list(margin.shapes(own).values()) for own in margins])

    def _normal_scores(self, shapes: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(from_normal([FAMILIES[self.shocks].law(*own) for own in shapes]).inverse(z))

    def _law(self, fit: vb.Fit) -> CopulaLaw:
        keys = self.margin.shape_keys(fit.state["margin_keys"].values())
        shapes = tuple(tuple(float(fit.params[key][i]) for key in keys) for i in range(len(fit.state["margin_fits"])))
        return _remembered_law(str(self.shocks), shapes, float(fit.params[NU]) if self.family == "t" else None)

    def _recursion(self, fit: vb.Fit, z: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
        """The arguments of `path_blocks`. A constant copula is one without news or memory."""
        if self.correlation == "dcc":
            a, b, target = fit.params["a"], fit.params["b"], fit.state["target"]
        else:
            a, b, target = 0.0, 0.0, numerics.Entries.lower(z.shape[1]).pack(fit.params["R"])
        return [self._law(fit).to_copula(z)], (1 - a - b) * target, np.outer([a, b], np.ones(len(target))), target


@lru_cache(maxsize=8)
def _remembered_law(shocks: str, shapes: tuple[tuple[float, ...], ...], nu: float | None) -> CopulaLaw:
    """Every pass of the filter needs its tables."""
    return CopulaLaw([FAMILIES[shocks].law(*own) for own in shapes], nu)


def _covariances(law: CopulaLaw, correlations: np.ndarray, volatilities: np.ndarray) -> np.ndarray:
    return np.multiply(law.implied.of_shocks(correlations), volatilities[:, :, None] * volatilities[:, None], order="C")


class _CopulaStepper(vb.Stepper):
    """The correlations of the shocks, from the stepper of the copula's."""

    work = 2.0

    def __init__(self, law: CopulaLaw, own: vb.Stepper) -> None:
        self._to_copula, self._implied, self._own = law.to_copula, law.implied, own

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        return self._implied.of_shocks(self._own.advance(self._to_copula(residuals)))

    def expected(self, days: int) -> np.ndarray | None:
        own = self._own.expected(days)
        return None if own is None else self._implied.of_shocks(own)
