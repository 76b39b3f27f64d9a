"""A plugin's options that name inputs: finding them, tying them to values, and passing those to its methods."""

import inspect
from collections.abc import Callable, Collection, Iterator
from functools import wraps
from types import FunctionType
from typing import Any, get_args, get_origin
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import BaseModel

from volbench.api.inputs import Input, View

# These see one window, and nothing of the day after it.
_FITTING = ("fit", "fit_each", "fit_correlations", "assemble")
_found = WeakKeyDictionary[type, dict[str, bool]]()


def input_options(cls: type[BaseModel]) -> dict[str, bool]:
    """The options that name inputs, each with whether it is a list of them."""
    if cls not in _found:
        _found[cls] = _input_options(cls)
    return _found[cls]


def _input_options(cls: type[BaseModel]) -> dict[str, bool]:
    def holds(annotation: Any) -> bool:
        return annotation is Input or any(map(holds, get_args(annotation)))

    fields = {option: field.annotation for option, field in cls.model_fields.items() if holds(field.annotation)}
    return {option: get_origin(annotation) in (tuple, list) for option, annotation in fields.items()}


def own_inputs(plugin: BaseModel) -> Iterator[tuple[str, Input]]:
    """The inputs that the plugin itself names, each with its option. A default may be plain text."""
    for option in input_options(type(plugin)):
        value = vars(plugin)[option]
        for name in value if isinstance(value, list | tuple) else [value] * (value is not None):
            yield option, Input._read(name)


def set_views(plugin: BaseModel, view_of: Callable[[Input], View | None]) -> None:
    """Change, in place, what the plugin sees of each of its own inputs."""

    def changed(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(changed, value))
        return value if value is None or (view := view_of(name := Input._read(value))) is None else name._with(view)

    vars(plugin).update({option: changed(vars(plugin)[option]) for option in input_options(type(plugin))})


def takes(method: Any, option: str) -> bool:
    """Whether the method has an argument for the option's rows."""
    return callable(method) and option in inspect.signature(method).parameters


def pass_inputs(cls: type[BaseModel], but: Collection[str]) -> None:
    """Make each of the class's methods get the rows that it asks for, unless its caller gives them.

    So no caller need know of a plugin's inputs: neither the host, nor a model that has it as a part, nor itself.
    """
    for name, method in list(vars(cls).items()):
        options = [
            option for option in input_options(cls) if isinstance(method, FunctionType) and takes(method, option)
        ]
        if options and name not in but:
            setattr(cls, name, _passing(method, options, ahead=name not in _FITTING))


def _passing(method: FunctionType, options: list[str], ahead: bool) -> Callable[..., Any]:
    code = inspect.unwrap(method).__code__
    by_place = code.co_varnames[1 : code.co_argcount]

    @wraps(method)
    def passing(self: Any, /, *given: Any, **named: Any) -> Any:
        for option in options:
            if option not in named and option not in by_place[: len(given)]:
                named[option] = rows_of(vars(self)[option], self._days_of((*given, *named.values())), ahead)
        return method(self, *given, **named)

    return passing


def rows_of(value: Any, days: int | None, ahead: bool) -> Any:
    """What a method gets for an option of this value: so many `days`, by default all that are known.

    With `ahead`, an input that is known ahead has one more.
    """
    if isinstance(value, list | tuple):
        return tuple(rows_of(name, days, ahead) for name in value)
    if value is None:
        return None
    view = (name := Input._read(value))._seen
    return name._rows(0, (view.stop - view.first if days is None else days) + (ahead and name.known == "ahead"))


def first_length(arguments: tuple[Any, ...]) -> int | None:
    return next((len(argument) for argument in arguments if isinstance(argument, np.ndarray) and argument.ndim), None)
