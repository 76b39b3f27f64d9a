"""A fit's named parameters and their standard errors."""

from dataclasses import replace

import numpy as np

from volbench import numerics
from volbench.api.errors import machine_fault
from volbench.api.fit import Fit, Uncertainty
from volbench.api.model import Model
from volbench.engine.contract import describe, plugin_call
from volbench.engine.records import Job, Parameter


def named_parameters(
    job: Job, fit: Fit, residuals: np.ndarray, nu: float | None, distances: np.ndarray, *, carried: bool
) -> tuple[Parameter, ...]:
    """The model's parameters and `nu`, with standard errors if the backtest asks for them."""
    with plugin_call(f"{job.label}: parameters"):
        values = {str(name): float(value) for name, value in job.model.parameters(fit).items()}
    if nu is not None:
        values["nu"] = nu
    if not job.backtest.standard_errors:
        return tuple(Parameter(name, value) for name, value in values.items())
    if carried:
        return tuple(Parameter(name, value, None, "carried from an earlier window") for name, value in values.items())
    return with_errors(values, estimate_uncertainty(job.model, fit, residuals), nu, distances, residuals.shape[1])


def with_errors(
    values: dict[str, float], uncertainty: Uncertainty, nu: float | None, distances: np.ndarray, n: int
) -> tuple[Parameter, ...]:
    """Pair each value with its standard error, or with the reason that it has none."""
    variances = dict(zip(uncertainty.names, np.diag(uncertainty.covariance), strict=True))
    missing = dict(uncertainty.missing)
    if nu is not None:
        error = numerics.student_error(distances, n, nu)
        if error is None:
            missing["nu"] = "on a boundary"
        else:
            variances["nu"] = error**2
    return tuple(
        Parameter(name, value, float(np.sqrt(variances[name])))
        if name not in missing and 0 < variances.get(name, 0) < np.inf
        else Parameter(name, value, None, missing.get(name, "the model gives no standard error"))
        for name, value in values.items()
    )


def estimate_uncertainty(model: Model, fit: Fit, residuals: np.ndarray) -> Uncertainty:
    """The model's own answer, else the sandwich of its scores. A failure here costs the errors, not the fit."""
    nothing = np.zeros((0, 0))
    try:
        answer = model.uncertainty(fit, residuals.copy()) or _from_scores(model, fit, residuals.copy())
    except Exception as error:
        if machine_fault(error):
            raise
        return Uncertainty((), nothing, dict.fromkeys(model.parameters(fit), f"failed with {describe(error)}"))
    return answer or Uncertainty((), nothing)


def _from_scores(model: Model, fit: Fit, residuals: np.ndarray) -> Uncertainty | None:
    scores = model.scores(fit, residuals)
    if scores is None:
        return None
    shapes = {key: np.shape(value) for key, value in fit.params.items()}
    estimate = np.concatenate([np.ravel(value) for value in fit.params.values()]).astype(float)
    if np.shape(scores) != (len(residuals), len(estimate)):
        raise ValueError(f"scores has the shape {np.shape(scores)}, not {(len(residuals), len(estimate))}")
    cuts = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1]

    def gradient(x: np.ndarray) -> np.ndarray:
        params = {key: part.reshape(shapes[key])[()] for key, part in zip(shapes, np.split(x, cuts), strict=True)}
        return np.sum(np.asarray(model.scores(replace(fit, params=params), residuals)), axis=0)

    # Steps in units of each parameter's own precision suit any scale of data.
    hessian = numerics.jacobian(gradient, estimate, 1e-3 / np.linalg.norm(scores, axis=0))
    return Uncertainty(list(Model.parameters(model, fit)), numerics.sandwich(scores, hessian))


def count_parameters(fit: Fit) -> int:
    """`Fit.n_params`, or by default the numbers in `params`, each pair of a symmetric matrix once."""
    if fit.n_params is not None:
        return int(fit.n_params)
    arrays = [np.asarray(value, dtype=float) for value in fit.params.values()]
    symmetric = [a.ndim == 2 and a.shape[0] == a.shape[1] and np.allclose(a, a.T, atol=0) for a in arrays]
    return sum(len(a) * (len(a) + 1) // 2 if half else a.size for a, half in zip(arrays, symmetric, strict=True))
