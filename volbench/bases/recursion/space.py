"""A recursion's parameters as one vector, and the coordinates in which that vector is searched."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from volbench.api.errors import InputError, unknown
from volbench.api.fit import named_numbers
from volbench.api.parameter import Parameter

# A parameter whose bounds are positive and this many times apart is searched in logarithms.
_WIDE = 10
#: Of some arrays, each with "lower" or "symmetric" if it is such a matrix.
Shapes = tuple[tuple[tuple[int, ...], str | None], ...]


class Layout:
    """Where the entries of some arrays lie in one vector. Mirrored entries share a place, and -1 stands for a zero."""

    def __init__(self, shapes: Shapes) -> None:
        self.places, self.size = list[np.ndarray](), 0
        for shape, pattern in shapes:
            places = np.full(shape, -1)
            own = np.tril(places) < 0 if pattern in ("lower", "symmetric") else places < 0
            places[own] = self.size + np.arange(own.sum())
            self.size += int(own.sum())
            self.places.append(np.maximum(places, places.T) if pattern == "symmetric" else places)

    def flat(self, arrays: Sequence[Any], kind: type = float) -> np.ndarray:
        """The vector that holds the arrays. Of a symmetric one it takes the lower triangle."""
        vector: np.ndarray = np.empty(self.size + 1, dtype=kind)
        for places, array in zip(self.places, arrays, strict=True):
            vector[places.ravel()] = np.full(places.shape, array, dtype=kind).ravel()
        return vector[:-1]

    def arrays(self, vector: np.ndarray) -> list[Any]:
        """New arrays, or for a shape with no axes the number."""
        padded = np.append(vector, 0.0)
        return [padded[places[()]] for places in self.places]


@lru_cache(maxsize=256)
def layout_of(shapes: Shapes) -> Layout:
    """Equal shapes give the same object."""
    return Layout(shapes)


def parameter_layout(estimates: Mapping[str, Parameter], n: int) -> Layout:
    return layout_of(tuple((_shape(parameter, n), parameter.shape) for parameter in estimates.values()))


def number_names(keys: Iterable[str], layout: Layout, assets: Sequence[str]) -> list[str]:
    """Of each number in a vector of parameters, as in a[WTI]."""
    places = named_numbers(dict(zip(keys, layout.places, strict=True)), assets)
    by_place = {int(place): name for name, place in places.items()}
    return [by_place[place] for place in range(layout.size)]


class Space:
    """The numbers of `estimates`, for assets with these `volatilities`. `held` fixes some of them, by name.

    Coordinates are of order one. A number that is held has both its bounds at its value.
    """

    def __init__(
        self,
        estimates: Mapping[str, Parameter],
        assets: Sequence[str],
        volatilities: np.ndarray,
        held: Mapping[str, float],
    ) -> None:
        self.keys, self._assets, n = list(estimates), assets, len(volatilities)
        parameters = list(estimates.values())
        self.layout = layout = parameter_layout(estimates, n)
        lower, upper = (
            layout.flat([getattr(parameter, side) for parameter in parameters]) for side in ("lower", "upper")
        )
        start = np.clip(layout.flat([_start(parameter, n) for parameter in parameters]), lower, upper)
        units = layout.flat([_unit(parameter, volatilities) for parameter in parameters])
        self._logged = (lower > 0) & (upper >= _WIDE * lower)
        widths = np.minimum(np.maximum(np.abs(start), 1), np.where(upper > lower, upper - lower, 1))
        self._scales = units * np.where(self._logged, 1, widths)
        self.lower, self.start, self.upper = (self.coordinates(units * x) for x in (lower, start, upper))
        self._held = np.full(layout.size, np.nan)
        for name, value in held.items():
            self._hold(name, value, units * lower, units * upper)
        self.free = np.flatnonzero(self.lower < self.upper)

    @cached_property
    def names(self) -> list[str]:
        return number_names(self.keys, self.layout, self._assets)

    def values(self, x: np.ndarray) -> np.ndarray:
        """The (..., k) numbers at these coordinates."""
        values = self._scales * np.exp(x, out=np.array(x), where=self._logged)
        return np.where(np.isnan(self._held), values, self._held)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """How fast each number moves with its coordinate."""
        return np.where(self._logged, self.values(x), self._scales)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        return np.log(values / self._scales, out=values / self._scales, where=self._logged)

    def params(self, values: np.ndarray) -> dict[str, Any]:
        return dict(zip(self.keys, self.layout.arrays(values), strict=True))

    def _hold(self, name: str, value: float, lower: np.ndarray, upper: np.ndarray) -> None:
        names = self.names
        places = [place for place, own in enumerate(names) if name in (own, own.partition("[")[0])]
        if not places:
            raise InputError(f"fixed: {unknown('parameter', name, dict.fromkeys([*self.keys, *names]))}")
        for place in places:
            if not lower[place] <= value <= upper[place]:
                raise InputError(
                    f"fixed: {names[place]} = {value:g} lies outside its bounds, {lower[place]:g} and {upper[place]:g}."
                )
        self._held[places] = value
        x = self.coordinates(np.where(np.isnan(self._held), self.values(self.start), self._held))
        self.lower[places] = self.start[places] = self.upper[places] = x[places]


def _shape(parameter: Parameter, n: int) -> tuple[int, ...]:
    if parameter.shape:
        return (n,) if parameter.shape == "vector" else (n, n)
    return np.broadcast(parameter.start, parameter.lower, parameter.upper).shape


def _start(parameter: Parameter, n: int) -> Any:
    return parameter.start if parameter.shape in (None, "vector") else parameter.start * np.eye(n)


def _unit(parameter: Parameter, volatilities: np.ndarray) -> Any:
    """A vector's entries and a matrix's rows go with their assets, and anything else with the typical one."""
    if parameter.unit is None:
        return 1.0
    if parameter.shape in (None, "vector"):
        first = second = volatilities if parameter.shape else np.exp(np.log(volatilities).mean())
    else:
        first, second = volatilities[:, None], volatilities
    return first * second if parameter.unit == "variance" else first
