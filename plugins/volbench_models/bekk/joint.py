"""BEKK and nu in one Student likelihood."""

from typing import Any

import numpy as np

from volbench_models.bekk.likelihood import BekkLikelihood
from volbench_models.shared.joint import EllipticalLoss, JointLikelihood
from volbench_models.shared.likelihood import Losses


class StudentBekkLikelihood(JointLikelihood):
    """The coordinates and constraints of a Gaussian likelihood, which this one takes over, and then 1 / nu."""

    def __init__(self, gaussian: BekkLikelihood, start: np.ndarray) -> None:
        super().__init__(gaussian.rows, start, gaussian.lower, gaussian.upper, student=True)
        self.inner, self.constrained, self.targeted = gaussian, gaussian.constrained, gaussian.targeted

    def model_losses(self, x: np.ndarray, loss: EllipticalLoss, gradient: bool) -> Losses:
        self.inner.loss = loss
        return self.inner.losses(x, gradient)

    def model_params(self, x: np.ndarray) -> dict[str, Any]:
        return self.inner.params(x)

    def unsafe(self, x: np.ndarray) -> np.ndarray:
        drifts = not self.targeted and self.inner.drifts(x)
        if drifts:
            self.remarks += ["only nu was fitted jointly, since otherwise the covariance drifts"]
        return np.full(self.size, drifts)

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        return self.inner.targets(x[:-1])

    def barrier(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.inner.barrier(x[:-1])
        return value, np.r_[gradient, 0]

    def canonical(self, x: np.ndarray) -> np.ndarray:
        return np.r_[self.inner.canonical(x[:-1]), x[-1]]

    def revive(self, x: np.ndarray) -> np.ndarray:
        return np.r_[next(self.inner.warm_starts(x[:-1]), x[:-1]), x[-1]]

    def pinned(self, x: np.ndarray) -> np.ndarray:
        return super().pinned(x) | np.r_[self.inner.pinned(x[:-1]), False]

    def has_news(self, x: np.ndarray) -> bool:
        return self.inner.has_news(x[:-1])

    def at_unit_root(self, x: np.ndarray) -> bool:
        return self.inner.at_unit_root(x[:-1])
