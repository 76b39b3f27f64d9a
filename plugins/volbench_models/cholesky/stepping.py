"""The recursion on spherical coordinates along many simulated paths."""

from collections import deque

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.cholesky.likelihood import forcing_of, moving_coordinates, recursion_coefficients, to_coordinates


class CholeskyStepper(vb.Stepper):
    """Goes on from `coordinate_path`, and holds the coordinates in range as that does after the window."""

    work = 10.0

    def __init__(self, fit: vb.Fit, rows: np.ndarray, memory: int, correlation: bool) -> None:
        target, n = fit.state["target"], rows.shape[1]
        self._entries, self._range, self._correlation = numerics.Entries.lower(n), fit.state["range"], correlation
        self._intercept, self._coefficients = recursion_coefficients(
            fit.params, target, moving_coordinates(n, correlation)
        )
        recursion = numerics.Elementwise([forcing_of(rows, target, memory, correlation)])
        self._state = recursion.forward(self._intercept, self._coefficients, target)[-1]
        self._products = deque(self._entries.outer(rows[-memory:]) / memory)
        self._mean = np.sum(self._products, axis=0)
        self._mean[self._entries.diagonal] += 1e-12 * target[self._entries.columns == 0] ** 2

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        (a, b), (lowest, highest) = self._coefficients, self._range
        self._products.append(self._entries.outer(residuals) / len(self._products))
        self._mean = self._mean + self._products[-1] - self._products.popleft()
        forced = self._intercept + a * to_coordinates(numerics.covariance_path(self._mean), self._correlation)
        self._state = forced + b * self._state
        floor = np.where(b < 0, np.maximum(lowest, forced / (1 - b)), lowest)
        ceiling = np.where(b < 0, np.minimum(highest, forced / (1 - b)), highest)
        ceiling = np.where(self._entries.columns == 0, np.inf, (np.pi + ceiling) / 2)
        return numerics.from_spherical(np.clip(self._state, floor / 2, ceiling))
