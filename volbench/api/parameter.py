"""A number, or an array of numbers, that volbench estimates for a plugin."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

Shape = Literal["vector", "matrix", "lower", "symmetric"]
Unit = Literal["volatility", "variance"]


@dataclass(frozen=True, eq=False)
class Parameter:
    """An entry of a recursion's `estimates`: where its search starts, and its bounds.

    start, lower, upper: numbers, or arrays for a parameter of that fixed shape.
    shape: for a parameter that grows with the assets. A "vector" has an entry for each. A "matrix" has one for each
        pair, a "lower" one is zero above its diagonal, and a "symmetric" one mirrors it. A matrix starts as `start`
        times the identity.
    unit: for a parameter that grows with the returns, such as an intercept. The start and bounds are then multiples
        of the window's "volatility" or "variance". The estimate is in the unit of the returns, or its square.
    null: a value at which `volbench fit` holds the parameter for a likelihood-ratio test.

    >>> import volbench as vb
    >>> vb.Parameter(0.05, 0, 1, unit="variance").start
    0.05
    """

    start: Any
    lower: Any = -math.inf
    upper: Any = math.inf
    shape: Shape | None = field(default=None, kw_only=True)
    unit: Unit | None = field(default=None, kw_only=True)
    null: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for option, kind in (("shape", Shape), ("unit", Unit)):
            if getattr(self, option) not in (None, *get_args(kind)):
                choices = ", ".join(get_args(kind))
                raise ValueError(f"a Parameter has no {option} {getattr(self, option)!r}. Choose from: {choices}.")
        start, lower, upper = (np.asarray(x, dtype=float) for x in (self.start, self.lower, self.upper))
        if not (np.isfinite(start) & (lower <= start) & (start <= upper)).all():
            raise ValueError(
                f"a Parameter's start, {self.start}, must lie between its bounds, {self.lower} and {self.upper}. "
                "Give them in the order start, lower, upper."
            )
        if self.shape and start.ndim + lower.ndim + upper.ndim:
            raise ValueError(f'a Parameter of the shape "{self.shape}" takes one number for its start and each bound.')
