"""GO-GARCH's robust standard errors. The loadings also inherit the error of the window's mean of e e'."""

from functools import partial

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.go_garch.search import factor_variances, rotation_loss
from volbench_models.shared.rotations import CayleyChart
from volbench_models.shared.uncertainty import NEVER_ZERO, ON_BOUNDARY, ON_STATIONARITY, UNIDENTIFIED

KEYS = ("omega", "alpha", "beta")
_STEP, _MOMENT_STEP = 1e-6, 1e-4
# In standard errors. Chosen in experiments/go_garch_intervals.py, so that the loadings' intervals cover about 95%.
_MARGIN = 1.5
_NO_SCALE = "its factor has no long-run variance to give it a scale"
_SCALED = "no p-value: its error includes that of the factor's scale, which says nothing of whether it is zero"


def whitening(moment: np.ndarray) -> np.ndarray:
    """D R^(1/2), where D R D is the `moment`."""
    deviations = np.sqrt(moment.diagonal())
    return deviations[:, None] * numerics.symmetric_root((moment / np.outer(deviations, deviations))[None])[0]


def factor_uncertainty(fit: vb.Fit, residuals: np.ndarray, names: list[str]) -> vb.Uncertainty:
    """`names` are those of the loadings, and then of each of `KEYS` for every factor."""
    days, n = residuals.shape
    estimate, angles, root = _Estimate(fit), n * (n - 1) // 2, whitening(residuals.T @ residuals / days)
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

    loadings, pairs = fit.params["A"], np.triu_indices(n)

    def under_moment(errors: np.ndarray) -> np.ndarray:
        """The estimates, if the factors' mean products were higher by these."""
        products = np.eye(n)
        products[pairs] = products[pairs[::-1]] = products[pairs] + errors
        moved = whitening(loadings @ products @ loadings.T)
        gradient = estimate.gradient(np.linalg.solve(moved, residuals.T).T, x)
        return estimate.numbers(moved, x) + gradient[free] @ to_parameters

    by_moment = numerics.jacobian(under_moment, np.zeros(len(pairs[0])), _MOMENT_STEP)
    own = scores[:, free] @ to_parameters
    endless = np.array([bool({"persistence", "drift"} & set(bounds)) for bounds in fit.state["bounds"]])
    for k in np.flatnonzero(endless):
        missing |= dict.fromkeys([*names[k : n * n : n], names[n * n + k]], _NO_SCALE)
    persistence_errors = np.linalg.norm(own[:, -2 * n : -n] + own[:, -n:], axis=0)
    news = _news(white @ fit.state["rotation"], fit, persistence_errors, endless)
    influence = own + news @ by_moment.T / days
    untested = dict.fromkeys(names[: n * n], _SCALED) | dict.fromkeys(names[n * n : n * n + n], NEVER_ZERO)
    return vb.Uncertainty(names, influence.T @ influence, missing, untested=untested)


def _news(factors: np.ndarray, fit: vb.Fit, persistence_errors: np.ndarray, endless: np.ndarray) -> np.ndarray:
    """Each day's effect on the sum of the products of each pair of factors, including that through all later days.

    Unlike the squares themselves, these are serially uncorrelated (Francq, Horvath and Zakoian 2011).
    """
    _, alpha, beta = dynamics = np.array([fit.params[key] for key in KEYS])
    decay = np.where(endless, np.inf, 1 - alpha - beta)
    # A window that lacks the rare long bursts understates both the variance and the memory, 1 / decay, by which its
    # error is judged. So the memory is taken longer by a margin.
    memory = 1 / decay + _MARGIN * persistence_errors / decay**2
    first, second = np.triu_indices(factors.shape[1])
    news = factors[:, first] * factors[:, second]
    news[:, first == second] = (factors**2 - factor_variances(factors, dynamics)[:-1]) * (1 + alpha * memory)
    return news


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
