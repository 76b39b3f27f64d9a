"""The public toolkit for plugins. Import these names from here; the modules behind them may change."""

from volbench.numerics.blend.path import Blend
from volbench.numerics.garch.fit import GarchFit, fit_garch, garch_variances
from volbench.numerics.inference import (
    identified,
    jacobian,
    mean_error,
    sandwich,
    simulated_p_value,
    targeted_covariance,
)
from volbench.numerics.kernels.gaussian import gaussian_loss, gaussian_terms, pairwise_loss
from volbench.numerics.kernels.har import Har
from volbench.numerics.kernels.jit import kernel
from volbench.numerics.kernels.packing import Entries, covariance_path
from volbench.numerics.kernels.recursions import Elementwise, Quadratic, quadratic_operator
from volbench.numerics.kernels.spherical import from_spherical, spherical_loss, to_spherical
from volbench.numerics.laws.convolution import IndependentShocks
from volbench.numerics.laws.density import elliptical_loss, fit_student, log_density, safe_student, student_error
from volbench.numerics.laws.elliptical import NormalShocks, StudentShocks
from volbench.numerics.laws.empirical import EmpiricalShocks, HistoricalShocks
from volbench.numerics.laws.roots import symmetric_root
from volbench.numerics.laws.staged import StagedLaw
from volbench.numerics.laws.standardizing import standardize, unstandardize
from volbench.numerics.laws.tabulated import TabulatedLaw
from volbench.numerics.laws.univariate import Ged, SkewStudent
from volbench.numerics.search.minimize import Optimum, minimize
from volbench.numerics.search.status import fit_status
from volbench.numerics.stages import FirstStage

__all__ = [
    "Blend",
    "Elementwise",
    "EmpiricalShocks",
    "Entries",
    "FirstStage",
    "GarchFit",
    "Ged",
    "Har",
    "HistoricalShocks",
    "IndependentShocks",
    "NormalShocks",
    "Optimum",
    "Quadratic",
    "SkewStudent",
    "StagedLaw",
    "StudentShocks",
    "TabulatedLaw",
    "covariance_path",
    "elliptical_loss",
    "fit_garch",
    "fit_status",
    "fit_student",
    "from_spherical",
    "garch_variances",
    "gaussian_loss",
    "gaussian_terms",
    "identified",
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
    "standardize",
    "student_error",
    "symmetric_root",
    "targeted_covariance",
    "to_spherical",
    "unstandardize",
]
