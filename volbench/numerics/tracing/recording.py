"""Runs a function on symbols, along each of its branches."""

import builtins
import math
from collections.abc import Callable, Sequence
from functools import reduce, wraps
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy

from volbench.numerics.tracing.arrays import symbolic
from volbench.numerics.tracing.graph import Graph, Symbol, Untraceable, select

# Each `if` on a symbol doubles the runs.
_MOST_CONDITIONS = 6


def along_branches(graph: Graph, function: Callable[[], Sequence[Any]]) -> list[Any]:
    """The numbers that `function` returns. Where it branches on a symbol, both ways are run and then joined."""

    def run(decided: dict[int, bool]) -> list[Any]:
        fresh: list[Symbol] = []
        taken = dict(decided)

        def decide(condition: Symbol) -> bool:
            if condition.place not in taken:
                if len(taken) == _MOST_CONDITIONS:
                    raise Untraceable(f"it branches on more than {_MOST_CONDITIONS} conditions. Use numpy.where")
                taken[condition.place] = False
                fresh.append(condition)
            return taken[condition.place]

        graph.decide = decide
        found = list(function())
        for condition in reversed(fresh):
            del taken[condition.place]
            other = run(taken | {condition.place: True})
            found = [select(condition, a, b) for a, b in zip(other, found, strict=True)]
        return found

    return run({})


def for_symbols(function: Any) -> Any:
    """The function, and those of its module that it calls, with stand-ins for what cannot hold or take a symbol.

    Those are the new arrays of `numpy.zeros` and its kin, the module `math`, and `float`, `max` and `min`.
    """
    if isinstance(function, MethodType):
        return MethodType(for_symbols(function.__func__), function.__self__)
    if not isinstance(function, FunctionType):
        return function
    scope = _Scope(function.__globals__)
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


class _Scope(dict[str, Any]):
    def __init__(self, names: dict[str, Any]) -> None:
        super().__init__(__builtins__=names.get("__builtins__", builtins), __name__=names.get("__name__"))
        self._names = names

    def __missing__(self, name: str) -> Any:
        found = self._names[name] if name in self._names else vars(builtins)[name]
        found = getattr(found, "py_func", found)  # Of a kernel.
        if isinstance(found, FunctionType) and not found.__module__.startswith(("numpy", "scipy")):
            return for_symbols(found)
        return _STAND_INS.get(id(found), found)


def _making_symbols(make: Callable[..., np.ndarray]) -> Callable[..., Any]:
    @wraps(make)
    def made(*given: Any, **options: Any) -> Any:
        if np.dtype(options.get("dtype", int)).kind == "f" and make in (np.array, np.asarray, np.full):
            options["dtype"] = object
        array = make(*given, **options)
        return symbolic(array.astype(object) if array.dtype.kind == "f" else array)

    return made


def _extreme(builtin: Callable[..., Any], of_two: np.ufunc) -> Callable[..., Any]:
    def extreme(*given: Any, **options: Any) -> Any:
        items = list(given[0]) if len(given) == 1 else given
        return reduce(of_two, items) if any(type(x) is Symbol for x in items) else builtin(items, **options)

    return extreme


class _Float:
    """Leaves a symbol as it is, and still serves as a dtype."""

    dtype = np.dtype(float)

    def __call__(self, value: Any) -> Any:
        return value if type(value) is Symbol else float(value)


def _module(module: ModuleType, changes: dict[str, Any]) -> dict[int, Any]:
    """Stand-ins for the module, and for those of its names that change, which may have been imported alone."""
    whole = ModuleType(module.__name__)
    vars(whole).update(changes, __getattr__=lambda name: getattr(module, name))
    return {id(module): whole} | {id(getattr(module, name)): new for name, new in changes.items()}


_MAKERS = ("zeros", "ones", "empty", "full", "eye", "identity", "array", "asarray")
_MATH = {name: getattr(np, name) for name in ("sqrt", "exp", "expm1", "log", "log1p", "tanh", "sin", "cos", "fabs")}
_MATH |= {"pow": np.power, "atan": np.arctan}
_MATH |= {"erf": lambda x: scipy.special.erf(x), "lgamma": lambda x: scipy.special.gammaln(x)}
_STAND_INS = {
    **_module(np, {name: _making_symbols(getattr(np, name)) for name in _MAKERS}),
    **_module(math, _MATH | {"gamma": lambda x: np.exp(scipy.special.gammaln(x))}),
    id(float): _Float(),
    id(max): _extreme(max, np.maximum),
    id(min): _extreme(min, np.minimum),
}
