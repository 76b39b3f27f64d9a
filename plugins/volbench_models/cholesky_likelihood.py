"""The recursion on spherical coordinates, its likelihood, and the search among its several maxima."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from volbench import numerics
from volbench_models.likelihood import Likelihood, Losses

_MAX_B = 1 - 1e-6
# (a, b) near each kind of maximum. Which is highest differs from one coordinate to the next.
_STARTS = ((0.01, 0.98), (0.5, -0.4), (0.5, 0.3), (0.05, 0.85), (0.1, -0.9), (-0.005, 0.98))


def moving_coordinates(n: int, correlation: bool) -> np.ndarray:
    """The coordinates that have dynamics: all of a covariance's, or a correlation's angles."""
    return np.flatnonzero(numerics.Entries.lower(n).columns >= correlation)


def coordinate_path(
    rows: np.ndarray, params: Mapping[str, Any], target: np.ndarray, memory: int, correlation: bool
) -> np.ndarray:
    """The (rows + 1, coordinates) path under `params`."""
    moving = moving_coordinates(rows.shape[1], correlation)
    recursion = numerics.Elementwise([_forcing(rows, target, memory, correlation)])
    return recursion.forward(*_coefficients(params, target, moving), target)


def _coefficients(params: Mapping[str, Any], target: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    coefficients = np.zeros((2, len(target)))
    coefficients[0, moving], coefficients[1, moving] = params["a"], params["b"]
    intercept = (1 - coefficients[0] - coefficients[1]) * target
    if "constant" in params:
        intercept[moving] = params["constant"]
    return intercept, coefficients


def _coordinates(matrices: np.ndarray, correlation: bool) -> np.ndarray:
    coordinates = numerics.to_spherical(matrices)
    if correlation:  # Scaling to a correlation changes no angle.
        coordinates[..., numerics.Entries.lower(matrices.shape[-1]).columns == 0] = 1
    return coordinates


def _forcing(rows: np.ndarray, target: np.ndarray, memory: int, correlation: bool) -> np.ndarray:
    """xi[t]: the coordinates of the `memory` rows that end at t, or the target until there are that many."""
    entries = numerics.Entries.lower(rows.shape[1])
    forcing = np.tile(target, (len(rows), 1))
    if len(rows) >= memory:
        # A trace of the target's variances gives a stale series, whose matrix is singular, right angles to the rest.
        means = np.zeros((len(rows) - memory + 1, len(entries)))
        means[:, entries.diagonal] = 1e-12 * target[entries.columns == 0] ** 2
        _add_moving_means(entries.outer(rows), memory, means)
        forcing[memory - 1 :] = _coordinates(numerics.covariance_path(means), correlation)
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
    """The coordinates x are a and b, one each or one for each moving coordinate, and then any constants.

    The likelihood is infinite where an angle or a radius leaves its range.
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
        self.target = _coordinates(self.moment(rows), correlation)
        self.recursion = numerics.Elementwise([_forcing(rows, self.target, memory, correlation)])
        # A radius's constant is measured against the target's radius, so that the unit of the returns is immaterial.
        self.units = np.where(numerics.Entries.lower(self.n).columns == 0, self.target, 1)[self.moving]
        self.offset = np.log(self.target[numerics.Entries.lower(self.n).columns == 0]).sum()
        self._shape(full)

    def _shape(self, full: bool) -> None:
        self.full, self.width = full, len(self.moving) if full else 1
        constants = np.full(0 if self.targeted else len(self.moving), np.inf)
        self.upper = np.r_[np.full(self.width, np.inf), np.full(self.width, _MAX_B), constants]
        self.lower = -self.upper

    def params(self, x: np.ndarray) -> dict[str, Any]:
        a, b = x[: 2 * self.width].reshape(2, -1) if self.full else x[:2]
        return {"a": a, "b": b} | ({} if self.targeted else {"constant": x[2 * self.width :] * self.units})

    def losses(self, x: np.ndarray, gradient: bool = True) -> Losses:
        intercept, coefficients = _coefficients(self.params(x), self.target, self.moving)
        path = self.recursion.forward(intercept, coefficients, self.target)
        losses, slope = numerics.spherical_loss(path[:-1], self.rows, gradient=gradient)
        losses -= self.offset
        if slope is None:
            return losses, None
        over_intercept, over_coefficients = self.recursion.backward(coefficients, path, slope)
        if self.targeted:
            over_coefficients -= over_intercept * self.target
        over_own = over_coefficients[:, self.moving]
        result = over_own.ravel() if self.full else over_own.sum(axis=1)
        return losses, result if self.targeted else np.concatenate([result, over_intercept[self.moving] * self.units])

    def targets(self, x: np.ndarray) -> dict[str, Any]:
        path = self.recursion.forward(*_coefficients(self.params(x), self.target, self.moving), self.target)[:-1]
        return {"target": self.target, "range": np.array([path.min(axis=0), path.max(axis=0)])}

    def starts(self) -> Iterable[np.ndarray]:
        if not self.full:
            return [self._point(a, b) for a, b in _STARTS]
        scalar = copy(self)
        scalar._shape(full=False)
        best = scalar.maximise().x
        return [np.r_[best[:2].repeat(self.width), best[2:]], *(self._point(a, b) for a, b in _STARTS[:2])]

    def maximise(self, previous: np.ndarray | None = None) -> numerics.Optimum:
        """In the full structure, try each coordinate at each kind of maximum, until no change helps."""
        best = super().maximise(previous)
        iterations = best.iterations
        for _ in range(4 if self.full else 0):
            x, value = best.x, best.value
            for k in range(self.width):
                own = np.arange(len(x)) % self.width == k
                starts = [x, *(np.where(own, self._point(a, b), x) for a, b in _STARTS)]
                lower, upper = np.where(own, self.lower, x), np.where(own, self.upper, x)
                trial = numerics.minimize(self.objective, starts, lower, upper, tolerance=1e-3)
                x, value, iterations = trial.x, trial.value, iterations + trial.iterations
            if value > best.value - 0.01:
                break
            best = self.descend([x])
            iterations += best.iterations
        return replace(best, iterations=iterations)

    def _point(self, a: float, b: float) -> np.ndarray:
        constants = [] if self.targeted else (1 - a - b) * self.target[self.moving] / self.units
        return np.r_[np.full(self.width, a), np.full(self.width, b), constants]
