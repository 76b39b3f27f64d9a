"""The public toolkit for plugins. Import these names from here; the modules behind them may change."""

from volbench.numerics.blend import Blend
from volbench.numerics.first_stage import FirstStage
from volbench.numerics.garch import GarchFit, fit_garch, garch_variances
from volbench.numerics.gaussian import gaussian_loss, gaussian_terms, pairwise_loss
from volbench.numerics.inference import jacobian, sandwich, simulated_p_value
from volbench.numerics.jit import kernel
from volbench.numerics.laws import (
    EmpiricalShocks,
    IndependentShocks,
    NormalShocks,
    StudentShocks,
    fit_student,
    log_density,
    safe_student,
    student_error,
    symmetric_root,
)
from volbench.numerics.laws.historical import HistoricalShocks
from volbench.numerics.long_run import mean_error
from volbench.numerics.optimize import Optimum, minimize
from volbench.numerics.packing import Entries, covariance_path
from volbench.numerics.recursions import Elementwise, Quadratic, quadratic_operator
from volbench.numerics.spherical import from_spherical, spherical_loss, to_spherical
from volbench.numerics.status import fit_status

__all__ = [
    "Blend",
    "Elementwise",
    "EmpiricalShocks",
    "Entries",
    "FirstStage",
    "GarchFit",
    "HistoricalShocks",
    "IndependentShocks",
    "NormalShocks",
    "Optimum",
    "Quadratic",
    "StudentShocks",
    "covariance_path",
    "fit_garch",
    "fit_status",
    "fit_student",
    "from_spherical",
    "garch_variances",
    "gaussian_loss",
    "gaussian_terms",
    "jacobian",
    "kernel",
    "log_density",
    "mean_error",
    "minimize",
    "pairwise_loss",
    "quadratic_operator",
    "safe_student",
    "sandwich",
    "simulated_p_value",
    "spherical_loss",
    "student_error",
    "symmetric_root",
    "to_spherical",
]
