"""The sample covariance, plain or shrunk (Ledoit and Wolf 2004, 2022)."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

import volbench as vb
from volbench import numerics
from volbench_models.shared import shrinkage
from volbench_models.shared.moments import constant_loglik
from volbench_models.shared.shrinkage import shrinkage_check
from volbench_models.shared.stepping import ConstantStepper
from volbench_models.shared.streaming import Streaming, block_days


class Sample(Streaming):
    """The window's mean of e e', which stands until the next refit."""

    name = "sample"
    revision = 2
    shrinkage: Annotated[
        float | Literal["linear", "nonlinear"], BeforeValidator(shrinkage_check("linear", "nonlinear"))
    ] = Field(
        default=0.0, description='How far to shrink toward the diagonal, from 0 to 1; or "linear" or "nonlinear".'
    )

    def regularizes(self) -> bool:
        return bool(self.shrinkage)

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        packed, params = self._estimate(residuals)
        return vb.Fit(params, state={"covariance": packed}, n_params=0, n_moments=len(packed))

    def fit_uses_shocks(self) -> bool:
        return False

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return {"covariance": self._estimate(residuals)[0]}

    def _estimate(self, residuals: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        residuals = np.ascontiguousarray(residuals, dtype=float)
        moment, params = residuals.T @ residuals / len(residuals), {}
        if self.shrinkage == "linear":
            moment, params["shrinkage"] = shrinkage.linear(residuals)
        elif self.shrinkage == "nonlinear":
            moment = shrinkage.nonlinear(moment, len(residuals))
        else:
            moment = shrinkage.toward_diagonal(moment, self.shrinkage)
        return numerics.Entries.lower(len(moment)).pack(moment), params

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        days, n = residuals.shape
        matrix, size = _matrix(fit), block_days(n)
        for begin in range(0, days + 1, size):
            yield np.tile(matrix, (min(size, days + 1 - begin), 1, 1))

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        days, n = residuals.shape
        return np.broadcast_to(_matrix(fit), (days + 1 - first, n, n))

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        return constant_loglik(_matrix(fit), residuals, own_moment=not self.shrinkage)

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return ConstantStepper(_matrix(fit))


def _matrix(fit: vb.Fit) -> np.ndarray:
    return numerics.covariance_path(fit.state["covariance"][None])[0]
