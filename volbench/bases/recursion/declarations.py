"""Slips in a recursion's class that would otherwise give another model, or an error that names no cause."""

import inspect
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from volbench.api.errors import PluginError
from volbench.api.parameter import Parameter

_METHODS = ("start", "target", "constraints")
# The place of each usual name among a step's arguments.
_PLACES = {"h": 1, "e": 2, "z": 2, "target": 3}


def check_declarations(plugin: Any, base: type, summed: Iterable[str]) -> None:
    """`base` has the defaults of the optional methods. `summed` are the names in `sum_below_one`."""
    name, estimates = plugin.name, plugin.estimates
    if not (isinstance(estimates, Mapping) and all(isinstance(x, Parameter) for x in estimates.values())):
        raise PluginError(f'{name}: write estimates as {{"a": volbench.Parameter(start, lower, upper)}}.')
    if strangers := [key for key in summed if key not in estimates]:
        raise PluginError(f"{name}: sum_below_one names {strangers[0]!r}, which is not among its estimates.")

    own = [key for key in dir(type(plugin)) if not key.startswith("_")]
    for method in _METHODS:
        near = [key for key in get_close_matches(method, own, cutoff=0.9) if key != method]
        if near and getattr(plugin, method) is getattr(base, method):
            raise PluginError(f"{name} has {near[0]}, which volbench never calls. Name it {method}, or less like it.")

    arguments = list(inspect.signature(plugin.step).parameters)
    if any(_PLACES.get(argument, place) != place for place, argument in enumerate(arguments[:4])):
        raise PluginError(
            f"{name}: step takes ({', '.join(arguments)}), but is given (p, h, e, target) in that order. "
            "It also needs @staticmethod above it, or self before them."
        )
