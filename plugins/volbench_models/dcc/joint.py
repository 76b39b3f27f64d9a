"""CCC and DCC with their margins in one likelihood."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.shared.correlation_model import CorrelationModel
from volbench_models.shared.joint import (
    Estimation,
    JointLikelihood,
    joint_estimate,
    joint_uncertainty,
)
from volbench_models.shared.joint_laws import EllipticalLoss, Loss, law_fit
from volbench_models.shared.likelihood import Likelihood, Losses
from volbench_models.shared.limits import require_assets
from volbench_models.shared.uncertainty import ON_BOUNDARY

_MOST_ASSETS = 20
_STEP = 1e-5


class JointCorrelationModel(CorrelationModel):
    """A two-stage model with the option `estimation`. Its joint fit is built on the two-step fit, which runs share."""

    if TYPE_CHECKING:  # Each model declares it, so that it comes last among the options.
        estimation: Estimation

    @property
    def joint(self) -> bool:
        return self.estimation == "joint"

    @abstractmethod
    def joint_stage(self, z: np.ndarray, weights: np.ndarray | None, loss: Loss) -> Likelihood:
        """The likelihood of the correlations under `loss`."""

    def through_correlations(self, stage: Any, x: np.ndarray, slope: np.ndarray) -> np.ndarray | float:
        """The gradient over z by way of the correlations. `slope` is the total derivative over their path."""
        return 0.0

    def check_joint_margins(self) -> None:
        if not self.joint:
            return
        require_assets(len(self.assets), 1, _MOST_ASSETS, "joint estimation", ", or leave estimation out")
        if not (self.margin.supports("coordinates") and self.margin.supports("at")):
            raise vb.InputError(
                f'estimation = "joint" needs a margin with the methods coordinates and at, and {self.margins} lacks '
                "them. Use garch, gjr, egarch, aparch or component, or leave estimation out."
            )

    def component_models(self) -> list[vb.Model]:
        return [self.model_copy(update={"estimation": "two-step"})] if self.joint else []

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        return self.assemble(residuals, [super().fit(residuals)]) if self.joint else super().fit(residuals, start)

    def assemble(self, residuals: np.ndarray, fits: Sequence[vb.Fit], start: vb.Fit | None = None) -> vb.Fit:
        likelihood = TwoStageLikelihood(self, fits[0], residuals, None, fits[0].state["x"])
        fit = joint_estimate(likelihood, likelihood.named)
        faults = any(likelihood.faults(fit.state["x"]))
        return replace(
            fit,
            status="not-converged" if faults and fits[0].status == "not-converged" else fit.status,
            n_moments=fits[0].n_moments * likelihood.targeted,
        )

    def shock_fit(self, fit: vb.Fit) -> vb.Fit | None:
        return law_fit(fit.state)

    def uncertainty(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Uncertainty:
        if not self.joint:
            return super().uncertainty(fit, residuals)

        def build(rows: np.ndarray, weights: np.ndarray | None = None) -> TwoStageLikelihood:
            return TwoStageLikelihood(self, fit, rows, weights, fit.state["second"])

        found = joint_uncertainty(build, residuals, fit, build(residuals).named)
        # One bound may hold several of a margin's parameters, which then seem more precise than they are.
        margins = zip(self.assets, self.margin_fits(fit), strict=False)
        held = [f"{key}[{asset}]" for asset, own in margins for key in own.state.get("bounds", ()) if key in own.params]
        return replace(found, missing=dict.fromkeys(held, ON_BOUNDARY) | dict(found.missing))


class TwoStageLikelihood(JointLikelihood):
    """The coordinates are each margin's and then the correlations'. A target stays the moment of z, and moves with it.

    The gradient runs backward through the correlations to each day's log h, whose own slopes are differences.
    """

    def __init__(
        self,
        model: JointCorrelationModel,
        fit: vb.Fit,
        residuals: np.ndarray,
        weights: np.ndarray | None,
        second: np.ndarray,
    ) -> None:
        self.model, self.fit, self.fits = model, fit, model.margin_fits(fit)
        self.columns = np.array(residuals.T, order="C")
        self.plugins = [model.margin_of(i) for i in range(len(self.fits))]
        self.boxes = [plugin.coordinates(margin) for plugin, margin in zip(self.plugins, self.fits, strict=True)]
        start, lower, upper = (np.concatenate(part) for part in zip(*self.boxes, strict=True))
        self.split, self.rows, self.weights = len(start), residuals, weights
        # Most points of a search differ from the last in one margin or none.
        self._log_variances = lru_cache(4 * len(start))(self._log_variances_at)
        self._slopes = lru_cache(3 * len(self.fits))(self._slopes_at)
        stage = self._stage(start)
        lower, upper = np.r_[lower, stage.lower], np.r_[upper, stage.upper]
        super().__init__(residuals, np.r_[start, second], lower, upper, model.shocks, fit.state)
        self.weights, self.constrained, self.targeted = weights, stage.constrained, stage.targeted

    def model_losses(self, x: np.ndarray, loss: Loss, gradient: bool) -> Losses:
        stage, points = self._stage(x, loss), self._points(x)
        losses, over_second = stage.losses(x[self.split :], gradient)
        losses = losses + sum(self._log_variances(*point) for point in points) / 2
        if over_second is None or not gradient:
            return losses, None
        over_z = loss.over_rows + self.model.through_correlations(stage, x[self.split :], loss.slope)
        over_logs = (1 - stage.rows * over_z) / 2
        return losses, np.concatenate([*(over_logs[:, i] @ self._slopes(i, at) for i, at in points), over_second])

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        second, gradient = x[self.split : self.size], np.zeros(len(x))
        value, gradient[self.split : self.size] = self._stage(x).barrier(second)
        if value < np.inf:
            moved = numerics.jacobian(lambda at: np.array([self._stage(at).barrier(second)[0]]), x[: self.split], 1e-7)
            gradient[: self.split] = np.nan_to_num(moved[0], posinf=0, neginf=0)
        return value, gradient

    def margins(self, x: np.ndarray) -> list[tuple[vb.Fit, np.ndarray]]:
        """Each asset's fit at x, with its series."""
        return [(self.plugins[i].at(self.fits[i], np.array(at)), self.columns[i]) for i, at in self._points(x)]

    def faults(self, x: np.ndarray) -> list[str | None]:
        """For each asset, why its margin at x is unsafe to forecast with, if it is."""
        return [plugin.fault(*margin) for plugin, margin in zip(self.plugins, self.margins(x), strict=True)]

    def model_params(self, x: np.ndarray) -> dict[str, Any]:
        margins, keys = self.margins(x), self.fit.state["margin_keys"].items()
        own = {stored: np.array([margin.params[key] for margin, _ in margins]) for key, stored in keys}
        return own | self._stage(x).params(x[self.split :])

    def named(self, params: Mapping[str, Any]) -> dict[str, float]:
        return self.model.parameters(replace(self.fit, params=params))

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        second = x[self.split : self.size]
        return self._stage(x).targets(second) | {
            "second": second,
            "margin_keys": self.fit.state["margin_keys"],
            "margin_fits": [[margin.status, margin.state] for margin, _ in self.margins(x)],
        }

    def unsafe(self, x: np.ndarray) -> np.ndarray:
        faults = self.faults(x)
        assets = zip(self.model.assets or range(self.n), faults, strict=True)
        self.remarks += [f"{asset} keeps its two-step margin, since otherwise {why}" for asset, why in assets if why]
        return np.r_[np.repeat(list(map(bool, faults)), self.split // self.n), np.zeros(self.size - self.split, bool)]

    def canonical(self, x: np.ndarray) -> np.ndarray:
        return np.r_[x[: self.split], self._stage(x).canonical(x[self.split : self.size]), x[self.size :]]

    def pinned(self, x: np.ndarray) -> np.ndarray:
        pinned = super().pinned(x)
        pinned[self.split : self.size] |= self._stage(x).pinned(x[self.split : self.size])
        return pinned

    def _points(self, x: np.ndarray) -> list[tuple[int, tuple[float, ...]]]:
        return list(enumerate(map(tuple, x[: self.split].reshape(len(self.fits), -1).tolist())))

    def _stage(self, x: np.ndarray, loss: Loss | None = None) -> Likelihood:
        logs = np.column_stack([self._log_variances(*point) for point in self._points(x)])
        return self.model.joint_stage(self.rows * np.exp(-logs / 2), self.weights, loss or EllipticalLoss(None))

    def _log_variances_at(self, i: int, point: tuple[float, ...]) -> np.ndarray:
        margin = self.plugins[i]
        return np.log(margin.filter(margin.at(self.fits[i], np.array(point)), self.columns[i].copy())[:-1])

    def _slopes_at(self, i: int, point: tuple[float, ...]) -> np.ndarray:
        """Central differences of log h, or one-sided ones on a bound."""
        x, (_, lower, upper) = np.array(point), self.boxes[i]
        steps = _STEP * np.eye(len(x))
        highs, lows = np.minimum(x + steps, np.maximum(upper, x)), np.maximum(x - steps, np.minimum(lower, x))
        up, down = (np.array([self._log_variances_at(i, tuple(at)) for at in ends]) for ends in (highs, lows))
        return (up - down).T / (highs - lows).diagonal()
