"""A `Blend` along many simulated paths, each with weights and a memory of its own.

The factors of `WIDTH` paths are computed side by side: a (blocks, entries, WIDTH) array holds their lower triangles.
"""

from collections.abc import Sequence

import numpy as np

from volbench.api.stepper import Stepper
from volbench.numerics.blend.simplex import maximise_on_simplex
from volbench.numerics.kernels.gaussian import invert_lower
from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.kernels.simd import WIDTH, load, splat, sqrt, store


class BlendStepper(Stepper):
    """`past` is the blend's weights, diagonals and Gram matrices after `seen` days."""

    def __init__(self, members: Sequence[Stepper], tomorrow: np.ndarray, seen: int, *past: np.ndarray) -> None:
        n = tomorrow.shape[-1]
        self._members, self._seen, self._past = members, seen, [part[None].copy() for part in past]
        self.work = 1.5 * sum(member.work for member in members)
        self._factors = np.empty((len(tomorrow), 1, n * (n + 1) // 2, WIDTH))
        for matrix, factors in zip(tomorrow, self._factors, strict=True):
            _inverse_factors(doubles(matrix[:, :, None], (n, n, 1), "tomorrow"), factors)

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        paths, n = residuals.shape
        if len(self._past[0]) == 1 < paths:
            self._past = [np.repeat(part, paths, axis=0) for part in self._past]
            self._factors = np.repeat(self._factors, -(-paths // WIDTH), axis=1)
        weights, diagonals, grams = self._past
        if len(weights) != paths:
            raise ValueError(f"residuals has {paths} rows, where the stepper follows {len(weights)} paths")
        _reweigh(self._factors, doubles(residuals.T, (n, paths), "residuals"), self._seen, weights, diagonals, grams)
        for member, factors in zip(self._members, self._factors, strict=True):
            matrices = np.transpose(member.advance(residuals), (1, 2, 0))
            _inverse_factors(doubles(matrices, (n, n, paths), "forecasts"), factors)
        _blend(self._factors, weights, result := np.empty((n, n, paths)))
        self._seen += 1
        return result.transpose(2, 0, 1)


@kernel
def _to_lanes(values: np.ndarray, block: int, lanes: np.ndarray) -> None:
    """Take one block of the paths' `values`. The last path fills the lanes that are left."""
    for lane in range(WIDTH):
        lanes[lane] = values[min(block * WIDTH + lane, len(values) - 1)]


@kernel
def _inverse_factors(matrices: np.ndarray, factors: np.ndarray) -> None:
    """The lower L with L L' the inverse of each of the (n, n, paths) matrices. It is V^-1, where V'V is the matrix."""
    n = len(matrices)
    for block in range(len(factors)):
        own = factors[block]
        for i in range(n):
            for j in range(i + 1):
                _to_lanes(matrices[i, j], block, own[i * (i + 1) // 2 + j])
        for j in range(n - 1, -1, -1):
            row_j, inverse = j * (j + 1) // 2, splat(1.0)
            for i in range(j, -1, -1):
                value, row_k = load(own, row_j + i), row_j
                for k in range(j + 1, n):
                    row_k += k
                    value -= load(own, row_k + i) * load(own, row_k + j)
                if i == j:
                    inverse = 1.0 / sqrt(value)
                store(own, row_j + i, value * inverse)
        _invert(own, n)


@kernel
def _invert(lower: np.ndarray, n: int) -> None:
    """One block of lower triangular matrices, in place."""
    for i in range(n):
        store(lower, i * (i + 3) // 2, 1.0 / load(lower, i * (i + 3) // 2))
    invert_lower(lower, 0, n)


@kernel
def _reweigh(
    factors: np.ndarray, rows: np.ndarray, seen: int, weights: np.ndarray, diagonals: np.ndarray, grams: np.ndarray
) -> None:
    """Remember the day's (n, paths) `rows` under its `factors`, and move the weights."""
    members, (n, paths), memory = len(factors), rows.shape, grams.shape[1]
    slot, gram = seen % memory, np.empty((members, members))
    residuals, whitened = np.empty((n, WIDTH)), np.empty((members, n, WIDTH))
    ratios, small = np.empty((members + 1, memory * n)), np.empty((2 * members + 6, members))
    for block in range(factors.shape[1]):
        for i in range(n):
            _to_lanes(rows[i], block, residuals[i])
        for k in range(members):
            for j in range(n):
                total = splat(0.0)
                for i in range(j, n):
                    total += load(factors[k, block], i * (i + 1) // 2 + j) * load(residuals, i)
                store(whitened[k], j, total)
        for lane in range(min(WIDTH, paths - block * WIDTH)):
            p = block * WIDTH + lane
            for k in range(members):
                for j in range(n):
                    diagonals[p, k, slot * n + j] = factors[k, block, j * (j + 3) // 2, lane]
                for m in range(k + 1):
                    value = 0.0
                    for j in range(n):
                        value += whitened[k, j, lane] * whitened[m, j, lane]
                    grams[p, slot, k, m], value = value, 0.0
                    for day in range(memory):
                        value += grams[p, day, k, m]
                    gram[k, m] = gram[m, k] = value
            if members > 1:
                maximise_on_simplex(diagonals[p], min(seen + 1, memory) * n, gram, weights[p], ratios, small)


@kernel
def _blend(factors: np.ndarray, weights: np.ndarray, result: np.ndarray) -> None:
    """Fill the (n, n, paths) `result` with the inverse of L L', where L is the weighted sum of the `factors`."""
    members, blocks, entries, _ = factors.shape
    n, paths = result.shape[1:]
    mix, shares, found = np.empty((entries, WIDTH)), np.empty((members, WIDTH)), np.empty((1, WIDTH))
    for block in range(blocks):
        for k in range(members):
            _to_lanes(weights[:, k], block, shares[k])
        for entry in range(entries):
            value = splat(0.0)
            for k in range(members):
                value += load(shares, k) * load(factors[k, block], entry)
            store(mix, entry, value)
        _invert(mix, n)
        for i in range(n):
            for j in range(i + 1):
                value, row_k = splat(0.0), i * (i + 1) // 2
                for k in range(i, n):
                    value += load(mix, row_k + i) * load(mix, row_k + j)
                    row_k += k + 1
                store(found, 0, value)
                for lane in range(min(WIDTH, paths - block * WIDTH)):
                    result[i, j, block * WIDTH + lane] = result[j, i, block * WIDTH + lane] = found[0, lane]
