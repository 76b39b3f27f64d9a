"""The kinds of plugin."""

from typing import NamedTuple

from volbench.api.evaluator import Evaluator
from volbench.api.margin import Margin
from volbench.api.mean import Mean
from volbench.api.model import Model
from volbench.api.plugin import Plugin
from volbench.api.portfolio import PortfolioRule
from volbench.api.shocks import Shocks


class Kind(NamedTuple):
    """`key` names it in flags and tables, and `noun` in sentences."""

    key: str
    noun: str
    hook: str


KINDS: dict[type[Plugin], Kind] = {
    Model: Kind("model", "model", "volbench_models"),
    Margin: Kind("margin", "margin", "volbench_margins"),
    Mean: Kind("mean", "mean", "volbench_means"),
    Shocks: Kind("shocks", "shock law", "volbench_shocks"),
    PortfolioRule: Kind("portfolio", "portfolio rule", "volbench_portfolios"),
    Evaluator: Kind("evaluator", "evaluator", "volbench_evaluators"),
}


def base_of(cls: type) -> type[Plugin] | None:
    return next((base for base in KINDS if issubclass(cls, base)), None)
