"""RiskMetrics (J.P. Morgan 1996)."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.shared.stepping import RecursionStepper
from volbench_models.shared.streaming import Streaming, path_blocks


class Ewma(Streaming):
    """RiskMetrics: an exponentially weighted average of past cross products.

    H[t + 1] = (1 - decay) e[t] e[t]' + decay H[t], from the window's own second moment. Nothing is estimated.
    """

    name = "ewma"
    revision = 1
    known_as: ClassVar[Mapping[str, str]] = {"riskmetrics": ""}
    decay: float = Field(default=0.94, gt=0, lt=1, description="The weight of yesterday's covariance.")

    def check(self, n_obs: int) -> None:
        # H has n comparable directions only if the n-th last day still has weight.
        n = len(self.assets)
        if self.decay**n < 1e-8:
            raise vb.InputError(
                f"with decay = {self.decay} the covariance of {n} assets is singular to rounding. "
                f"Raise decay to {np.ceil(1e3 * 1e-8 ** (1 / n)) / 1e3:g} or more, or use fewer assets."
            )

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        if (days := (1 + self.decay) / (1 - self.decay)) < residuals.shape[1]:
            vb.note(f"this decay averages about {days:.0f} days, fewer than there are assets: H is nearly singular")
        first = numerics.Entries.lower(residuals.shape[1]).pack(residuals.T @ residuals / len(residuals))
        return vb.Fit({"decay": self.decay}, state={"first": first}, n_params=0)

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        first, decay = fit.state["first"], fit.params["decay"]
        return path_blocks([residuals], 0 * first, np.outer([1 - decay, decay], np.ones(len(first))), first)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        first, decay = fit.state["first"], fit.params["decay"]
        return RecursionStepper([residuals], 0 * first, np.outer([1 - decay, decay], np.ones(len(first))), first)

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        return {"covariance": 1.0}
