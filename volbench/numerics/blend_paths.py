"""A `Blend` along many simulated paths, each with weights and a memory of its own."""

from collections.abc import Sequence

import numpy as np

from volbench.api.stepper import Stepper
from volbench.numerics.jit import doubles, kernel
from volbench.numerics.simplex import maximise_on_simplex


class BlendStepper(Stepper):
    """`past` is the blend's weights, diagonals and Gram matrices after `seen` days."""

    def __init__(self, members: Sequence[Stepper], tomorrow: np.ndarray, seen: int, *past: np.ndarray) -> None:
        self._members, self._seen, factors = members, seen, np.zeros(tomorrow.shape)
        for matrix, factor in zip(np.array(tomorrow, dtype=float, order="C"), factors, strict=True):
            _inverse_factor(matrix, factor)
        self._state = [part[None].copy() for part in (factors, *past)]

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        paths, n = residuals.shape
        factors, weights, diagonals, grams = self._state = [
            part if len(part) == paths else np.repeat(part, paths, axis=0) for part in self._state
        ]
        matrices = np.stack([member.advance(residuals) for member in self._members], axis=1)
        rows, result = doubles(residuals, (paths, n), "residuals"), np.empty((paths, n, n))
        _advance(
            doubles(matrices, factors.shape, "forecasts"), rows, self._seen, factors, weights, diagonals, grams, result
        )
        self._seen += 1
        return result


@kernel
def _inverse_factor(matrix: np.ndarray, factor: np.ndarray) -> None:
    """The lower L with L L' the inverse of `matrix`, whose upper triangle becomes the U of U U' = matrix."""
    n = len(matrix)
    for j in range(n - 1, -1, -1):
        for i in range(j, -1, -1):
            value = matrix[i, j]
            for k in range(j + 1, n):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(value) if i == j else value / matrix[j, j]
    _invert(matrix.T, factor)


@kernel
def _invert(lower: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(lower)):
        result[i, i] = 1 / lower[i, i]
        for j in range(i):
            value = 0.0
            for k in range(j, i):
                value -= lower[i, k] * result[k, j]
            result[i, j] = value * result[i, i]


@kernel
def _advance(
    matrices: np.ndarray,
    rows: np.ndarray,
    seen: int,
    factors: np.ndarray,
    weights: np.ndarray,
    diagonals: np.ndarray,
    grams: np.ndarray,
    result: np.ndarray,
) -> None:
    """Remember the day under the old `factors`, move the weights, and blend the factors of the new `matrices`."""
    paths, members, n, _ = factors.shape
    memory = grams.shape[1]
    slot, whitened, gram = seen % memory, np.empty((members, n)), np.empty((members, members))
    ratios, small = np.empty((members + 1, memory * n)), np.empty((2 * members + 6, members))
    mix, inverse = np.empty((n, n)), np.empty((n, n))
    for p in range(paths):
        for k in range(members):
            for j in range(n):
                diagonals[p, k, slot * n + j], whitened[k, j] = factors[p, k, j, j], 0.0
                for i in range(j, n):
                    whitened[k, j] += factors[p, k, i, j] * rows[p, i]
            for m in range(k + 1):
                value = 0.0
                for j in range(n):
                    value += whitened[k, j] * whitened[m, j]
                grams[p, slot, k, m], value = value, 0.0
                for day in range(memory):
                    value += grams[p, day, k, m]
                gram[k, m] = gram[m, k] = value
            _inverse_factor(matrices[p, k], factors[p, k])
        if members > 1:
            maximise_on_simplex(diagonals[p], min(seen + 1, memory) * n, gram, weights[p], ratios, small)
        for i in range(n):
            for j in range(i + 1):
                mix[i, j] = 0.0
                for k in range(members):
                    mix[i, j] += weights[p, k] * factors[p, k, i, j]
        _invert(mix, inverse)
        for i in range(n):
            for j in range(i + 1):
                value = 0.0
                for k in range(i, n):
                    value += inverse[k, i] * inverse[k, j]
                result[p, i, j] = result[p, j, i] = value
