"""The first stage of a two-stage model: the margins' volatilities, and the uncertainty of their estimates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.uncertainty import FLAT, ON_BOUNDARY, ON_STATIONARITY, UNIDENTIFIED, FirstStage

KEYS = ("omega", "alpha", "gamma", "beta")
# What each constraint holds fixed when it binds, as weights on KEYS, with omega in units of the window's variance.
_HELD = {
    "omega": (1, 0, 0, 0),
    "alpha": (0, 1, 0, 0),
    "gamma": (0, 1, 1, 0),
    "beta": (0, 0, 0, 1),
    "persistence": (0, 1, 0.5, 1),
    "drift": (1, 1, 0.5, 1),
}


def margin_table(params: Mapping[str, Any]) -> np.ndarray:
    """The (4, n) parameters, with a gamma of zero for plain GARCH."""
    return np.array([params[key] if key in params else 0 * params["omega"] for key in KEYS])


def margin_volatilities(residuals: np.ndarray, params: Mapping[str, Any], first: np.ndarray) -> np.ndarray:
    return np.sqrt(numerics.garch_variances(residuals, margin_table(params), first))


def margin_uncertainty(
    fit: vb.Fit, residuals: np.ndarray, z: np.ndarray, keys: Sequence[str], names: list[str]
) -> FirstStage:
    """`names` are those of the parameters `keys`, asset by asset."""
    margins = [_Margin(fit, residuals, asset, keys) for asset in range(residuals.shape[1])]
    with np.errstate(invalid="ignore"):
        influence = np.hstack([margin.influence() for margin in margins])
    reasons = [margin.reasons.get(key) for margin in margins for key in keys]

    def shifted_rows(index: int, step: float) -> np.ndarray:
        asset, key = divmod(index, len(keys))
        rows = z.copy()
        rows[:, asset] = residuals[:, asset] / margins[asset].volatility(step * np.eye(len(keys))[key])
        return rows

    return FirstStage(
        names, influence, {name: why for name, why in zip(names, reasons, strict=True) if why}, shifted_rows
    )


class _Margin:
    """One asset's estimates. `reasons` says, by key, why a parameter has no standard error."""

    def __init__(self, fit: vb.Fit, residuals: np.ndarray, asset: int, keys: Sequence[str]) -> None:
        self.keys, self.series, self.first = keys, residuals[:, [asset]], fit.state["variances"][[asset]]
        self.estimate = np.array([fit.params[key][asset] for key in keys])
        self.steps = np.r_[1e-3 * self.estimate[0], np.full(len(keys) - 1, 1e-5)]
        self.bounds = list(fit.state["margin_bounds"][asset])
        self.reasons = dict.fromkeys(self.bounds, ON_BOUNDARY)
        if "drift" in self.bounds:
            self.reasons["omega"] = ON_BOUNDARY
        if "persistence" in self.bounds:
            self.reasons |= dict.fromkeys(keys[1:], ON_STATIONARITY)
        if np.abs(self.estimate[1:-1]).max() <= 1e-12:  # Without news, omega and beta only trade off.
            self.reasons |= dict.fromkeys(("omega", "beta"), UNIDENTIFIED)
            self.bounds.append("beta")

    def volatility(self, shift: np.ndarray) -> np.ndarray:
        params = dict(zip(self.keys, (self.estimate + shift)[:, None], strict=True))
        return margin_volatilities(self.series, params, self.first)[:-1, 0]

    def influence(self) -> np.ndarray:
        """Each day's effect on the estimates, which can move only along the constraints that bind."""
        from scipy.linalg import null_space

        held = np.reshape([_HELD[bound] for bound in self.bounds], (-1, 4))[:, [KEYS.index(key) for key in self.keys]]
        held = held * self.steps / self.steps[-1]
        held[:, 0] /= self.first[0]
        moves = self.steps[:, None] * (null_space(held) if len(held) else np.eye(len(self.keys)))
        here, nothing = np.zeros(moves.shape[1]), np.zeros((len(self.series), len(self.keys)))
        if not len(here):
            return nothing

        def losses(at: np.ndarray) -> np.ndarray:
            volatility = self.volatility(moves @ at)
            return np.log(volatility) + (self.series[:, 0] / volatility) ** 2 / 2

        hessian = numerics.jacobian(lambda at: numerics.jacobian(losses, at, 1.0).sum(axis=0), here, 1.0)
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
            self.reasons = dict.fromkeys(self.keys, FLAT) | self.reasons
            return nothing
        return -numerics.jacobian(losses, here, 1.0) @ np.linalg.solve(hessian, moves.T)
