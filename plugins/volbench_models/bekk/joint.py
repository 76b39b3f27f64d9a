"""BEKK and its shock law in one likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from volbench_models.bekk.likelihood import BekkLikelihood
from volbench_models.shared.joint import JointLikelihood
from volbench_models.shared.joint_laws import Loss
from volbench_models.shared.likelihood import Losses


class JointBekkLikelihood(JointLikelihood):
    """The coordinates and constraints of a Gaussian likelihood, which this one takes over, and then the law's."""

    def __init__(self, gaussian: BekkLikelihood, shocks: str, state: Mapping[str, Any]) -> None:
        """`state` is that of the two-step fit, or of a joint one."""
        self.inner, start = gaussian, state["x"][: len(gaussian.lower)]
        super().__init__(gaussian.rows, start, gaussian.lower, gaussian.upper, shocks, state)
        self.constrained, self.targeted = gaussian.constrained, gaussian.targeted

    def model_losses(self, x: np.ndarray, loss: Loss, gradient: bool) -> Losses:
        self.inner.loss = loss
        return self.inner.losses(x, gradient)

    def model_params(self, x: np.ndarray) -> dict[str, Any]:
        return self.inner.params(x)

    def unsafe(self, x: np.ndarray) -> np.ndarray:
        drifts = not self.targeted and self.inner.drifts(x)
        if drifts:
            self.remarks += ["only the shock law was fitted jointly, since otherwise the covariance drifts"]
        return np.full(self.size, drifts)

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        return self.inner.targets(x[: self.size])

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.inner.barrier(x[: self.size])
        return value, np.r_[gradient, 0 * x[self.size :]]

    def canonical(self, x: np.ndarray) -> np.ndarray:
        return np.r_[self.inner.canonical(x[: self.size]), x[self.size :]]

    def revive(self, x: np.ndarray) -> np.ndarray:
        return np.r_[next(self.inner.warm_starts(x[: self.size]), x[: self.size]), x[self.size :]]

    def pinned(self, x: np.ndarray) -> np.ndarray:
        return super().pinned(x) | np.r_[self.inner.pinned(x[: self.size]), np.zeros(len(x) - self.size, bool)]

    def has_news(self, x: np.ndarray) -> bool:
        return self.inner.has_news(x[: self.size])

    def at_unit_root(self, x: np.ndarray) -> bool:
        return self.inner.at_unit_root(x[: self.size])
