"""A quicker objective for Engle's scalar DCC, which most backtests spend their time in.

    Q[t] = S + a A[t],    A[t + 1] = z z' - S + b A[t],    B[t + 1] = A[t] + b B[t],    A[0] = B[0] = 0

The slopes of Q over a and b are A and a B. With only two, they can run forward beside Q, so the window is taken a
block of days at a time, and no path ever leaves the processor's cache.
"""

from functools import cached_property

import numpy as np

from volbench import numerics
from volbench_models.dcc.likelihood import DccLikelihood

_BLOCK_NUMBERS = 32_000


class ScalarDccLikelihood(DccLikelihood):
    """For the scalar structure without asymmetry, by the full likelihood or the composite one."""

    def objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        (a, b), target, total = self.structure.values(x).tolist(), self.moments[0], 0.0
        size = 16 * max(_BLOCK_NUMBERS // (16 * len(target)), 1)
        path, carried = np.empty((min(size, len(self.rows)), len(target))), np.zeros((5, len(target)))
        for begin in range(0, len(self.rows), size):
            products = self._products[begin : begin + size]
            block = path[: len(products)]
            _forward(products, target, a, b, carried[4], block)
            losses, slope = self.loss(block, self.rows[begin : begin + size], correlation=True)
            assert slope is not None
            _add_slopes(products, target, a, b, slope, carried)
            total += losses.sum()
        self.lowest = min(self.lowest, float(total))
        return float(total), self.structure.backward(x, carried[2:4])

    @cached_property
    def _products(self) -> np.ndarray:
        return self.entries.outer(self.rows)


@numerics.kernel
def _forward(products: np.ndarray, target: np.ndarray, a: float, b: float, news: np.ndarray, path: np.ndarray) -> None:
    """Fill `path` with Q. `news` carries A."""
    for t in range(len(products)):
        for k in range(len(target)):
            path[t, k] = target[k] + a * news[k]
            news[k] = (products[t, k] - target[k]) + b * news[k]


@numerics.kernel
def _add_slopes(
    products: np.ndarray, target: np.ndarray, a: float, b: float, slope: np.ndarray, carried: np.ndarray
) -> None:
    """Rows 0 and 1 of `carried` hold A and B. Rows 2 and 3 gather each entry's gradients over a and b."""
    news, memory, over_a, over_b = carried[0], carried[1], carried[2], carried[3]
    for t in range(len(products)):
        for k in range(len(target)):
            own, past = news[k], memory[k]
            over_a[k] += slope[t, k] * own
            over_b[k] += slope[t, k] * (a * past)
            news[k], memory[k] = (products[t, k] - target[k]) + b * own, own + b * past
