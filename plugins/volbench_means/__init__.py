"""The built-in means. Use them by name; the modules here are not a stable interface."""

import volbench as vb
from volbench_means.arma import Arma
from volbench_means.regression import Ar, Constant, Var, Zero


@vb.hookimpl
def volbench_means() -> list[type[vb.Mean]]:
    return [Zero, Constant, Ar, Var, Arma]
