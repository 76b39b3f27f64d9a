"""One descent: BFGS inside a box, begun and checked with a Hessian from differences of the exact gradient."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.search.box_step import box_step

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

#: The tolerance that tells minima apart.
COARSE = 1e-3


class Descent:
    """One descent of objective + weight * barrier."""

    def __init__(
        self,
        objective: Objective,
        barrier: Objective | None,
        weight: float,
        start: np.ndarray,
        lower: np.ndarray | float,
        upper: np.ndarray | float,
    ) -> None:
        self.objective, self.barrier, self.weight = objective, barrier, weight
        self.lower, self.upper = lower + np.zeros(len(start)), upper + np.zeros(len(start))
        self.x = np.minimum(np.maximum(start, self.lower), self.upper)
        self.value, self.gradient, self.bare = self._evaluate(self.x)
        self.hessian = np.empty((0, 0))
        self.iterations = self.updates = 0
        self.converged = self.merged = False

    def run(self, tolerance: float, limit: int, known: Sequence["Descent"] = ()) -> None:
        """Step until the predicted decrease is below `tolerance`, or the descent falls into a `known` minimum."""
        step = np.empty_like(self.x)
        self.converged = False
        while self.iterations < limit:
            if any(self.joins(other) for other in known):
                self.merged = True
                return
            # BFGS forgets slowly where the curvature changes fast, as it does along a barrier.
            if not self.hessian.size or self.updates > 20 + 3 * len(step):
                self._measure()
            decrease = box_step(self.hessian, self.gradient, self.lower - self.x, self.upper - self.x, step)
            if 0 <= decrease < tolerance:
                self.converged = True
                return
            self.iterations += 1
            if decrease < 0 or not self._advance(step):
                if self.updates == 0:  # No step helps: rounding, if little was to be gained.
                    self.converged = 0 <= decrease < COARSE
                    return
                self._measure()

    def finish(self, tolerance: float, limit: int) -> None:
        """Run until convergence is confirmed by a Hessian that was measured nearby."""
        self.run(tolerance, limit)
        while self.converged and self.updates > 4:
            before = self.value
            self._measure()
            self.run(tolerance, limit)
            if before - self.value < 100 * tolerance:
                break

    def reweigh(self, weight: float) -> None:
        self.weight = weight
        self.value, self.gradient, self.bare = self._evaluate(self.x)

    def on_barrier(self) -> bool:
        """A constraint binds when the barrier supplies much of the curvature across it."""
        if self.barrier is None:
            return False
        pull = self.barrier(self.x)[1]
        free = (self.lower < self.x) & (self.x < self.upper)
        move = np.linalg.lstsq(self.hessian[np.ix_(free, free)], pull[free], rcond=1e-15)[0]
        return bool(self.weight * pull[free] @ move > 0.2)

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray, float]:
        wall, pull = self.barrier(x) if self.barrier else (0.0, x)
        if wall < np.inf:
            bare, gradient = self.objective(x)
            gradient = doubles(gradient, x.shape, "the gradient")
            if math.isfinite(bare + _sum(gradient)):
                return bare + self.weight * wall, gradient + self.weight * pull if self.barrier else gradient, bare
        return np.inf, x, np.inf

    def joins(self, other: "Descent") -> bool:
        """True if this point lies in the other's bowl: near its minimum, and as high as its curvature predicts."""
        if not other.converged or _largest(gap := self.x - other.x) > 0.1:
            return False
        value = self.value
        if self.weight != other.weight:
            value = self.bare + (self.value - self.bare) * other.weight / self.weight
        rise, predicted = value - other.value, other.gradient @ gap + 0.5 * gap @ other.hessian @ gap
        return bool(predicted < 2 and abs(rise - predicted) < 0.2 * predicted + COARSE)

    def _advance(self, step: np.ndarray) -> bool:
        """Search along `step` for the weak Wolfe conditions, move there and update the Hessian."""
        slope, longest = _dot(self.gradient, step), _largest(step)
        length, too_long, accepted = 0.5 / max(longest, 0.5), False, None
        for _ in range(40):
            x = _moved(self.x, length, step, self.lower, self.upper)
            value, gradient, bare = self._evaluate(x)
            if value < self.value + 1e-4 * length * slope and (accepted is None or value < accepted[1]):
                accepted = x, value, gradient, bare
                if too_long or _dot(gradient, step) > 0.8 * slope or length * longest > 0.25:
                    break
                length *= 3
            elif accepted or -length * slope < 1e-14 * abs(self.value):
                break
            else:
                too_long = True
                parabola = np.divide(-0.5 * slope * length, value - self.value - slope * length)
                length *= min(max(parabola, 0.1), 0.5) if value < np.inf else 0.4
        if accepted is None:
            return False
        _update(self.hessian, accepted[0] - self.x, accepted[2] - self.gradient)
        self.x, self.value, self.gradient, self.bare = accepted
        _snap(self.x, self.lower, self.upper)
        self.updates += 1
        return True

    def _measure(self) -> None:
        """Set the Hessian from differences of the gradient, with its eigenvalues made positive."""
        if self.barrier:
            pull = self.barrier(self.x)[1]
            hessian = self._differences(self.objective, self.gradient - self.weight * pull, 1e-7)
            hessian += self.weight * self._differences(self.barrier, pull, 1e-3 / (1e4 + np.abs(pull).max()))
        else:
            hessian = self._differences(self.objective, self.gradient, 1e-7)
        # A coordinate held on a bound must not bend the curvature of the free ones.
        held = np.where(self.gradient > 0, self.x <= self.lower, self.x >= self.upper) | (self.lower == self.upper)
        if held.any():
            hessian *= np.outer(~held, ~held) | np.eye(len(held), dtype=bool)
        scale = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1.0))
        values, vectors = np.linalg.eigh((hessian + hessian.T) / (2 * scale * scale[:, None]))
        vectors *= scale[:, None]
        self.hessian = (vectors * np.maximum(np.abs(values), 1e-9)) @ vectors.T
        self.updates = 0

    def _differences(self, function: Objective, here: np.ndarray, width: float) -> np.ndarray:
        rows = np.zeros((len(here), len(here)))
        for i in np.flatnonzero(self.lower < self.upper):
            for shift in (width, -width) if self.x[i] + width < self.upper[i] else (-width,):
                x = self.x.copy()
                x[i] += shift
                value, gradient = function(x)
                if math.isfinite(value + _sum(gradient)):
                    rows[i] = (gradient - here) / shift
                    break
        return rows


# A step has a dozen operations on short vectors. In NumPy they would cost more than a small model's likelihood.
@kernel
def _sum(values: np.ndarray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _largest(values: np.ndarray) -> float:
    largest = 0.0
    for i in range(len(values)):
        largest = max(largest, abs(values[i]))
    return largest


@kernel
def _moved(x: np.ndarray, length: float, step: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    moved = np.empty(len(x))
    for i in range(len(x)):
        moved[i] = min(max(x[i] + length * step[i], lower[i]), upper[i])
    return moved


@kernel
def _snap(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Bounds are met exactly, so that a boundary can be recognised by equality."""
    for i in range(len(x)):
        if x[i] - lower[i] < 1e-14:
            x[i] = lower[i]
        if upper[i] - x[i] < 1e-14:
            x[i] = upper[i]


@kernel
def _update(hessian: np.ndarray, moved: np.ndarray, change: np.ndarray) -> None:
    """BFGS, after the gradient has changed by `change`. Powell's damping keeps the Hessian positive definite."""
    size = len(moved)
    expected = np.empty(size)
    for i in range(size):
        expected[i] = _dot(hessian[i], moved)
    curvature, modelled = _dot(moved, change), _dot(moved, expected)
    if curvature < 0.1 * modelled:
        share, curvature = 0.9 * modelled / (modelled - curvature), 0.1 * modelled
        for i in range(size):
            change[i] = share * change[i] + (1 - share) * expected[i]
    for i in range(size):
        for j in range(size):
            hessian[i, j] += change[i] * (change[j] / curvature) - expected[i] * (expected[j] / modelled)
