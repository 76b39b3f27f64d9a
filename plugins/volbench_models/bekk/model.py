"""BEKK (Engle and Kroner 1995)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

import volbench as vb
from volbench import numerics
from volbench_models.bekk.impulse_response import impulse_response
from volbench_models.bekk.joint import JointBekkLikelihood
from volbench_models.bekk.likelihood import STRUCTURES, BekkLikelihood
from volbench_models.bekk.spillovers import NoSpillover, directed_test, spillover_tests
from volbench_models.shared.joint import (
    ESTIMATION,
    Estimation,
    check_joint,
    joint_estimate,
    joint_uncertainty,
)
from volbench_models.shared.joint_laws import law_fit
from volbench_models.shared.likelihood import estimate
from volbench_models.shared.limits import require_assets, require_rows
from volbench_models.shared.moments import composite_loglik
from volbench_models.shared.recursion import news, stacked, targeted_intercept
from volbench_models.shared.shrinkage import Shrinkage, shrinkage_check
from volbench_models.shared.stationarity import spectral_radius
from volbench_models.shared.stepping import RecursionStepper
from volbench_models.shared.streaming import Streaming, path_blocks, path_tail
from volbench_models.shared.uncertainty import in_quadratic_form, uncertainty


class Bekk(Streaming):
    """BEKK: every covariance follows past shocks and past covariances.

        H[t + 1] = CC' + A'e e'A + G'u u'G + B'H[t]B,    e = e[t], u = min(e, 0)

    The entry A[i->j] is the weight of asset i's shock in the variance of asset j. The diagonal structure has diagonal
    matrices, and the scalar one is CC' + a e e' + g u u' + b H. With targeting, CC' is whatever makes the long-run
    covariance equal the window's.
    """

    name = "bekk"
    revision = 2
    chain_days = 250
    known_as: ClassVar[Mapping[str, str]] = {
        "dbekk": "structure=diagonal",
        "diagonal-bekk": "structure=diagonal",
        "sbekk": "structure=scalar",
        "scalar-bekk": "structure=scalar",
        "abekk": "asymmetric=true",
    }
    structure: Literal["full", "diagonal", "scalar"] = Field(default="full", description="The form of A, G and B.")
    targeting: bool = Field(default=False, description="Set the long-run covariance to the window's.")
    asymmetric: bool = Field(default=False, description="Add the term G in negative shocks.")
    likelihood: Literal["full", "composite"] = Field(
        default="full", description="Composite sums over neighbouring pairs; it is scalar and implies targeting."
    )
    shrinkage: Annotated[Shrinkage, BeforeValidator(shrinkage_check("auto"))] = Field(
        default=0.0, description='How far to shrink the target toward its diagonal, from 0 to 1; or "auto".'
    )
    estimation: Estimation = Field(default="two-step", description=ESTIMATION)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.estimation == "joint":
            check_joint(self.shocks, self.likelihood)
        if self.likelihood == "composite":
            if self.structure != "scalar":
                raise ValueError('likelihood = "composite" is for the scalar model. Add structure = "scalar".')
            if "targeting" in self.model_fields_set and not self.targeting:
                raise ValueError('likelihood = "composite" cannot estimate all of C. Set targeting = true.')
            self.__dict__["targeting"] = True  # A default that depends on another option; the model is frozen.
        if self.shrinkage and not self.targeting:
            raise ValueError("shrinkage acts on the target, and there is none. Set targeting = true.")
        return self

    def check(self, n_obs: int) -> None:
        n, terms = len(self.assets), 2 + self.asymmetric
        if self.likelihood == "composite":
            require_assets(n, 2, 1000, "the composite likelihood", "")
        elif self.structure == "full":
            require_assets(n, 1, 10, "full BEKK", ', or structure = "diagonal"')
        elif self.structure == "diagonal" or not self.targeting:
            require_assets(n, 1, 30, f"this {self.structure} BEKK", ', or structure = "scalar" with targeting = true')
        else:
            require_assets(n, 1, 150, "the full likelihood", ', or likelihood = "composite"')
        dynamics = STRUCTURES[self.structure](numerics.Entries.lower(n), terms).size
        require_rows(n_obs, dynamics + (0 if self.targeting else n * (n + 1) // 2), n)

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        likelihood = self._likelihood(residuals, _scale(residuals))
        fit = estimate(likelihood, start, self._named)
        fit = replace(fit, n_moments=fit.state["moments"].shape[1] if self.targeting else 0)
        return self.assemble(residuals, [fit]) if self.estimation == "joint" else fit

    def fit_uses_shocks(self) -> bool:
        return self.estimation == "joint"

    def maximises_likelihood(self) -> bool:
        return self.likelihood == "full"

    def component_models(self) -> list[vb.Model]:
        return [self.model_copy(update={"estimation": "two-step"})] if self.estimation == "joint" else []

    def assemble(self, residuals: np.ndarray, fits: Sequence[vb.Fit], start: vb.Fit | None = None) -> vb.Fit:
        (fit,) = fits
        if self.shocks == "normal":  # The Gaussian fit has one stage already.
            return fit
        likelihood = JointBekkLikelihood(self._likelihood(residuals, _scale(residuals)), self.shocks, fit.state)
        return replace(joint_estimate(likelihood, self._named), n_moments=fit.n_moments)

    def shock_fit(self, fit: vb.Fit) -> vb.Fit | None:
        return law_fit(fit.state)

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        return path_blocks(*self._recursion(fit, residuals))

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray | None:
        """With the full likelihood the host filters the whole window in any case."""
        return path_tail(*self._recursion(fit, residuals), begin=first) if self.likelihood == "composite" else None

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        return composite_loglik(residuals) if self.likelihood == "composite" else None

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return {"moments": self._likelihood(residuals, _scale(residuals)).targets(fit.state["x"])["moments"]}

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return RecursionStepper(*self._recursion(fit, residuals))

    def _recursion(self, fit: vb.Fit, residuals: np.ndarray) -> tuple[Any, ...]:
        entries, moments = numerics.Entries.lower(residuals.shape[1]), fit.state["moments"]
        coefficients = STRUCTURES[self.structure](entries, 2 + self.asymmetric).coefficients(self._values(fit.params))
        if self.targeting:
            intercept = targeted_intercept(entries, coefficients, moments)
        else:
            intercept = entries.pack(fit.params["C"] @ fit.params["C"].T)
        return news(residuals, self.asymmetric), intercept, coefficients, moments[0]

    def parameters(self, fit: vb.Fit) -> dict[str, float]:
        return self._named(fit.params) | ({"shrinkage": fit.state["shrinkage"]} if self.shrinkage == "auto" else {})

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        values = self._values(fit.params)
        return {"covariance": spectral_radius(np.sqrt(values)[:, None] if self.structure == "scalar" else values)}

    def uncertainty(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Uncertainty:
        scale = _scale(residuals)

        def gaussian(rows: np.ndarray, weights: np.ndarray | None = None) -> BekkLikelihood:
            return self._likelihood(rows, scale, weights)

        def joint(rows: np.ndarray, weights: np.ndarray | None = None) -> JointBekkLikelihood:
            return JointBekkLikelihood(gaussian(rows, weights), self.shocks, fit.state)

        if law_fit(fit.state):
            found = joint_uncertainty(joint, residuals, fit, self._named)
        else:
            first = numerics.FirstStage.of_means(residuals)
            # The means act on the intercept, which a composite fit does not estimate, and each would cost two passes.
            first = replace(first, means=None) if self.likelihood == "composite" else first
            found = uncertainty(gaussian, residuals, fit, self._named, first)
        unit = np.eye(len(scale)) if self.structure == "full" else np.ones(len(scale))
        entries = self._named({key: unit for key in "AGB" if key in fit.params})
        roots = {name: on for name, on in self._named({"C": np.eye(len(scale))}).items() if on and not self.targeting}
        return in_quadratic_form(found, entries | roots)

    def tests(self, fit: vb.Fit, residuals: np.ndarray, uncertainty: vb.Uncertainty | None) -> Iterable[vb.Score]:
        return spillover_tests(residuals, 2 + self.asymmetric) if self.structure == "full" else ()

    def supports(self, method: str) -> bool:
        return super().supports(method) and (method != "spillover_test" or self.structure == "full")

    def spillover_test(self, residuals: np.ndarray, source: int, target: int, channel: str) -> vb.Score:
        return directed_test(residuals, 2 + self.asymmetric, source, target, channel)

    def impulse_response(self, fit: vb.Fit, covariance: np.ndarray, residual: np.ndarray, steps: int) -> np.ndarray:
        values = self._values(fit.params)
        if self.structure == "scalar":
            values = np.sqrt(values)[:, None]
        matrices = values if values.ndim == 3 else values[:, None] * np.eye(len(residual))
        return impulse_response(matrices, covariance, residual, steps)

    def restrictions(self) -> Iterable[vb.Restriction]:
        if self.likelihood == "composite":
            return
        own: dict[str, Any] = {key: getattr(self, key) for key in ("structure", "targeting", "asymmetric", "shrinkage")}
        own |= {"estimation": "joint", "shocks": self.shocks} if self.estimation == "joint" else {}

        def nested(**changes: Any) -> "Bekk":
            options = {key: value for key, value in (own | changes).items() if value != Bekk.model_fields[key].default}
            return Bekk(**options)

        if len(self.assets) != 1:
            for structure in {"full": ("diagonal", "scalar"), "diagonal": ("scalar",), "scalar": ()}[self.structure]:
                yield (NoSpillover if structure == "diagonal" else vb.Restriction)(nested(structure=structure))
        if self.asymmetric:
            yield vb.Restriction(nested(asymmetric=False))

    def _likelihood(
        self, residuals: np.ndarray, scale: np.ndarray, weights: np.ndarray | None = None
    ) -> BekkLikelihood:
        return BekkLikelihood(
            residuals,
            scale,
            weights,
            form=self.structure,
            targeting=self.targeting,
            asymmetric=self.asymmetric,
            composite=self.likelihood == "composite",
            shrinkage=self.shrinkage,
        )

    def _values(self, params: Mapping[str, Any]) -> np.ndarray:
        return stacked(params, "agb" if self.structure == "scalar" else "AGB")

    def _named(self, params: Mapping[str, Any]) -> dict[str, float]:
        named = {key: float(params[key]) for key in "agb" if key in params}
        for key in "AGBC":
            if key not in params:
                continue
            matrix = params[key]
            assets = self.assets or range(len(matrix))
            if key == "C":
                places = zip(*np.tril_indices(len(matrix)), strict=True)
                named |= {f"C[{assets[i]},{assets[j]}]": float(matrix[i, j]) for i, j in places}
            else:
                named |= {f"{key}[{assets[at[0]]}->{assets[at[-1]]}]": float(v) for at, v in np.ndenumerate(matrix)}
        return named


def _scale(residuals: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.einsum("ti,ti->i", residuals, residuals) / len(residuals))
    if not scale.all():
        raise FloatingPointError("a series is zero throughout the window")
    return scale
