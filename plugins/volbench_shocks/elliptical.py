"""Laws under which every portfolio's return has one shape."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import volbench as vb
from volbench import numerics


class Normal(vb.Shocks):
    """Multivariate normal shocks."""

    name = "normal"
    revision = 1
    uses_window = False

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> vb.ShockLaw:
        return numerics.NormalShocks()


class Student(vb.Shocks):
    """Multivariate t shocks of unit variance, with the degrees of freedom nu by maximum likelihood."""

    name = "t"
    revision = 1
    estimates: ClassVar[Mapping[str, vb.Parameter]] = {"nu": vb.Parameter(8, 2.05, 500)}

    def fit(self, window: vb.ShockWindow) -> vb.Fit:
        nu, misfit = numerics.safe_student(window.distances, window.residuals.shape[1])
        return vb.Fit({"nu": nu}, status="not-converged" if misfit else "converged", message=misfit or "")

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> vb.ShockLaw:
        return numerics.StudentShocks(fit.params["nu"])

    def log_density(self, fit: vb.Fit, window: vb.ShockWindow) -> np.ndarray:
        return numerics.log_density(window.log_dets, window.distances, window.residuals.shape[1], fit.params["nu"])

    def standard_errors(self, fit: vb.Fit, window: vb.ShockWindow) -> Mapping[str, float | str]:
        error = numerics.student_error(window.distances, window.residuals.shape[1], fit.params["nu"])
        return {"nu": "on a boundary" if error is None else error}
