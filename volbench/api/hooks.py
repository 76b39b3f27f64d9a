"""The two hooks through which every model and evaluator registers."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from volbench.api.evaluator import Evaluator
    from volbench.api.model import Model

hookspec = pluggy.HookspecMarker("volbench")
hookimpl = pluggy.HookimplMarker("volbench")


@hookspec
def volbench_models() -> "Iterable[type[Model]]":
    """Return the plugin's model classes."""
    return ()


@hookspec
def volbench_evaluators() -> "Iterable[type[Evaluator]]":
    """Return the plugin's evaluator classes."""
    return ()
