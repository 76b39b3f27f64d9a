"""The built-in shock laws. Use them by name; the modules here are not a stable interface."""

import volbench as vb
from volbench_shocks.elliptical import Normal, Student
from volbench_shocks.resampled import Empirical, Independent


@vb.hookimpl
def volbench_shocks() -> list[type[vb.Shocks]]:
    return [Normal, Student, Empirical, Independent]
