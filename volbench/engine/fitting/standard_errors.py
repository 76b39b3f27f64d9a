"""The standard errors of a fit's parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from volbench import numerics
from volbench.api.capabilities import can
from volbench.api.errors import machine_fault
from volbench.api.fit import Fit, Uncertainty, with_numbers
from volbench.api.model import Model
from volbench.engine.fitting.records import ParameterRow
from volbench.engine.plugin_calls import describe


def with_errors(
    values: Mapping[str, float], uncertainty: Uncertainty, of_law: Mapping[str, float | str]
) -> tuple[ParameterRow, ...]:
    """Pair each value with its standard error, or with the reason that it has none."""
    variances = dict(zip(uncertainty.names, np.diag(uncertainty.covariance), strict=True))
    variances |= {name: error**2 for name, error in of_law.items() if not isinstance(error, str)}
    missing = {**uncertainty.missing, **{name: why for name, why in of_law.items() if isinstance(why, str)}}
    return tuple(
        ParameterRow(name, value, float(np.sqrt(variances[name])))
        if name not in missing and 0 < variances.get(name, 0) < np.inf
        else ParameterRow(name, value, None, missing.get(name, "the model gives no standard error"))
        for name, value in values.items()
    )


def estimate_uncertainty(model: Model, fit: Fit, residuals: np.ndarray) -> Uncertainty:
    """The model's own answer, else the sandwich of its scores. A failure here costs the errors, not the fit."""
    nothing = np.zeros((0, 0))
    try:
        own = model.uncertainty(fit, residuals.copy()) if can(model, "uncertainty") else None
        answer = own or _from_scores(model, fit, residuals.copy())
    except Exception as error:
        if machine_fault(error):
            raise
        return Uncertainty((), nothing, dict.fromkeys(model.parameters(fit), f"failed with {describe(error)}"))
    return answer or Uncertainty((), nothing)


def _from_scores(model: Model, fit: Fit, residuals: np.ndarray) -> Uncertainty | None:
    scores = model.scores(fit, residuals)
    if scores is None:
        return None
    estimate = np.concatenate([np.ravel(value) for value in fit.params.values()]).astype(float)
    if np.shape(scores) != (len(residuals), len(estimate)):
        raise ValueError(f"scores has the shape {np.shape(scores)}, not {(len(residuals), len(estimate))}")

    def gradient(x: np.ndarray) -> np.ndarray:
        params = with_numbers(fit.params, x)
        return np.sum(np.asarray(model.scores(replace(fit, params=params), residuals)), axis=0)

    # Steps in units of each parameter's own precision suit any scale of data.
    hessian = numerics.jacobian(gradient, estimate, 1e-3 / np.linalg.norm(scores, axis=0))
    first = numerics.FirstStage.of_means(residuals)
    scores = scores + first.effect(lambda rows: np.sum(np.asarray(model.scores(fit, rows)), axis=0))
    return Uncertainty(list(Model.parameters(model, fit)), numerics.sandwich(scores, hessian))
