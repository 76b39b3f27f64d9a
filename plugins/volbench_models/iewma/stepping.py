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
        self._decays, self._ridge = 0.5 ** (1 / np.array(half_lives, dtype=float)), 1 + ridge * np.eye(n)[:, :, None]
        squares, products = np.zeros(n + 1), np.zeros(len(entries))
        for begin in range(0, days, size):
            path = np.empty((min(size, days - begin), len(entries)))
            iterate(rows, begin, self._decays[0], self._decays[1], squares, products, path)
        self._squares, self._weight, self._products = (
            squares[:n, None],
            squares[n],
            entries.unpack(products)[:, :, None],
        )

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        rows, (fast, slow) = residuals.T, self._decays
        self._squares, self._weight = fast * self._squares + rows**2, fast * self._weight + 1
        variances = self._squares / self._weight
        z = rows / np.sqrt(variances)
        self._products = slow * self._products + z[:, None] * z
        scales = np.sqrt(variances / np.einsum("iip->ip", self._products))
        return (self._products * scales[:, None] * scales * self._ridge).transpose(2, 0, 1)
