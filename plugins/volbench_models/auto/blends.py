"""Which models `auto` blends, by the number of assets and of rows. docs/league.md says on which data this was tuned."""

from functools import cache
from typing import NamedTuple

import volbench as vb
from volbench_models.dcc.model import Dcc
from volbench_models.iewma.model import CmIewma
from volbench_models.pooled.model import Factor, Pooled

_SMOOTHER, _DCC = "cm-iewma:memory=5", "dcc:margins=gjr,variant=asymmetric,shrinkage=nonlinear"
# Few assets or rows leave little to pool. With many assets `pooled` adds nothing to `factor`, and the correction
# needs a factorisation for each day of the window.
_FEW, _SEVERAL, _MANY, _VERY_MANY = 12, 40, 100, 200
_SHORT = 500


class Blend(NamedTuple):
    """Each member's weight in the mean of their covariances, and whether that mean is then `rescaled`."""

    weights: dict[str, float]
    rescaled: bool

    def __str__(self) -> str:
        terms = [f"{weight:.2g} {member}" if weight < 1 else member for member, weight in self.weights.items()]
        return " + ".join(terms) + ", rescaled" * self.rescaled


@cache
def shipped(label: str) -> str:
    """One of the members below, as the value of an option. Its name alone might stand for a user's plugin."""
    dcc = {"margins": "gjr", "variant": "asymmetric", "shrinkage": "nonlinear"}
    models = {"factor": Factor(), "pooled": Pooled(), _SMOOTHER: CmIewma(memory=5), _DCC: Dcc.model_validate(dcc)}
    return as_option(models[label])


def as_option(model: vb.Model) -> str:
    """The value of an option that stands for this very model. One that is built again would lose its inputs."""
    return vb.PartOf(vb.Model).read(model).with_plugin(model)


def preferred(n: int, n_obs: int) -> Blend:
    if n <= _FEW:
        return Blend({"factor": 0.45, "pooled": 0.2, _SMOOTHER: 0.2, _DCC: 0.15}, True)
    if n <= _SEVERAL and n_obs < _SHORT:
        return Blend({"factor": 0.5, "pooled": 0.2, _SMOOTHER: 0.3}, True)
    if n <= _MANY:
        return Blend({"factor": 0.7, "pooled": 0.3}, True)
    return Blend({"factor": 1.0}, n <= _VERY_MANY)
