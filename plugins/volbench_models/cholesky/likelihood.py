"""The recursion on spherical coordinates, its likelihood, and the search among its several maxima."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from volbench import numerics
from volbench_models.cholesky.profile import rival_starts
from volbench_models.shared.likelihood import Likelihood, Losses, Memory, Start

# Near b = -1 every shock leaves the path swinging from day to day for good. The paper's lowest estimate is -0.93.
_MIN_B, _MAX_B = -0.95, 1 - 1e-6
# (response, b) near each kind of maximum. Which is highest differs from one coordinate to the next.
_STARTS = ((0.5, 0.98), (0.35, -0.4), (0.7, 0.3), (0.35, 0.85), (0.05, -0.9))
_SWEEP = 0.01


@cache
def moving_coordinates(n: int, correlation: bool) -> np.ndarray:
    """The coordinates that have dynamics: all of a covariance's, or a correlation's angles."""
    return np.flatnonzero(numerics.Entries.lower(n).columns >= correlation)


def coordinate_path(
    rows: np.ndarray,
    params: Mapping[str, Any],
    state: Mapping[str, Any],
    memory: int,
    correlation: bool,
    begin: int = 0,
) -> tuple[np.ndarray, int]:
    """The (rows + 1, coordinates) path of a fit from row `begin` on, and on how many days a coordinate was held.

    No coordinate goes more than halfway to the edge of its range from the furthest that it went in the window. With
    b < 0 it overshoots the value at which the day's forcing would settle it, most of all when a crash leaves the
    memory; after the window it goes no more than halfway from that value either.
    """
    target, (lowest, highest), first = state["target"], state["range"], state.get("days", 1)
    forcing = forcing_of(rows, target, memory, correlation)
    intercept, coefficients = recursion_coefficients(params, target, moving_coordinates(rows.shape[1], correlation))
    path = numerics.Elementwise([forcing]).forward(intercept, coefficients, target)[begin:]
    (a, b), floor, ceiling = coefficients, np.tile(lowest, (len(path), 1)), np.tile(highest, (len(path), 1))
    settled = (intercept + a * forcing[max(first, begin) - 1 :]) / (1 - b)
    first = max(first - begin, 0)
    floor[first:] = np.where(b < 0, np.maximum(lowest, settled), lowest)
    ceiling[first:] = np.where(b < 0, np.minimum(highest, settled), highest)
    is_radius = numerics.Entries.lower(rows.shape[1]).columns == 0
    held = np.clip(path, floor / 2, np.where(is_radius, np.inf, (np.pi + ceiling) / 2))
    return held, int((held != path).any(axis=1).sum())


def recursion_coefficients(
    params: Mapping[str, Any], target: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    coefficients = np.zeros((2, len(target)))
    coefficients[0, moving], coefficients[1, moving] = params["a"], params["b"]
    intercept = (1 - coefficients[0] - coefficients[1]) * target
    if "constant" in params:
        intercept[moving] = params["constant"]
    return intercept, coefficients


def to_coordinates(matrices: np.ndarray, correlation: bool) -> np.ndarray:
    coordinates = numerics.to_spherical(matrices)
    if correlation:  # Scaling to a correlation changes no angle.
        coordinates[..., numerics.Entries.lower(matrices.shape[-1]).columns == 0] = 1
    return coordinates


def forcing_of(rows: np.ndarray, target: np.ndarray, memory: int, correlation: bool) -> np.ndarray:
    """xi[t]: the coordinates of the `memory` rows that end at t, or the target until there are that many."""
    entries = numerics.Entries.lower(rows.shape[1])
    forcing = np.empty((len(rows), len(target)))
    forcing[: memory - 1] = target
    if len(rows) >= memory:
        # A trace of the target's variances gives a stale series, whose matrix is singular, right angles to the rest.
        means = np.zeros((len(rows) - memory + 1, len(entries)))
        means[:, entries.diagonal] = 1e-12 * target[entries.columns == 0] ** 2
        _add_moving_means(entries.outer(rows), memory, means)
        forcing[memory - 1 :] = to_coordinates(numerics.covariance_path(means), correlation)
    return forcing


@numerics.kernel
def _add_moving_means(products: np.ndarray, memory: int, means: np.ndarray) -> None:
    """Each mean is summed afresh: a running sum would keep the rounding error of a crash for ever."""
    source, result = products.ravel(), means.ravel()
    for lag in range(memory):
        shifted = source[lag * products.shape[1] :]
        for k in range(len(result)):
            result[k] += shifted[k] / memory


class CholeskyLikelihood(Likelihood):
    """x holds the long-run response a / (1 - b) and b, one each or one for each moving coordinate, and then any levels.

    Under a steady forcing xi, a coordinate settles at (1 - response) level + response xi. The level is the target or,
    without targeting, any value that the forcing spans in the window. The response lies between 0 and 1. Below 0 a
    crash lowers the forecast, and white noise has a maximum there in most samples; above 1 a calm month drives a radius
    toward zero. The likelihood is infinite where an angle or a radius leaves its range.
    """

    def __init__(
        self,
        rows: np.ndarray,
        weights: np.ndarray | None,
        *,
        memory: int,
        correlation: bool,
        full: bool,
        targeting: bool,
    ) -> None:
        super().__init__(rows, weights)
        self.moving, self.targeted = moving_coordinates(self.n, correlation), targeting
        self.target = to_coordinates(self.moment(rows), correlation)
        forcing = forcing_of(rows, self.target, memory, correlation)
        self.recursion = numerics.Elementwise([forcing])
        self._moves = 1.0 * (numerics.Entries.lower(self.n).columns >= correlation)
        # A radius's level is measured against the target's radius, so that the unit of the returns is immaterial.
        self.units = np.where(numerics.Entries.lower(self.n).columns == 0, self.target, 1)[self.moving]
        spanned = np.empty((1, 0)) if targeting else forcing[:, self.moving] / self.units
        self._span = spanned.min(axis=0).tolist(), spanned.max(axis=0).tolist()
        self.offset = np.log(self.target[numerics.Entries.lower(self.n).columns == 0]).sum()
        self._shape(full)

    def _shape(self, full: bool) -> None:
        self.full, self.width = full, len(self.moving) if full else 1
        self.sweep = 0.0 if full else _SWEEP
        self.lower = np.array([0.0] * self.width + [_MIN_B] * self.width + self._span[0])
        self.upper = np.array([1.0] * self.width + [_MAX_B] * self.width + self._span[1])

    def params(self, x: np.ndarray) -> dict[str, Any]:
        response, b, level = self._parts(x)
        params = {"a": response * (1 - b), "b": b}
        return params if self.targeted else params | {"constant": (1 - response) * (1 - b) * level}

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        intercept, coefficients = recursion_coefficients(self.params(x), self.target, self.moving)
        path = self.recursion.forward(intercept, coefficients, self.target)
        losses, slope = numerics.spherical_loss(path[:-1], self.rows, gradient=gradient)
        losses -= self.offset
        if slope is None:
            return losses, None
        over_intercept, over_coefficients = self.recursion.backward(coefficients, path, slope)
        if self.targeted and not self.full:  # The same as below, on numbers instead of arrays.
            (response, b), sums = x.tolist(), (over_coefficients - over_intercept * self.target) @ self._moves
            return losses, np.array([sums[0] * (1 - b), sums[1] - sums[0] * response])
        over_constant, (over_a, over_b) = over_intercept[self.moving], over_coefficients[:, self.moving]
        response, b, level = self._parts(x)
        over_a = over_a - over_constant * level
        over_own = np.array([over_a * (1 - b), over_b - over_constant * level - over_a * response])
        result = over_own.ravel() if self.full else over_own.sum(axis=1)
        if self.targeted:
            return losses, result
        return losses, np.concatenate([result, over_constant * (1 - response) * (1 - b) * self.units])

    def canonical(self, x: np.ndarray) -> np.ndarray:
        """With targeting, a coordinate without a response stays at its target, and its b does nothing."""
        return np.where(np.tile(x[: self.width] > 0, 2), x, 0.0) if self.targeted else x

    def has_news(self, x: np.ndarray) -> bool:
        return bool(x[: self.width].any())

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        path = self.recursion.forward(*recursion_coefficients(self.params(x), self.target, self.moving), self.target)[
            :-1
        ]
        columns = np.ascontiguousarray(path.T)
        return {"target": self.target, "range": np.array([columns.min(axis=1), columns.max(axis=1)]), "days": len(path)}

    def probes(self, known: np.ndarray) -> Iterable[Start] | None:
        return [partial(rival_starts, self.objective, known[0])] if self.targeted and not self.full else None

    def starts(self) -> Iterable[np.ndarray]:
        if not self.full:
            return [self._point(*start) for start in _STARTS]
        scalar = copy(self)
        scalar._shape(full=False)
        best = scalar.maximise().x
        return [np.r_[best[:2].repeat(self.width), best[2:]], *(self._point(*start) for start in _STARTS[:2])]

    def maximise(self, previous: np.ndarray | None = None, memory: Memory | None = None) -> numerics.Optimum:
        """In the full structure, try each coordinate at each kind of maximum, until no change helps."""
        best = super().maximise(previous, memory)
        iterations = best.iterations
        for _ in range(4 if self.full else 0):
            x, value = best.x, best.value
            for k in range(self.width):
                own = np.arange(len(x)) % self.width == k
                starts = [x, *(np.where(own, self._point(*start), x) for start in _STARTS)]
                lower, upper = np.where(own, self.lower, x), np.where(own, self.upper, x)
                trial = numerics.minimize(self.objective, starts, lower, upper, tolerance=1e-3)
                x, value, iterations = trial.x, trial.value, iterations + trial.iterations
            if value > best.value - 0.01:
                break
            best = self.descend([x])
            iterations += best.iterations
        return replace(best, iterations=iterations)

    def _parts(self, x: np.ndarray) -> tuple[Any, Any, np.ndarray]:
        """The response, b, and each moving coordinate's level."""
        response, b = x[: 2 * self.width].reshape(2, -1) if self.full else x[:2]
        return response, b, self.target[self.moving] if self.targeted else x[2 * self.width :] * self.units

    def _point(self, response: float, b: float) -> np.ndarray:
        levels = [] if self.targeted else (self.target[self.moving] / self.units).tolist()
        return np.array([response] * self.width + [b] * self.width + levels)
