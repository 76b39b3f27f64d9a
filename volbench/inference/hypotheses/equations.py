"""Equations in named parameters, read from a user's text. The text is parsed, and never run as code."""

import ast
import difflib
import operator
import re
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from volbench.api.errors import InputError
from volbench.api.wording import listing

_LONGEST_TEXT = 20_000
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SIGNS = {"^": "**", "=": "==", ";": ",", "\n": ","}
_GRAMMAR = (
    'Write equations such as "a + b = 1" or "a = b = 0; g = 2 * a", with numbers, names of parameters, '
    "+ - * / ^, parentheses, exp, log and sqrt."
)
_COMPLEX_STEP = 1e-100


class Equations:
    """The equations in `text`, each as its left side less its right. `names` are the parameters that they use."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        if not isinstance(text, str):
            raise InputError(f"the restrictions must be one text, and not a {type(text).__name__}. {_GRAMMAR}")
        if len(text) > _LONGEST_TEXT:
            raise InputError(f"the restrictions are longer than {_LONGEST_TEXT:,} characters. Test fewer at once.")
        self.text = text
        self.names: list[str] = []
        try:
            body = ast.parse(self._in_python_syntax(known), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise self._unreadable() from None
        self._sides: list[tuple[ast.expr, ast.expr]] = []
        for equation in body.elts if isinstance(body, ast.Tuple) else [body]:
            if not isinstance(equation, ast.Compare):
                raise self._unreadable()
            self._sides += pairwise([equation.left, *equation.comparators])
        if not self.names:
            raise InputError(f'"{text}" names no parameter. {_GRAMMAR}')

    def linearised(self, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """The (equations,) differences at `values`, and their (equations, names) Jacobian."""
        point = np.array([values[name] for name in self.names])
        # A complex step gives the derivative to full precision, at any scale of the parameters.
        stepped = point[:, None] + 1j * _COMPLEX_STEP * np.eye(len(point))
        try:
            with np.errstate(all="ignore"):
                gaps, moved = (
                    [_value(left, at) - _value(right, at) for left, right in self._sides] for at in (point, stepped)
                )
                slopes = np.array([np.broadcast_to(np.imag(row), len(point)) for row in moved]) / _COMPLEX_STEP
        except (SyntaxError, RecursionError):
            raise self._unreadable() from None
        if not (np.isfinite(gaps).all() and np.isfinite(slopes).all()):
            raise InputError(
                f'"{self.text}" has no finite value at the estimates. Write it without the division, root or logarithm.'
            )
        return np.array(gaps), slopes

    def _in_python_syntax(self, known: Collection[str]) -> str:
        """The text with x0, x1, ... for the names, which may hold any character. Nothing unknown gets through."""
        present = sorted((name for name in known if name and name in self.text), key=len, reverse=True)
        tokens = re.compile(
            rf"(?P<function>(?:{'|'.join(_FUNCTIONS)})(?= *\())"
            rf"|(?P<name>(?:{'|'.join(map(re.escape, present)) or '(?!)'})(?![\w\[]))"
            rf"|(?P<number>{_NUMBER})|(?P<sign>\*\*|==|[-+*/^()=,;\n])|(?P<unknown>\w+(?:\[[^\]]*\]?)?)|\S"
        )
        words = []
        for token in tokens.finditer(self.text.strip()):
            word = token[0]
            if token.lastgroup == "name":
                if word not in self.names:
                    self.names.append(word)
                word = f"x{self.names.index(word)}"
            elif token.lastgroup == "unknown":
                raise unknown_parameter(word, known)
            elif token.lastgroup is None:
                raise InputError(f'cannot read the sign "{word}" in "{self.text}". {_GRAMMAR}')
            words.append(_SIGNS.get(word, word))
        return re.sub(",( ,)+", ",", " ".join(words))

    def _unreadable(self) -> InputError:
        return InputError(f'cannot read the restrictions "{self.text}". {_GRAMMAR}')


def unknown_parameter(name: object, known: Collection[str]) -> InputError:
    """The error for a name that is not among the `known`, with the nearest of those."""
    family = [other for other in known if other.partition("[")[0] == str(name).partition("[")[0]]
    near = difflib.get_close_matches(str(name), (family or list(known))[:2000], n=3, cutoff=0 if family else 0.6)
    advice = f"Did you mean {' or '.join(near)}?" if near else f"It has {listing(known, 12) or 'none'}."
    return InputError(f'the fit has no parameter "{name}". {advice}')


def _value(node: ast.expr, point: np.ndarray) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(str(number))  # By way of text, so that a huge integer becomes infinity.
        case ast.Name(id=name) if name not in _FUNCTIONS:
            return point[int(name[1:])]
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_value(operand, point))
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_value(left, point), _value(right, point))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, point))
    raise SyntaxError
