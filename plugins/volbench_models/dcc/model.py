"""Dynamic conditional correlation (Engle 2002; Cappiello, Engle and Sheppard 2006; Aielli 2013)."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

import volbench as vb
from volbench import numerics
from volbench_models.dcc.backward import through_q
from volbench_models.dcc.ccc import Ccc
from volbench_models.dcc.joint import JointCorrelationModel
from volbench_models.dcc.likelihood import CorrectedLikelihood, DccLikelihood, corrected_scales
from volbench_models.dcc.scalar import ScalarDccLikelihood
from volbench_models.shared.joint import ESTIMATION, Estimation, check_joint
from volbench_models.shared.joint_laws import Loss
from volbench_models.shared.limits import require_assets, require_rows, require_target_rows
from volbench_models.shared.moments import composite_loglik
from volbench_models.shared.recursion import news, stacked, targeted_intercept
from volbench_models.shared.shrinkage import CorrelationShrinkage, shrinkage_check
from volbench_models.shared.stepping import CorrectedStepper, RecursionStepper
from volbench_models.shared.streaming import path_blocks, path_tail
from volbench_models.shared.structures import Scalar, Semidefinite

_MARGINS = ("gjr", "egarch", "aparch")


class Dcc(JointCorrelationModel):
    """DCC: each asset's own volatility under correlations that follow past shocks.

        Q[t + 1] = (1 - a - b) S - g N + a z z' + g u u' + b Q[t],    z = z[t], u = min(z, 0)

    The correlation is Q scaled to a unit diagonal; S and N are the window's means of z z' and u u'. Only the
    asymmetric variant has g. The corrected variant puts z sqrt(diag Q) for z, also in S, which is then scaled to a
    correlation. The full structure has positive semidefinite matrices for a, g and b, which act entry by entry.
    """

    name = "dcc"
    revision = 1
    known_as: ClassVar[Mapping[str, str]] = {
        "adcc": "variant=asymmetric",
        "cdcc": "variant=corrected",
        "dcc-garch": "",
        **{name: f"margins={margin}" for margin in _MARGINS for name in (f"{margin}-dcc", f"dcc-{margin}")},
    }
    structure: Literal["scalar", "full"] = Field(default="scalar", description="One a and b, or one for each entry.")
    variant: Literal["engle", "corrected", "asymmetric"] = Field(default="engle", description="What drives Q.")
    likelihood: Literal["full", "composite"] = Field(
        default="full", description="Composite sums over neighbouring pairs of assets; it is scalar."
    )
    shrinkage: Annotated[CorrelationShrinkage, BeforeValidator(shrinkage_check("auto", "nonlinear"))] = Field(
        default=0.0,
        description='How far to shrink the target toward its diagonal, from 0 to 1; or "auto" or "nonlinear".',
    )
    estimation: Estimation = Field(default="two-step", description=ESTIMATION)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.joint:
            check_joint(self.shocks, self.likelihood)
            if self.shrinkage:
                raise ValueError('estimation = "joint" takes the plain target. Leave out shrinkage or estimation.')
        if self.likelihood == "composite" and self.structure != "scalar":
            raise ValueError('likelihood = "composite" is for the scalar model. Leave out structure or likelihood.')
        if self.shrinkage == "nonlinear" and self.variant == "corrected":
            raise ValueError(
                'shrinkage = "nonlinear" needs a fixed target, and that of the corrected variant moves with a and b. '
                'Use shrinkage = "auto", or another variant.'
            )
        return self

    def check(self, n_obs: int) -> None:
        n = len(self.assets)
        self.check_joint_margins()
        if self.structure == "full":
            require_assets(n, 2, 10, "full DCC", ', structure = "scalar" or the model qfdcc')
        elif self.likelihood == "full":
            require_assets(n, 2, 150, "DCC's full likelihood", ', or likelihood = "composite"')
        else:
            require_assets(n, 2, 1000, "DCC", "")
            require_target_rows(n_obs, 1 if self.regularizes() else n)
            return
        require_rows(n_obs, 3 * n + (n * (n + 1) if self.structure == "full" else 2), n)

    def regularizes(self) -> bool:
        return self.likelihood == "composite" and self.variant == "engle" and bool(self.shrinkage)

    def fit_uses_shocks(self) -> bool:
        return self.joint

    def maximises_likelihood(self) -> bool:
        return self.likelihood == "full"

    def second_stage(self, z: np.ndarray, weights: np.ndarray | None = None) -> DccLikelihood:
        engle = ScalarDccLikelihood if self.structure == "scalar" else DccLikelihood
        return {"engle": engle, "corrected": CorrectedLikelihood, "asymmetric": DccLikelihood}[self.variant](
            z,
            weights,
            full=self.structure == "full",
            asymmetric=self.variant == "asymmetric",
            composite=self.likelihood == "composite",
            shrinkage=self.shrinkage,
        )

    def joint_stage(self, z: np.ndarray, weights: np.ndarray | None, loss: Loss) -> DccLikelihood:
        stage = self.second_stage(z, weights)
        stage.loss = loss
        return stage

    def through_correlations(self, stage: DccLikelihood, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return through_q(stage, x, slope)

    def scaled_correlations(self, fit: vb.Fit, z: np.ndarray, volatilities: np.ndarray) -> Iterator[np.ndarray]:
        vectors, intercept, coefficients, first = self._recursion(fit, z)
        return path_blocks(vectors, intercept, coefficients, first, volatilities)

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        volatilities = self.margin_volatilities(fit, residuals)
        own, z = self.correlation_fit(fit), residuals / volatilities[:-1]
        vectors, intercept, coefficients, state = self._recursion(own, z)
        return path_tail(vectors, intercept, coefficients, state, volatilities, begin=first)

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        if self.likelihood == "composite":
            return composite_loglik(residuals)
        if self.joint or "loss" not in fit.state:
            return None
        return -fit.state["loss"] - fit.state["margin_log_volatility"] - residuals.size * math.log(2 * math.pi) / 2

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        if self.joint:  # Its z is rounded in another way, and it has few assets.
            return {}
        z = np.ascontiguousarray(residuals / self.margin_volatilities(fit, residuals)[:-1])
        return {"moments": self.second_stage(z).targets(fit.state["x"])["moments"]}

    def correlation_stepper(self, fit: vb.Fit, z: np.ndarray) -> vb.Stepper:
        vectors, intercept, coefficients, first = self._recursion(fit, z)
        if self.variant != "corrected":
            return RecursionStepper(vectors, intercept, coefficients, first, correlation=True)
        own, ceiling = coefficients[:, numerics.Entries.lower(z.shape[1]).diagonal], fit.state.get("ceiling", np.inf)
        scales = corrected_scales(np.vstack([z, z[-1]]), own, ceiling)[-1]
        return CorrectedStepper(vectors, intercept, coefficients, first, correlation=True).following(scales, ceiling)

    def _recursion(self, fit: vb.Fit, z: np.ndarray) -> tuple[Any, ...]:
        entries, values, moments = numerics.Entries.lower(z.shape[1]), stacked(fit.params, "agb"), fit.state["moments"]
        coefficients = (Scalar if values.ndim == 1 else Semidefinite)(entries, len(values)).coefficients(values)
        if self.variant == "corrected":
            ceiling = fit.state.get("ceiling", np.inf)
            scales = corrected_scales(z, coefficients[:, entries.diagonal], ceiling)
            if days := int((scales >= ceiling).any(axis=1).sum()):
                vb.note(f"held diag Q at twice its highest in the window on {days} day{'s' * (days > 1)}")
            z = z * np.sqrt(scales)
        intercept = targeted_intercept(entries, coefficients, moments)
        return news(z, self.variant == "asymmetric"), intercept, coefficients, moments[0]

    def named(self, params: Mapping[str, Any]) -> dict[str, float]:
        keys = [key for key in "agb" if key in params]
        if self.structure == "scalar":
            return {key: float(params[key]) for key in keys}
        assets = self.assets or range(len(params["a"]))
        places = list(zip(*np.tril_indices(len(assets)), strict=True))
        return {f"{key}[{assets[i]},{assets[j]}]": float(params[key][i, j]) for key in keys for i, j in places}

    def correlation_parameters(self, fit: vb.Fit) -> dict[str, float]:
        return self.named(fit.params) | ({"shrinkage": fit.state["shrinkage"]} if self.shrinkage == "auto" else {})

    def correlation_persistence(self, fit: vb.Fit) -> float:
        total = fit.params["a"] + fit.params.get("g", 0) / 2 + fit.params["b"]
        return float(np.max(total))

    def restrictions(self) -> Iterable[vb.Restriction]:
        if self.likelihood == "composite":
            return
        given = self.model_dump(exclude_defaults=True, exclude=set() if self.joint else {"shocks"})

        def without(option: str) -> "Dcc":
            return Dcc(**{key: value for key, value in given.items() if key != option})

        if self.structure == "full":
            yield vb.Restriction(without("structure"))
        if self.variant == "asymmetric":
            yield vb.Restriction(without("variant"))
        if not self.shrinkage:
            yield vb.Restriction(Ccc(**{key: given[key] for key in given if key in Ccc.model_fields}))
