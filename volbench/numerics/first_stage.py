"""The margins of a two-stage model: their variances, and the uncertainty of their estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import Fit, with_numbers
from volbench.api.margin import Margin
from volbench.numerics.inference import jacobian

_FLAT = "the likelihood is flat in some direction"


@dataclass(frozen=True)
class FirstStage:
    """Estimates that a second stage's rows depend on.

    influence: each day's effect on the p estimates `names`, (days, p). Its cross product is their covariance.
    missing: by name, why an estimate has no standard error.
    shifted_rows: a function of (index, step) that gives the (days, n) rows after `step` is added to one estimate.

    One series over its standard deviation, which was estimated as 2:

    >>> series = np.array([[1.0], [-1.0], [3.0], [-3.0], [0.0]])
    >>> first = FirstStage(["sigma"], (series**2 - 4) / 20, {}, lambda index, step: series / (2 + step))
    >>> (first.influence.T @ first.influence).round(2).tolist(), first.shifted_rows(0, 2.0)[0].tolist()
    ([[0.21]], [0.25])
    """

    names: list[str]
    influence: np.ndarray
    missing: dict[str, str]
    shifted_rows: Callable[[int, float], np.ndarray]


def margin_variances(margin: Margin, fit: Fit, series: np.ndarray) -> np.ndarray:
    variances = np.asarray(margin.filter(fit, series), dtype=float)
    if variances.shape != (len(series) + 1,):
        raise PluginError(
            f"the margin {margin.name}: filter returned the shape {variances.shape} for {len(series)} rows. "
            f"Return {(len(series) + 1,)}: one variance for each row, and tomorrow's."
        )
    return variances


def first_stage(
    margin: Margin, fits: Sequence[Fit], residuals: np.ndarray, z: np.ndarray, names: list[str]
) -> FirstStage:
    """`names` are those of the numbers in the fits' parameters, asset by asset."""
    assets = [_Estimates(margin, fit, series) for fit, series in zip(fits, residuals.T, strict=True)]
    with np.errstate(invalid="ignore"):
        influence = np.hstack([asset.influence() for asset in assets])
    reasons, size = [reason for asset in assets for reason in asset.reasons], len(assets[0].values)

    def shifted_rows(index: int, step: float) -> np.ndarray:
        asset, place = divmod(index, size)
        rows = z.copy()
        rows[:, asset] = residuals[:, asset] / assets[asset].volatility(step * np.eye(size)[place])
        return rows

    missing = {name: why for name, why in zip(names, reasons, strict=True) if why}
    return FirstStage(names, influence, missing, shifted_rows)


class _Estimates:
    """One asset's. `reasons` says, for each of its `values`, why it has no standard error."""

    def __init__(self, margin: Margin, fit: Fit, series: np.ndarray) -> None:
        self.margin, self.fit, self.series = margin, fit, np.ascontiguousarray(series)
        keys = [key for key, value in fit.params.items() for _ in range(np.size(value))]
        self.values = np.array([number for value in fit.params.values() for number in np.ravel(value)], dtype=float)
        if found := margin.free_steps(fit):
            self.steps, reasons = found
        elif fit.status == "boundary":
            self.steps, reasons = np.zeros((len(keys), 0)), dict.fromkeys(keys, "on a boundary")
        else:
            self.steps, reasons = np.diag(np.where(self.values, 1e-4 * np.abs(self.values), 1e-6)), {}
        self.reasons, self._promised = [reasons.get(key) for key in keys], bool(found)

    def volatility(self, shift: np.ndarray) -> np.ndarray:
        fit = replace(self.fit, params=with_numbers(self.fit.params, self.values + shift))
        return np.sqrt(margin_variances(self.margin, fit, self.series.copy())[:-1])

    def influence(self) -> np.ndarray:
        """Each day's effect on the estimates, taken as a maximum of the Gaussian likelihood along the free steps."""
        here, nothing = np.zeros(self.steps.shape[1]), np.zeros((len(self.series), len(self.values)))
        if not len(here):
            return nothing

        def losses(at: np.ndarray) -> np.ndarray:
            volatility = self.volatility(self.steps @ at)
            return np.log(volatility) + (self.series / volatility) ** 2 / 2

        hessian = jacobian(lambda at: jacobian(losses, at, 1.0).sum(axis=0), here, 1.0)
        fault = _FLAT
        if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0:
            influence = -jacobian(losses, here, 1.0) @ np.linalg.solve(hessian, self.steps.T)
            # The influences add up to Newton's step, which at a maximum is a small part of a standard error.
            if self._promised or (np.abs(influence.sum(axis=0)) <= 0.5 * np.linalg.norm(influence, axis=0)).all():
                return influence
            fault = "the estimate is no maximum of the Gaussian likelihood"
        self.reasons = [reason or fault for reason in self.reasons]
        return nothing
