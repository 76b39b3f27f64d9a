"""Arrays of symbols. NumPy does the indexing and broadcasting, and hands its arithmetic over to the graph."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from volbench.numerics.tracing import graph, linalg
from volbench.numerics.tracing.graph import Op, Symbol, Untraceable, apply, less, select


def _minimum(a: Any, b: Any) -> Any:
    return select(less(b, a), b, a)


def _maximum(a: Any, b: Any) -> Any:
    return select(less(a, b), b, a)


def _not(a: Any) -> Any:
    return select(a, 0.0, 1.0)


_ELEMENTWISE: dict[Any, Callable[..., Any]] = {
    np.add: graph.add,
    np.subtract: graph.subtract,
    np.multiply: graph.multiply,
    np.divide: graph.divide,
    np.power: graph.power,
    np.negative: partial(graph.subtract, 0.0),
    np.reciprocal: partial(graph.divide, 1.0),
    np.square: lambda a: graph.multiply(a, a),
    np.sign: lambda a: less(0.0, a) - less(a, 0.0),
    np.minimum: _minimum,
    np.maximum: _maximum,
    np.less: less,
    np.greater: lambda a, b: less(b, a),
    np.less_equal: graph.at_most,
    np.greater_equal: lambda a, b: graph.at_most(b, a),
    np.not_equal: graph.differs,
    np.equal: lambda a, b: _not(graph.differs(a, b)),
    np.sqrt: partial(apply, Op.SQRT),
    np.exp: partial(apply, Op.EXP),
    np.expm1: lambda a: apply(Op.EXP, a) - 1,
    np.log: partial(apply, Op.LOG),
    np.log1p: lambda a: apply(Op.LOG, 1 + a),
    np.tanh: partial(apply, Op.TANH),
    np.arctanh: lambda a: apply(Op.LOG, (1 + a) / (1 - a)) / 2,
    np.trunc: partial(apply, Op.TRUNCATE),
    np.sin: partial(apply, Op.SIN),
    np.cos: partial(apply, Op.COS),
    np.arctan: partial(apply, Op.ARCTAN),
    **dict.fromkeys((np.positive, np.conjugate), lambda a: a),
    **dict.fromkeys((np.absolute, np.fabs), graph.absolute),
    **dict.fromkeys((np.logical_not, np.invert), _not),
    **dict.fromkeys((np.logical_and, np.bitwise_and), lambda a, b: select(a, select(b, 1.0, 0.0), 0.0)),
    **dict.fromkeys((np.logical_or, np.bitwise_or), lambda a, b: select(a, 1.0, select(b, 1.0, 0.0))),
}
# SciPy's go by name, since importing them would delay every command that loads a plugin.
_SPECIAL: dict[str, Callable[..., Any]] = {
    "gammaln": partial(apply, Op.LOG_GAMMA),
    "erf": partial(apply, Op.ERF),
    "ndtr": lambda a: (1 + apply(Op.ERF, a / math.sqrt(2))) / 2,
    "expit": lambda a: 1 / (1 + apply(Op.EXP, -a)),
}


def _bare(given: Any) -> np.ndarray:
    return np.asarray(given, dtype=object)


def symbolic(given: Any) -> Any:
    """An array of objects as `Symbols`, or a single one as itself. Anything else stays as it is."""
    if isinstance(given, np.ndarray) and given.dtype == object:
        return given.view(Symbols) if given.ndim else given.item()
    return tuple(map(symbolic, given)) if type(given) is tuple else given


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.frompyfunc(select, 3, 1)(*map(_bare, (condition, a, b)))


def _clip(array: Any, low: Any = None, high: Any = None) -> Any:
    array = array if low is None else np.maximum(array, low)
    return array if high is None else np.minimum(array, high)


_WHOLE: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    **{getattr(np.linalg, f.__name__): f for f in (linalg.solve, linalg.inv, linalg.det, linalg.slogdet)},
    np.linalg.cholesky: linalg.cholesky,
    np.linalg.norm: linalg.norm,
}


class Symbols(np.ndarray):
    """An array of symbols and plain numbers."""

    clip = _clip  # type: ignore[assignment]

    @staticmethod
    def ufunc(ufunc: np.ufunc, method: str, *given: Any, out: Any = None, **options: Any) -> Any:
        if ufunc is not np.matmul:
            if not (own := _ELEMENTWISE.get(ufunc) or _SPECIAL.get(ufunc.__name__)):
                raise Untraceable(f"{ufunc.__name__} is not among the functions that can be compiled")
            ufunc = np.frompyfunc(own, ufunc.nin, 1, identity=ufunc.identity)
        options.pop("dtype", None)
        found = getattr(ufunc, method)(*map(_bare, given), **options)
        if out is None:
            return symbolic(found)
        out[0][...] = found
        return out[0]

    @staticmethod
    def function(function: Any, given: Any, options: Any) -> Any:
        if function in _WHOLE:
            return symbolic(_WHOLE[function](*given, **options))
        if function.__module__ == "numpy.linalg" and function is not np.linalg.multi_dot:
            raise Untraceable(f"linalg.{function.__name__} is not among the functions that can be compiled")
        given = tuple(_bare(x).view(Symbols) if type(x) is Symbol else x for x in given)
        return symbolic(np.ndarray.__array_function__(np.empty(0), function, (np.ndarray,), given, options))

    def __array_ufunc__(self, *given: Any, **options: Any) -> Any:
        return self.ufunc(*given, **options)

    def __array_function__(self, function: Any, _types: Any, given: Any, options: Any) -> Any:
        return self.function(function, given, options)

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Symbols):  # A mask, as in e[e > 0] = 0.
            index, value = ..., _where(index, value, self)
        super().__setitem__(index, value)

    def astype(self, kind: Any, *_: Any, **__: Any) -> Any:  # type: ignore[override]
        letter = np.dtype(kind).kind
        return np.trunc(self) if letter in "iu" else self != 0 if letter == "b" else self.copy()
