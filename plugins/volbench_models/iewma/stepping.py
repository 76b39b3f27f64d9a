"""One iterated EWMA along many simulated paths, which are the last axis."""

from collections.abc import Sequence

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.iewma.recursion import iterate
from volbench_models.shared.streaming import block_days


class ExpertStepper(vb.Stepper):
    """Goes on from `expert_blocks`. `ridge` is the share added to the diagonal."""

    def __init__(self, residuals: np.ndarray, half_lives: Sequence[float], ridge: float = 0.0) -> None:
        rows, (days, n) = np.ascontiguousarray(residuals, dtype=float), residuals.shape
        entries, size = numerics.Entries.lower(n), block_days(n)
        self._decays, self._ridge = 0.5 ** (1 / np.array(half_lives, dtype=float)), float(ridge)
        squares, products = np.zeros(n + 1), np.zeros(len(entries))
        for begin in range(0, days, size):
            path = np.empty((min(size, days - begin), len(entries)))
            iterate(rows, begin, self._decays[0], self._decays[1], squares, products, path)
        self._squares, self._weight, self._products = squares[:n, None], squares[n], products[:, None]

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        rows, (paths, n), (fast, slow) = residuals.T, residuals.shape, self._decays
        self._squares, self._weight = fast * self._squares + rows**2, fast * self._weight + 1
        if self._products.shape != (shape := (n * (n + 1) // 2, paths)):
            self._products = np.broadcast_to(self._products, shape).copy()
        volatilities = np.ascontiguousarray(np.sqrt(self._squares / self._weight))
        z = np.ascontiguousarray(rows / volatilities)
        _step(z, volatilities, slow, self._ridge, self._products, forecasts := np.empty((n, n, paths)))
        return forecasts.transpose(2, 0, 1)


@numerics.kernel
def _step(
    z: np.ndarray, scales: np.ndarray, decay: float, ridge: float, products: np.ndarray, forecasts: np.ndarray
) -> None:
    """`products` is the packed average of z z'. `scales` comes with the volatilities, and is overwritten."""
    n, paths = z.shape
    for i in range(n):
        own, scale, shock, variance = products[i * (i + 3) // 2], scales[i], z[i], forecasts[i, i]
        for p in range(paths):
            own[p] = decay * own[p] + shock[p] ** 2
            variance[p] = (1 + ridge) * scale[p] ** 2
            scale[p] /= np.sqrt(own[p])
        for j in range(i):
            own, other_scale, other_shock = products[i * (i + 1) // 2 + j], scales[j], z[j]
            below, above = forecasts[i, j], forecasts[j, i]
            for p in range(paths):
                own[p] = decay * own[p] + shock[p] * other_shock[p]
            for p in range(paths):
                below[p] = own[p] * scale[p] * other_scale[p]
            for p in range(paths):
                above[p] = below[p]
