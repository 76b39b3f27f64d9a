"""Standard errors of estimates that are made in stages: the means, then the margins, then the correlations.

An estimate's influence is each day's effect on it. A later stage inherits that of the earlier ones through the rows
that they hand on (Newey and McFadden 1994, theorem 6.1).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import Fit, with_numbers
from volbench.api.margin import Margin
from volbench.numerics.inference import jacobian

_FLAT = "the likelihood is flat in some direction"
# Residuals whose mean is below this many standard deviations have had it taken out.
_CENTRED = 1e-6
# The step of a numerical derivative, in standard errors of the estimate, which suits any scale.
_STEP = 1e-3


@dataclass(frozen=True)
class FirstStage:
    """Estimates that a second stage's rows depend on.

    influence: each day's effect on the p estimates `names`, (days, p). Its cross product is their covariance.
    missing: by name, why an estimate has no standard error.
    shifted_rows: a function of (index, step) that gives the (days, n) rows after `step` is added to one estimate.
    means: the stage before this one, if the residuals' means were estimated. `influence` allows for it.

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
    means: "FirstStage | None" = field(default=None, kw_only=True)

    @classmethod
    def of_means(cls, residuals: np.ndarray) -> "FirstStage":
        """For a model of one stage, whose rows are the (days, n) `residuals`: nothing comes first but their means."""

        def shifted_rows(asset: int, step: float) -> np.ndarray:
            return residuals - step * (np.arange(residuals.shape[1]) == asset)

        means = cls([], _mean_influence(residuals), {}, shifted_rows)
        return cls([], np.zeros((len(residuals), 0)), {}, lambda *_: residuals, means=means)

    def effect(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | float:
        """Each day's effect, through these estimates and the means, on a `function` from the rows to (m,) values.

        It is (days, m), or 0 if nothing was estimated.
        """
        total: np.ndarray | float = 0.0
        stages = [(self, _STEP)]
        if self.means:
            stages.append((self.means, 1.0))  # A whole standard error, since |e| has a kink at zero.
        for stage, share in stages:
            steps = share * np.linalg.norm(stage.influence, axis=0)
            slopes = [
                (function(stage.shifted_rows(i, step)) - function(stage.shifted_rows(i, -step))) / (2 * step)
                for i, step in enumerate(steps)
                if step > 0
            ]
            total = total + stage.influence[:, steps > 0] @ np.array(slopes) if slopes else total
        return total


def _mean_influence(residuals: np.ndarray) -> np.ndarray:
    """Each day's effect on the mean that was taken out of each series. Under a zero mean none was.

    A VAR's slopes are left out: their errors move the residuals both ways, while that of the mean moves all one way.
    """
    return residuals / len(residuals) * (np.abs(residuals.mean(axis=0)) < _CENTRED * residuals.std(axis=0))


def margin_variances(margin: Margin, fit: Fit, series: np.ndarray) -> np.ndarray:
    """What the margin's `filter` returns, checked for its shape."""
    variances = np.asarray(margin.filter(fit, series), dtype=float)
    if variances.shape != (len(series) + 1,):
        raise PluginError(
            f"the margin {margin.name}: filter returned the shape {variances.shape} for {len(series)} rows. "
            f"Return {(len(series) + 1,)}: one variance for each row, and tomorrow's."
        )
    return variances


def first_stage(
    margins: Sequence[Margin], fits: Sequence[Fit], residuals: np.ndarray, z: np.ndarray, names: list[str]
) -> FirstStage:
    """The margins' `fits` as a first stage. `names` are those of the numbers in their parameters, asset by asset."""
    assets = [_MarginEstimates(*own) for own in zip(margins, fits, residuals.T, strict=True)]
    with np.errstate(invalid="ignore"):
        influence = np.hstack([asset.influence() for asset in assets])
    reasons, size = [reason for asset in assets for reason in asset.reasons], len(assets[0].values)

    def shifted_rows(index: int, step: float) -> np.ndarray:
        asset, place = divmod(index, size)
        rows = z.copy()
        rows[:, asset] = residuals[:, asset] / assets[asset].volatility(step * np.eye(size)[place])
        return rows

    def recentred_rows(asset: int, step: float) -> np.ndarray:
        rows = z.copy()
        rows[:, asset] = (residuals[:, asset] - step) / assets[asset].volatility(np.zeros(size), step)
        return rows

    missing = {name: why for name, why in zip(names, reasons, strict=True) if why}
    means = FirstStage([], _mean_influence(residuals), {}, recentred_rows)
    return FirstStage(names, influence, missing, shifted_rows, means=means)


class _MarginEstimates:
    """The estimates of one asset's margin. `reasons` says, for each of its `values`, why it has no standard error."""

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

    def volatility(self, shift: np.ndarray, mean: float = 0.0) -> np.ndarray:
        return np.sqrt(margin_variances(self.margin, self._shifted(shift), self.series - mean)[:-1])

    def _shifted(self, shift: np.ndarray) -> Fit:
        return replace(self.fit, params=with_numbers(self.fit.params, self.values + shift))

    def _losses(self, shift: np.ndarray, mean: float) -> np.ndarray:
        if (own := self.margin.log_density(self._shifted(shift), self.series - mean)) is not None:
            return -own
        volatility = self.volatility(shift, mean)
        return np.log(volatility) + ((self.series - mean) / volatility) ** 2 / 2

    def influence(self) -> np.ndarray:
        """Each day's effect on the estimates, taken as a maximum of the margin's likelihood along the free steps."""
        if (own := self.margin.influence(self.fit, self.series.copy())) is not None:
            return own
        here, nothing = np.zeros(self.steps.shape[1]), np.zeros((len(self.series), len(self.values)))
        if not len(here):
            return nothing

        def scores(at: np.ndarray, mean: float = 0.0) -> np.ndarray:
            return jacobian(lambda point: self._losses(self.steps @ point, mean), at, 1.0)

        hessian = jacobian(lambda at: scores(at).sum(axis=0), here, 1.0)
        fault = _FLAT
        if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0:
            days, of_mean = scores(here), _mean_influence(self.series)
            if error := float(np.linalg.norm(of_mean)):
                days += np.outer(of_mean, (scores(here, error) - scores(here, -error)).sum(axis=0) / (2 * error))
            influence = -days @ np.linalg.solve(hessian, self.steps.T)
            # The influences add up to Newton's step, which at a maximum is a small part of a standard error.
            if self._promised or (np.abs(influence.sum(axis=0)) <= 0.5 * np.linalg.norm(influence, axis=0)).all():
                return influence
            fault = "the estimate is no maximum of the Gaussian likelihood"
        self.reasons = [reason or fault for reason in self.reasons]
        return nothing


def second_influence(
    scores: Callable[[Fit, np.ndarray], Any], fit: Fit, z: np.ndarray, first: FirstStage
) -> np.ndarray:
    """Each day's effect on the k numbers in `fit.params`, (days, k): by its own score, and by way of the `first`."""
    estimate = np.concatenate([np.ravel(value) for value in fit.params.values()]).astype(float)
    daily = np.array(scores(fit, z.copy()), dtype=float)
    if daily.shape != (len(z), len(estimate)):
        raise ValueError(f"correlation_scores has the shape {daily.shape}, not {(len(z), len(estimate))}")

    def total(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.sum(scores(replace(fit, params=with_numbers(fit.params, x)), rows), axis=0)

    hessian = jacobian(lambda x: total(x, z.copy()), estimate, _STEP / np.linalg.norm(daily, axis=0))
    daily += first.effect(lambda rows: total(estimate, rows))
    return -np.linalg.solve(hessian, daily.T).T
