"""Covariance forecasts blended by their recent likelihood (Johansson, Ogut, Pelger, Schmelzer and Boyd 2023)."""

from collections.abc import Sequence

import numpy as np

from volbench.api.stepper import Stepper
from volbench.numerics.blend.simplex import maximise_on_simplex
from volbench.numerics.blend.stepper import BlendStepper
from volbench.numerics.kernels.gaussian import invert_lower
from volbench.numerics.kernels.jit import doubles, kernel
from volbench.numerics.kernels.packing import Entries
from volbench.numerics.kernels.simd import WIDTH, gather, load, scatter, splat, sqrt, store, workspace


class Blend:
    """H is the inverse of L L', where L = sum w[k] L[k] and L[k] is the lower Cholesky factor of H[k]'s inverse.

    Each day the weights, at least 0 and with sum 1, maximise the Gaussian likelihood of the last `memory` days. It
    remembers those days, so pass the days to `forward` in order, all at once or in blocks.

    members: the number of forecasts to blend.
    n: the number of assets.

    >>> import numpy as np, volbench as vb
    >>> paths = np.array([np.full((4, 1), 1.0), np.full((4, 1), 25.0)])  # Two forecasts of one asset's variance.
    >>> path, weights = vb.numerics.Blend(members=2, n=1).forward(paths, np.array([[0.5], [-0.5], [0.5]]))
    >>> weights[[0, -1]].round(2)
    array([[0.5, 0.5],
           [1. , 0. ]])
    """

    def __init__(self, members: int, n: int, memory: int = 10) -> None:
        if min(members, n, memory) < 1:
            raise ValueError("a Blend needs at least one member, one asset and one day of memory")
        lower = Entries.lower(n)
        # With the assets in reverse order, L' is the inverse of H's own Cholesky factor, so H is never inverted.
        rows, columns = n - 1 - lower.columns, n - 1 - lower.rows
        self._places, self._n, self._seen = rows * (rows + 1) // 2 + columns, n, 0
        self._weights = np.full(members, 1 / members)
        self._diagonals, self._grams = np.zeros((members, memory * n)), np.zeros((memory, members, members))
        self._work = workspace((members + 1) * len(lower) + members * (n + 1) + n)

    def forward(self, paths: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The blended (days, entries) path and its (days, members) weights.

        paths: (members, days, entries), each member's covariances packed by `Entries.lower(n)`.
        residuals: (days, n), or without the last day. A day's own row bears only on later weights.

        A day on which a member is not positive definite gives NaN.
        """
        days, members = np.shape(paths)[1], len(self._weights)
        paths = doubles(paths, (members, days, len(self._places)), "paths")
        if len(residuals) == days - 1:
            residuals = np.vstack([residuals, np.zeros(self._n)])
        rows = doubles(residuals, (days, self._n), "residuals")
        path, weights = np.empty(paths.shape[1:]), np.empty((days, members))
        past = self._seen, self._weights, self._diagonals, self._grams
        _blend(paths, self._places, rows, *past, self._work, path, weights)
        self._seen += days
        return path, weights

    def stepper(self, members: Sequence[Stepper], tomorrow: np.ndarray) -> Stepper:
        """The blend along simulated paths.

        members: each member's stepper.
        tomorrow: (members, n, n), their next forecasts. `forward` must have had the days before it, each with its
            residuals, and no other.
        """
        return BlendStepper(members, tomorrow, self._seen, self._weights, self._diagonals, self._grams)


@kernel
def _blend(
    paths: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    seen: int,
    current: np.ndarray,
    diagonals: np.ndarray,
    grams: np.ndarray,
    work: np.ndarray,
    path: np.ndarray,
    weights: np.ndarray,
) -> None:
    """`work` holds each member's L' and the blend's, then each member's L'e, the weights, and e."""
    members, days, size = paths.shape
    n, memory = rows.shape[1], len(grams)
    mix_at, whitened_at = members * size, (members + 1) * size
    weights_at = whitened_at + members * n
    row_at = weights_at + members
    gram, ratios = np.empty((members, members)), np.empty((members + 1, memory * n))
    small = np.empty((2 * members + 6, members))
    for day in range(0, days, WIDTH):
        for i in range(n):
            store(work, row_at + i, gather(rows, day, n - 1 - i))
        for k in range(members):
            _cholesky(paths[k], day, places, n, work, k * size)
            invert_lower(work, k * size, n)
            for i in range(n):
                value, row_i = splat(0.0), k * size + i * (i + 1) // 2
                for j in range(i + 1):
                    value += load(work, row_i + j) * load(work, row_at + j)
                store(work, whitened_at + k * n + i, value)

        for lane in range(WIDTH):
            if day + lane < days:
                known = seen + day + lane
                if known and members > 1:
                    for k in range(members):
                        for m in range(members):
                            total = 0.0
                            for slot in range(memory):
                                total += grams[slot, k, m]
                            gram[k, m] = total
                    maximise_on_simplex(diagonals, min(known, memory) * n, gram, current, ratios, small)
                slot = known % memory
                for k in range(members):
                    weights[day + lane, k] = current[k]
                    for i in range(n):
                        diagonals[k, slot * n + i] = work[k * size + i * (i + 3) // 2, lane]
                    for m in range(k + 1):
                        total = 0.0
                        for i in range(n):
                            total += work[whitened_at + k * n + i, lane] * work[whitened_at + m * n + i, lane]
                        grams[slot, k, m] = grams[slot, m, k] = total
            for k in range(members):
                work[weights_at + k, lane] = current[k]

        for entry in range(size):
            value = splat(0.0)
            for k in range(members):
                value += load(work, weights_at + k) * load(work, k * size + entry)
            store(work, mix_at + entry, value)
        for i in range(n):
            store(work, mix_at + i * (i + 3) // 2, 1.0 / load(work, mix_at + i * (i + 3) // 2))
        invert_lower(work, mix_at, n)
        for i in range(n):
            row_i = i * (i + 1) // 2
            for j in range(i + 1):
                value, row_j = splat(0.0), j * (j + 1) // 2
                for k in range(j + 1):
                    value += load(work, mix_at + row_i + k) * load(work, mix_at + row_j + k)
                scatter(path, day, places[row_i + j], value)


@kernel
def _cholesky(table: np.ndarray, day: int, places: np.ndarray, n: int, work: np.ndarray, at: int) -> None:
    """Put in `work` the lower factors, with their diagonals inverted, of the days from `day` on."""
    for i in range(n):
        row_i = i * (i + 1) // 2
        diagonal = gather(table, day, places[row_i + i])
        for j in range(i):
            row_j = at + j * (j + 1) // 2
            value = gather(table, day, places[row_i + j])
            for k in range(j):
                value -= load(work, at + row_i + k) * load(work, row_j + k)
            value *= load(work, row_j + j)
            store(work, at + row_i + j, value)
            diagonal -= value * value
        store(work, at + row_i + i, 1.0 / sqrt(diagonal))
