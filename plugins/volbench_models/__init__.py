"""The built-in covariance models. Use them by name; the modules here are not a stable interface."""

import volbench as vb
from volbench_models.auto.model import Auto
from volbench_models.baselines.ewma import Ewma
from volbench_models.baselines.historical import Historical
from volbench_models.baselines.sample import Sample
from volbench_models.bekk.model import Bekk
from volbench_models.cholesky.model import ChBekk, ChDcc
from volbench_models.combine.model import Combine
from volbench_models.copula.model import Copula
from volbench_models.dcc.ccc import Ccc
from volbench_models.dcc.model import Dcc
from volbench_models.gas.model import Gas
from volbench_models.go_garch.model import GoGarch
from volbench_models.iewma.model import CmIewma, Iewma
from volbench_models.imported.model import Imported
from volbench_models.pooled.model import Factor, Pooled
from volbench_models.qfdcc.model import Qfdcc
from volbench_models.realized.har_drd import HarDrd
from volbench_models.realized.heavy import Heavy
from volbench_models.rescaled.model import Rescaled
from volbench_models.select.model import Select
from volbench_models.structural_bekk.model import StructuralBekk


@vb.hookimpl
def volbench_models() -> list[type[vb.Model]]:
    fitted: list[type[vb.Model]] = [Ccc, Dcc, Bekk, ChBekk, ChDcc, Qfdcc, StructuralBekk, Gas, GoGarch, Copula]
    composite: list[type[vb.Model]] = [Combine, Rescaled, Select, Auto]
    return [Historical, Sample, Ewma, Iewma, CmIewma, *fitted, HarDrd, Heavy, Pooled, Factor, *composite, Imported]
