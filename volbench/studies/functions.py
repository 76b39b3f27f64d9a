"""A user's function in the form of a plugin, so that it is versioned and sent to workers as a notebook's class is."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from pydantic import PrivateAttr

from volbench.api.plugin import Plugin


class Function(Plugin):
    """As all private state, the function is part of the plugin's identity, with the code and values that it uses."""

    _function: Any = PrivateAttr(default=None)

    def __call__(self, argument: Any) -> Any:
        return self._function(argument)


def as_plugin(function: Callable[[Any], Any]) -> Function:
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    # The code in a plugin's own module travels by value, so a worker need not be able to import it.
    home = inner.__module__ if inspect.isfunction(inner) else None
    name = getattr(inner, "__name__", type(inner).__name__)
    plugin = type("Function", (Function,), {"name": name, "__module__": home or "__main__"})()
    plugin._function = function
    return plugin
