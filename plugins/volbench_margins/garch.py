"""GARCH (Bollerslev 1986) and GJR (Glosten, Jagannathan and Runkle 1993)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import volbench as vb
from volbench import numerics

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


class Garch(vb.Margin):
    """GARCH(1,1): h[t + 1] = omega + alpha e[t]^2 + beta h[t]."""

    name = "garch"
    revision = 1
    keys: ClassVar[tuple[str, ...]] = ("omega", "alpha", "beta")

    def fit(self, series: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        found = numerics.fit_garch(series, asymmetric="gamma" in self.keys)
        return vb.Fit(
            {key: getattr(found, key) for key in self.keys},
            state={"first": found.first, "bounds": list(found.boundary)},
            status="not-converged" if not found.converged else "boundary" if found.boundary else "converged",
        )

    def filter(self, fit: vb.Fit, series: np.ndarray) -> np.ndarray:
        table = np.array([[fit.params.get(key, 0.0)] for key in _KEYS])
        return numerics.garch_variances(series[:, None], table, fit.state["first"])[:, 0]

    def persistence(self, fit: vb.Fit) -> float:
        return float(fit.params["alpha"] + fit.params.get("gamma", 0) / 2 + fit.params["beta"])

    def free_steps(self, fit: vb.Fit) -> tuple[np.ndarray, Mapping[str, str]]:
        from scipy.linalg import null_space

        keys, bounds = self.keys, list(fit.state["bounds"])
        reasons = dict.fromkeys([*bounds, *["omega"] * ("drift" in bounds)], "on a boundary")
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


class Gjr(Garch):
    """GJR: h[t + 1] = omega + (alpha + gamma 1[e[t] < 0]) e[t]^2 + beta h[t]."""

    name = "gjr"
    revision = 1
    keys = _KEYS
