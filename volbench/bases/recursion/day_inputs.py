"""A recursion's inputs as further columns beside its residuals, so that one row holds all that a day's step reads."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from volbench.api.errors import InputError
from volbench.api.input_options import input_options, takes
from volbench.api.inputs import Input
from volbench.api.plugin import Plugin

#: By option, where its numbers lie in a row: an array of places, a tuple of those for a list, or None if it is unset.
Places = Mapping[str, Any]


class DayInputs:
    """Those of the plugin's inputs that one of the `readers` takes. In a row of `width` they follow the `n` residuals.

    The step of day t gets the newest row that is known at that day's close: row t, or t + 1 if known ahead.
    """

    def __init__(self, plugin: Plugin, n: int, readers: Sequence[Callable[..., Any]]) -> None:
        self.n, self.width, self._names, self.shapes = n, n, list[Input](), list[tuple[int, ...]]()
        options = [option for option in input_options(type(plugin)) if any(takes(one, option) for one in readers)]
        self._places = {option: self._placed(vars(plugin)[option]) for option in options}

    def _placed(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return tuple(map(self._placed, value))
        if value is None:
            return None
        name = Input._read(value)
        if (none := name._rows(0, 0)).dtype.kind != "f":
            raise InputError(f"a step computes with numbers, and the input {name} has dates. Give it a dummy instead.")
        first, self.width = self.width, self.width + math.prod(none.shape[1:])
        self._names.append(name)
        self.shapes.append(none.shape[1:])
        return np.arange(first, self.width).reshape(none.shape[1:])

    def places(self, reader: Callable[..., Any]) -> Places:
        return {option: places for option, places in self._places.items() if takes(reader, option)}

    def beside(self, residuals: np.ndarray) -> np.ndarray:
        """The (days, n) residuals, with the inputs of each day."""
        return np.hstack([residuals, *self._columns(0, len(residuals))]) if self._names else residuals

    def on_paths(self, residuals: np.ndarray, day: int) -> np.ndarray:
        """The (paths, n) residuals of one simulated day, with that day's inputs as the host projects them."""
        columns = [np.repeat(row, len(residuals), axis=0) for row in self._columns(day, 1)]
        return np.hstack([residuals, *columns]) if columns else residuals

    def _columns(self, first: int, days: int) -> Iterator[np.ndarray]:
        for name, shape in zip(self._names, self.shapes, strict=True):
            begin = first + (name.known == "ahead")
            yield name._rows(begin, begin + days).reshape(days, math.prod(shape))


def keywords(places: Places, rows: np.ndarray) -> dict[str, Any]:
    """By option, the inputs in one row, or in (days, width) of them."""

    def taken(own: Any) -> Any:
        if isinstance(own, np.ndarray):
            return rows[own] if rows.ndim == 1 else rows[:, own]
        return own and tuple(map(taken, own))

    return {option: taken(own) for option, own in places.items()}
