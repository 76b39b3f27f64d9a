"""The recursion X[t + 1] = W + A(v v') + G(u u') + B(X[t]) along many simulated paths, which are the last axis."""

from collections.abc import Callable, Sequence

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.shared.streaming import state_after
from volbench_models.shared.structures import carry


class RecursionStepper(vb.Stepper):
    """Takes the arguments of `path_blocks`. With `correlation`, X is scaled to a unit diagonal."""

    def __init__(
        self,
        news: Sequence[np.ndarray],
        intercept: np.ndarray,
        coefficients: np.ndarray,
        first: np.ndarray,
        correlation: bool = False,
    ) -> None:
        entries, tomorrow = numerics.Entries.lower(news[0].shape[1]), state_after(news, intercept, coefficients, first)
        self._entries, self._intercept, self._coefficients, self._first = entries, intercept, coefficients, tomorrow
        self._asymmetric, self._correlation = len(news) == 2, correlation
        self._state: np.ndarray | None = None

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        entries, (paths, n), rows = self._entries, residuals.shape, np.ascontiguousarray(residuals.T)
        state = (
            np.repeat(entries.unpack(self._first)[:, :, None], paths, axis=2) if self._state is None else self._state
        )
        news = [rows, np.minimum(rows, 0)] if self._asymmetric else [rows]
        if self._coefficients.ndim == 2:
            weights = entries.unpack(self._coefficients)
        else:
            *forcing, b = self._coefficients
            news = [a.T @ vectors for a, vectors in zip(forcing, news, strict=True)]
            state, weights = b.T @ (b.T @ state.reshape(n, -1)).reshape(n, n, paths), np.ones((3, n, n))
        _step(entries.unpack(self._intercept), weights[0], weights[-1], news[0], state)
        if self._asymmetric:
            _step(np.zeros((n, n)), weights[1], np.ones((n, n)), news[1], state)
        self._state = state
        if self._correlation:
            _to_correlations(self._state, np.empty((n, paths)), state := np.empty((n, n, paths)))
        return state.transpose(2, 0, 1)

    def expected(self, days: int) -> np.ndarray | None:
        """Exact for a covariance. For a correlation, v v' is taken to have the mean X (Engle and Sheppard 2001)."""
        if self._asymmetric or (self._correlation and self._coefficients.ndim > 2):
            return None
        return self._mean_path(days, lambda state: [state])

    def approximate(self, days: int) -> np.ndarray:
        """Each day's news is replaced by its mean under normal shocks, at the expected X."""
        exact = self.expected(days)
        return self._mean_path(days, self._normal_news) if exact is None else exact

    def _mean_path(self, days: int, news: Callable[[np.ndarray], list[np.ndarray]]) -> np.ndarray:
        entries, path = self._entries, np.empty((days, len(self._entries)))
        path[0] = self._first
        for t in range(days - 1):
            path[t + 1] = self._intercept + carry(entries, self._coefficients, np.array([*news(path[t]), path[t]]))
        return numerics.covariance_path(path, np.ones((days, entries.n)) if self._correlation else None)

    def _normal_news(self, state: np.ndarray) -> list[np.ndarray]:
        """The means of v v' and, if asymmetric, of u u' with u = min(v, 0)."""
        entries = self._entries
        deviations = np.sqrt(state[entries.diagonal])
        scales = deviations[entries.rows] * deviations[entries.columns]
        rho = np.clip(state / scales, -1, 1)
        news = [rho]
        if self._asymmetric:
            news.append((rho * np.arccos(-rho) + np.sqrt(1 - rho**2)) / (2 * np.pi))
        return news if self._correlation else [scales * part for part in news]


class CorrectedStepper(RecursionStepper):
    """Aielli's DCC, which is driven by z sqrt(q). `scales` is tomorrow's q, held at `ceiling` as in the filter."""

    def following(self, scales: np.ndarray, ceiling: np.ndarray | float) -> "CorrectedStepper":
        self._scales, self._ceiling = scales[:, None], np.reshape(ceiling, (-1, 1))
        return self

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        z, (a, b) = residuals.T, self._coefficients[:, self._entries.diagonal, None]
        vectors = z * np.sqrt(self._scales)
        self._scales = np.minimum(1 - a - b + (a * z**2 + b) * self._scales, self._ceiling)
        return super().advance(vectors.T)


class ConstantStepper(vb.Stepper):
    """A matrix that no shock moves."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix = matrix

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self._matrix, (len(residuals), *self._matrix.shape))

    def expected(self, days: int) -> np.ndarray:
        return np.broadcast_to(self._matrix, (days, *self._matrix.shape))


@numerics.kernel
def _step(intercept: np.ndarray, a: np.ndarray, b: np.ndarray, vectors: np.ndarray, state: np.ndarray) -> None:
    n, paths = vectors.shape
    for i in range(n):
        for j in range(n):
            own, left, right = state[i, j], vectors[i], vectors[j]
            constant, response, memory = intercept[i, j], a[i, j], b[i, j]
            for p in range(paths):
                own[p] = constant + response * left[p] * right[p] + memory * own[p]


@numerics.kernel
def _to_correlations(state: np.ndarray, scales: np.ndarray, result: np.ndarray) -> None:
    n, paths = scales.shape
    for i in range(n):
        own, target = state[i, i], scales[i]
        for p in range(paths):
            target[p] = 1 / np.sqrt(own[p])
    for i in range(n):
        for j in range(n):
            own, target, left, right = state[i, j], result[i, j], scales[i], scales[j]
            for p in range(paths):
                target[p] = own[p] * left[p] * right[p]
