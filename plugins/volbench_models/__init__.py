"""The built-in covariance models. Use them by name; the modules here are not a stable interface."""

import volbench as vb
from volbench_models.bekk import Bekk
from volbench_models.ccc import Ccc
from volbench_models.cholesky import ChBekk, ChDcc
from volbench_models.dcc import Dcc
from volbench_models.ewma import Ewma
from volbench_models.qfdcc import Qfdcc
from volbench_models.structural_bekk import StructuralBekk


@vb.hookimpl
def volbench_models() -> list[type[vb.Model]]:
    return [Ewma, Ccc, Dcc, Bekk, ChBekk, ChDcc, Qfdcc, StructuralBekk]
