"""The sample covariance, plain or shrunk (Ledoit and Wolf 2004, 2022)."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

import volbench as vb
from volbench import numerics
from volbench_models.shared import shrinkage
from volbench_models.shared.recursion import shrinkage_check
from volbench_models.shared.stepping import ConstantStepper
from volbench_models.shared.streaming import Streaming, block_days


class Sample(Streaming):
    """The window's mean of e e', which stands until the next refit."""

    name = "sample"
    revision = 1
    shrinkage: Annotated[
        float | Literal["linear", "nonlinear"], BeforeValidator(shrinkage_check("linear", "nonlinear"))
    ] = Field(default=0.0, description='The weight of its diagonal, or Ledoit and Wolf\'s "linear" or "nonlinear".')

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        moment, params = residuals.T @ residuals / len(residuals), {}
        if self.shrinkage == "linear":
            moment, params["shrinkage"] = shrinkage.linear(residuals)
        elif self.shrinkage == "nonlinear":
            moment = shrinkage.nonlinear(moment, len(residuals))
        else:
            moment = shrinkage.toward_diagonal(moment, self.shrinkage)
        packed = numerics.Entries.lower(len(moment)).pack(moment)
        return vb.Fit(params, state={"covariance": packed}, n_params=0, n_moments=len(packed))

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        days, n = residuals.shape
        matrix, size = numerics.Entries.lower(n).unpack(fit.state["covariance"]), block_days(n)
        for begin in range(0, days + 1, size):
            yield np.tile(matrix, (min(size, days + 1 - begin), 1, 1))

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return ConstantStepper(numerics.Entries.lower(residuals.shape[1]).unpack(fit.state["covariance"]))
