"""GO-GARCH's robust standard errors. The loadings also inherit the error of the window's mean of e e'."""

from functools import partial

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.go_garch.search import factor_variances, rotation_loss
from volbench_models.shared.rotations import CayleyChart
from volbench_models.shared.uncertainty import NEVER_ZERO, ON_BOUNDARY, ON_STATIONARITY, UNIDENTIFIED

KEYS = ("omega", "alpha", "beta")
_STEP, _LIFT = 1e-6, 1e-4


def whitening(residuals: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """D R^(1/2), where D R D is the mean of e e' with these weights of the rows."""
    weights = np.ones(len(residuals)) if weights is None else weights
    moment = (residuals.T * weights) @ residuals / weights.sum()
    deviations = np.sqrt(moment.diagonal())
    return deviations[:, None] * numerics.symmetric_root((moment / np.outer(deviations, deviations))[None])[0]


def factor_uncertainty(fit: vb.Fit, residuals: np.ndarray, names: list[str]) -> vb.Uncertainty:
    """`names` are those of the loadings, and then of each of `KEYS` for every factor."""
    days, n = residuals.shape
    estimate, angles, root = _Estimate(fit), n * (n - 1) // 2, whitening(residuals)
    white, x = np.linalg.solve(root, residuals.T).T, estimate.x
    reasons = _held(fit)
    hessian = numerics.jacobian(lambda point: estimate.gradient(white, point), x, _STEP)
    hessian = (hessian + hessian.T) / 2
    free, unidentified = numerics.identified(hessian, np.r_[np.ones(angles, bool), reasons == ""])
    missing = {name: why for name, why in zip(names[n * n :], reasons.tolist(), strict=True) if why}
    for place, why in unidentified.items():
        missing |= dict.fromkeys(names[: n * n] if place < angles else [names[n * n + place - angles]], why)

    report = numerics.jacobian(lambda point: estimate.numbers(root, point), x, _STEP)
    to_parameters = -np.linalg.solve(hessian[np.ix_(free, free)], report[:, free].T)
    scores = numerics.jacobian(lambda point: estimate.losses(white, point), x, _STEP)

    def lifted(chosen: np.ndarray, lift: float) -> np.ndarray:
        moved = whitening(residuals, 1 + lift * np.isin(np.arange(days), chosen))
        gradient = estimate.gradient(np.linalg.solve(moved, residuals.T).T, x)
        return estimate.numbers(moved, x) + gradient[free] @ to_parameters

    def through_moment(chosen: np.ndarray) -> np.ndarray:
        return (lifted(chosen, _LIFT) - lifted(chosen, -_LIFT)) / (2 * _LIFT)

    covariance = numerics.targeted_covariance(np.zeros((days, 0)), scores[:, free] @ to_parameters, through_moment)
    return vb.Uncertainty(names, covariance, missing, untested=dict.fromkeys(names[n * n : n * n + n], NEVER_ZERO))


def _held(fit: vb.Fit) -> np.ndarray:
    """For each of `KEYS` and each factor, why it has no standard error, or nothing."""
    reasons = np.full((len(KEYS), len(fit.state["bounds"])), "", dtype=object)
    for own, bounds in zip(reasons.T, fit.state["bounds"], strict=True):
        if "alpha" in bounds:  # Without news, omega and beta only trade off.
            own[:] = UNIDENTIFIED
        if "persistence" in bounds:
            own[1:] = ON_STATIONARITY
        own[[key in bounds or (key == "omega" and "drift" in bounds) for key in KEYS]] = ON_BOUNDARY
    return reasons.ravel()


class _Estimate:
    """The coordinates are the angles by which the fit's rotation is turned, and then the factors' parameters."""

    def __init__(self, fit: vb.Fit) -> None:
        self.chart = CayleyChart(fit.state["rotation"])
        self.angles = len(self.chart.upper[0])
        self.x = np.concatenate([np.zeros(self.angles), *(fit.params[key] for key in KEYS)])

    def numbers(self, root: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.r_[(root @ self.chart.rotation(x[: self.angles])).ravel(), x[self.angles :]]

    def losses(self, white: np.ndarray, x: np.ndarray) -> np.ndarray:
        factors = white @ self.chart.rotation(x[: self.angles])
        variances = factor_variances(factors, self._dynamics(x))[:-1]
        return (np.log(variances) + factors**2 / variances).sum(axis=1) / 2

    def gradient(self, white: np.ndarray, x: np.ndarray) -> np.ndarray:
        dynamics, over_dynamics = self._dynamics(x), np.zeros((len(KEYS), white.shape[1]))
        over_angles = self.chart.objective(partial(rotation_loss, white, dynamics, over_dynamics), x[: self.angles])
        return np.r_[over_angles[1], over_dynamics.ravel()]

    def _dynamics(self, x: np.ndarray) -> np.ndarray:
        return x[self.angles :].reshape(len(KEYS), -1)
