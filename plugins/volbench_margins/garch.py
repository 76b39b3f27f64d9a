"""GARCH (Bollerslev 1986) and GJR (Glosten, Jagannathan and Runkle 1993)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_margins.asymmetry import symmetry_test
from volbench_margins.boxed import MAX_PERSISTENCE, drift
from volbench_margins.garch_x import GarchX, GjrX
from volbench_margins.regressors import RegressorsOption
from volbench_margins.stepping import GarchStepper

_KEYS = ("omega", "alpha", "gamma", "beta")
# What each constraint holds fixed when it binds, as weights on _KEYS, with omega in units of the window's variance.
_HELD = {
    "omega": (1, 0, 0, 0),
    "alpha": (0, 1, 0, 0),
    "gamma": (0, 1, 1, 0),
    "beta": (0, 0, 0, 1),
    "persistence": (0, 1, 0.5, 1),
    "drift": (1, 1, 0.5, 1),
}
_LOWER, _UPPER = np.array([1e-8, 0, -1, 0]), np.array([np.inf, MAX_PERSISTENCE, 1, 1])


class Garch(vb.Margin):
    """GARCH(1,1): h[t + 1] = omega + alpha e[t]^2 + beta h[t]."""

    name = "garch"
    revision = 1
    keys: ClassVar[tuple[str, ...]] = ("omega", "alpha", "beta")
    regressors: RegressorsOption = ()

    @property
    def never_zero(self) -> tuple[str, ...]:  # type: ignore[override]
        return () if self.regressors else ("omega",)

    @property
    def _extended(self) -> GarchX:
        """The margin with its regressors, which the Newton search of the plain one cannot take."""
        return (GjrX if "gamma" in self.keys else GarchX)(regressors=self.regressors)

    def check(self, n_obs: int) -> None:
        if self.regressors:
            self._extended.check(n_obs)

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        if self.regressors:
            return self._extended.fit(series, start)
        before = _as_start(start) if start else None
        found = numerics.fit_garch(series, asymmetric="gamma" in self.keys, start=before)
        return vb.Fit(
            {key: getattr(found, key) for key in self.keys},
            state={"first": found.first, "bounds": list(found.boundary), "slack": found.slack},
            status="not-converged" if not found.converged else "boundary" if found.boundary else "converged",
        )

    def filter(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        if self.regressors:
            return self._extended.filter(fit, series)
        parameters = np.array(_values(fit))[:, None]
        return numerics.garch_variances(np.asarray(series)[:, None], parameters, fit.state["first"])[:, 0]

    def stepper(self, fit: vb.Fit, series: np.ndarray) -> vb.Stepper:
        if self.regressors:
            return self._extended.stepper(fit, series)
        return GarchStepper(fit.params, self.filter(fit, series)[-1])

    def persistence(self, fit: vb.Fit) -> float:
        return float(fit.params["alpha"] + fit.params.get("gamma", 0) / 2 + fit.params["beta"])

    def free_steps(self, fit: vb.Fit) -> tuple[np.ndarray, Mapping[str, str]]:
        from scipy.linalg import null_space

        if self.regressors:
            return self._extended.free_steps(fit)
        keys, bounds = self.keys, list(fit.state["bounds"])
        reasons = dict.fromkeys(bounds, "on a boundary")
        if "drift" in bounds:
            reasons["omega"] = "on a boundary"
        if "persistence" in bounds:
            reasons |= dict.fromkeys(keys[1:], "on the boundary of stationarity")
        if max(abs(fit.params[key]) for key in keys[1:-1]) <= 1e-12:  # Without news, omega and beta only trade off.
            reasons |= dict.fromkeys(("omega", "beta"), "not identified")
            bounds.append("beta")
        steps = np.r_[1e-3 * fit.params["omega"], np.full(len(keys) - 1, 1e-5)]
        held = np.reshape([_HELD[bound] for bound in bounds], (-1, 4))[:, [_KEYS.index(key) for key in keys]]
        held = held * steps / steps[-1]
        held[:, 0] /= fit.state["first"]
        return steps[:, None] * (null_space(held) if len(held) else np.eye(len(keys))), reasons

    def coordinates(self, fit: vb.Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """omega, the mean weight of news, its tilt toward bad news, and beta's share of the persistence left."""
        if self.regressors:
            return self._extended.coordinates(fit)
        omega, alpha, gamma, beta = _values(fit)
        news, own = alpha + gamma / 2, [key in self.keys for key in _KEYS]
        x = [omega / fit.state["first"], news, gamma / 2 / max(news, 1e-12), beta / max(MAX_PERSISTENCE - news, 1e-12)]
        return np.clip(x, _LOWER, _UPPER)[own], _LOWER[own], _UPPER[own]

    def at(self, fit: vb.Fit, x: np.ndarray) -> vb.Fit:
        if self.regressors:
            return self._extended.at(fit, x)
        omega, news, *rest, share = x.tolist()
        tilt, first = sum(rest), fit.state["first"]
        values = (omega * first, news * (1 - tilt), 2 * news * tilt, share * (MAX_PERSISTENCE - news))
        on_bound = {
            "omega": omega <= _LOWER[0],
            "alpha": values[1] <= 0,
            "gamma": bool(rest) and values[1] + values[2] <= 0,
            "beta": share <= 0,
            "persistence": share >= 1,
        }
        bounds = [name for name, on in on_bound.items() if on]
        params = {key: value for key, value in zip(_KEYS, values, strict=True) if key in self.keys}
        return vb.Fit(params, state={"first": first, "bounds": bounds}, status="boundary" if bounds else "converged")

    def fault(self, fit: vb.Fit, series: np.ndarray) -> str | None:
        if self.regressors:
            return self._extended.fault(fit, series)
        beta = fit.params["beta"]
        return drift(fit.params["omega"] / fit.state["first"] + self.persistence(fit) - beta, beta, len(series))


def _values(fit: vb.Fit) -> tuple[float, float, float, float]:
    params = fit.params
    return float(params["omega"]), float(params["alpha"]), float(params.get("gamma", 0.0)), float(params["beta"])


def _as_start(fit: vb.Fit) -> numerics.GarchFit | None:
    if not (slack := fit.state.get("slack")):
        return None
    return numerics.GarchFit(*_values(fit), fit.state["first"], np.nan, True, 0, (), slack)


class Gjr(Garch):
    """GJR: h[t + 1] = omega + (alpha + gamma 1[e[t] < 0]) e[t]^2 + beta h[t]."""

    name = "gjr"
    revision = 1
    keys = _KEYS

    def tests(self, fit: vb.Fit, series: np.ndarray) -> list[vb.Score]:
        return [symmetry_test(series)]
