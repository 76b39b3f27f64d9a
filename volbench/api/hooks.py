"""The hooks through which every plugin registers."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from volbench.api.evaluator import Evaluator
    from volbench.api.margin import Margin
    from volbench.api.mean import Mean
    from volbench.api.model import Model
    from volbench.api.portfolio import PortfolioRule
    from volbench.api.shocks import Shocks

hookspec = pluggy.HookspecMarker("volbench")
hookimpl = pluggy.HookimplMarker("volbench")


@hookspec
def volbench_models() -> "Iterable[type[Model]]":
    """Return the plugin's model classes."""
    return ()


@hookspec
def volbench_margins() -> "Iterable[type[Margin]]":
    """Return the plugin's margin classes."""
    return ()


@hookspec
def volbench_means() -> "Iterable[type[Mean]]":
    """Return the plugin's mean classes."""
    return ()


@hookspec
def volbench_shocks() -> "Iterable[type[Shocks]]":
    """Return the plugin's shock law classes."""
    return ()


@hookspec
def volbench_portfolios() -> "Iterable[type[PortfolioRule]]":
    """Return the plugin's portfolio rule classes."""
    return ()


@hookspec
def volbench_evaluators() -> "Iterable[type[Evaluator]]":
    """Return the plugin's evaluator classes."""
    return ()
