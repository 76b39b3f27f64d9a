"""Laws of the standardised shocks, and the portfolio laws that follow from them."""

from volbench.numerics.laws.convolution import IndependentShocks
from volbench.numerics.laws.density import fit_student, log_density, safe_student, student_error
from volbench.numerics.laws.elliptical import NormalShocks, StudentShocks
from volbench.numerics.laws.empirical import EmpiricalShocks
from volbench.numerics.laws.roots import symmetric_root

__all__ = [
    "EmpiricalShocks",
    "IndependentShocks",
    "NormalShocks",
    "StudentShocks",
    "fit_student",
    "log_density",
    "safe_student",
    "student_error",
    "symmetric_root",
]
