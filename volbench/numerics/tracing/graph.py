"""Symbolic numbers, and the record of the arithmetic that is done with them."""

import math
from collections.abc import Callable, Iterable
from enum import IntEnum, auto
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

MOST_NODES = 3_000_000


class Op(IntEnum):
    """The truth values of comparisons are the numbers 0 and 1."""

    INPUT = auto()
    CONSTANT = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    SQRT = auto()
    LESS = auto()
    SELECT = auto()
    EXP = auto()
    LOG = auto()
    POWER = auto()
    TANH = auto()
    SIN = auto()
    COS = auto()
    ARCTAN = auto()
    LOG_GAMMA = auto()
    ERF = auto()
    TRUNCATE = auto()
    # Only in programs.
    ADD_PRODUCT = auto()
    SUBTRACT_PRODUCT = auto()
    COPY = auto()
    READ_SHARED = auto()
    READ_LANES = auto()
    WRITE_FIRST = auto()
    WRITE_LANES = auto()


_ON_PLAIN_NUMBERS: dict[Op, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.SQRT: np.sqrt,
    Op.LESS: np.less,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.POWER: np.power,
    Op.TANH: np.tanh,
    Op.SIN: np.sin,
    Op.COS: np.cos,
    Op.ARCTAN: np.arctan,
    Op.LOG_GAMMA: math.lgamma,
    Op.ERF: math.erf,
    Op.TRUNCATE: np.trunc,
}


class Untraceable(Exception):
    """The function did something that cannot be recorded. The message says what, and how to write it instead."""


class Node(NamedTuple):
    """`operands` are the places of earlier nodes. A constant has its `value` instead."""

    op: Op
    operands: tuple[int, ...] = ()
    value: float = 0.0


class Graph:
    """Each distinct operation is recorded once, so a symmetric matrix costs one triangle.

    decide: answers when the function branches on a symbol. array_type: what NumPy's functions are handed to.
    """

    def __init__(self, array_type: Any) -> None:
        self.nodes: list[Node] = []
        self.array_type = array_type
        self.decide: Callable[[Symbol], bool] | None = None
        self._known: dict[Node, Symbol] = {}

    def inputs(self, count: int) -> list["Symbol"]:
        return [self.record(Node(Op.INPUT, value=len(self.nodes))) for _ in range(count)]

    def record(self, node: Node) -> "Symbol":
        if (symbol := self._known.get(node)) is None:
            if len(self.nodes) == MOST_NODES:
                raise Untraceable(f"it takes over {MOST_NODES:,} operations a day. Use fewer assets")
            symbol = self._known[node] = Symbol(self, len(self.nodes))
            self.nodes.append(node)
        return symbol

    def places(self, numbers: Iterable[Any]) -> list[int]:
        """Of the nodes that stand for these symbols or plain numbers."""
        return [(x if type(x) is Symbol else self.record(Node(Op.CONSTANT, value=float(x)))).place for x in numbers]


def apply(op: Op, *operands: Any) -> Any:
    """The result of an operation: a plain number if all its operands are, and otherwise a symbol."""
    for operand in operands:
        if type(operand) is Symbol:
            places = operand.graph.places(operands)
            if op is Op.ADD or op is Op.MULTIPLY:
                places.sort()
            return operand.graph.record(Node(op, tuple(places)))
    return float(_ON_PLAIN_NUMBERS[op](*map(float, operands)))


def _is(number: Any, value: float) -> bool:
    return type(number) is not Symbol and number == value


def add(a: Any, b: Any) -> Any:
    return b if _is(a, 0) else a if _is(b, 0) else apply(Op.ADD, a, b)


def subtract(a: Any, b: Any) -> Any:
    return a if _is(b, 0) else apply(Op.SUBTRACT, a, b)


def multiply(a: Any, b: Any) -> Any:
    """The zeros of a diagonal or triangular matrix cost nothing."""
    if _is(a, 0) or _is(b, 0):
        return 0.0
    return b if _is(a, 1) else a if _is(b, 1) else apply(Op.MULTIPLY, a, b)


def divide(a: Any, b: Any) -> Any:
    """By way of the reciprocal, which a whole array over one number then shares."""
    return multiply(a, apply(Op.DIVIDE, 1.0, b))


def power(base: Any, exponent: Any) -> Any:
    if type(exponent) is Symbol or not (0 < abs(exponent) <= 4 and 2 * exponent == round(2 * exponent)):
        return apply(Op.POWER, base, exponent)
    result = apply(Op.SQRT, base) if exponent % 1 else 1.0
    for _ in range(int(abs(exponent))):
        result = multiply(result, base)
    return result if exponent > 0 else divide(1.0, result)


def less(a: Any, b: Any) -> Any:
    return apply(Op.LESS, a, b)


def at_most(a: Any, b: Any) -> Any:
    return subtract(1.0, less(b, a))


def differs(a: Any, b: Any) -> Any:
    return add(less(a, b), less(b, a))


def select(condition: Any, a: Any, b: Any) -> Any:
    if type(condition) is not Symbol:
        return a if condition else b
    return a if a is b else apply(Op.SELECT, condition, a, b)


def absolute(a: Any) -> Any:
    return select(less(a, 0.0), subtract(0.0, a), a)


def _binary(function: Callable[[Any, Any], Any], *, swapped: bool = False) -> Any:
    def method(self: "Symbol", other: Any) -> Any:
        if type(other) is not Symbol and not isinstance(other, Real | np.bool_):
            return NotImplemented
        return function(other, self) if swapped else function(self, other)

    return method


class Symbol:
    """A number that is not known yet."""

    __slots__ = ("graph", "place")

    def __init__(self, graph: Graph, place: int) -> None:
        self.graph, self.place = graph, place

    __add__ = __radd__ = _binary(add)
    __mul__ = __rmul__ = __and__ = __rand__ = _binary(multiply)
    __sub__, __rsub__ = _binary(subtract), _binary(subtract, swapped=True)
    __truediv__, __rtruediv__ = _binary(divide), _binary(divide, swapped=True)
    __pow__, __rpow__ = _binary(power), _binary(power, swapped=True)
    __lt__, __gt__ = _binary(less), _binary(less, swapped=True)
    __le__, __ge__ = _binary(at_most), _binary(at_most, swapped=True)
    __ne__, __eq__ = _binary(differs), _binary(lambda a, b: subtract(1.0, differs(a, b)))
    __or__ = __ror__ = _binary(lambda a, b: select(a, 1.0, b))
    __abs__ = absolute

    def __neg__(self) -> Any:
        return subtract(0.0, self)

    def __pos__(self) -> "Symbol":
        return self

    def __invert__(self) -> Any:
        return subtract(1.0, self)

    def __bool__(self) -> bool:
        assert self.graph.decide is not None
        return self.graph.decide(self)

    def __float__(self) -> float:
        raise Untraceable("it hands a number of the day to code that needs its value. Use NumPy's functions")

    __int__ = __index__ = __float__

    def __array_ufunc__(self, *given: Any, **options: Any) -> Any:
        return self.graph.array_type.ufunc(*given, **options)

    def __array_function__(self, function: Any, _types: Any, given: Any, options: Any) -> Any:
        return self.graph.array_type.function(function, given, options)
