"""The iterated averages: of e^2 for the volatilities v, and then of z z' with z = e / v for the correlations."""

from collections.abc import Iterator, Sequence

import numpy as np

from volbench import numerics
from volbench_models.shared.streaming import block_days

# The rows before the 63rd only start the volatilities.
_SKIPPED = 62
_MONTH = 21


def fewest_rows(n: int) -> int:
    """An average of barely n cross products is definite in name only, and would spoil the window's shocks."""
    return _SKIPPED + max(2 * n, _MONTH)


def early_rows(residuals: np.ndarray) -> int:
    """How many rows pass before the correlations are definite. Stale prices at the window's start delay that."""
    for rows in range(fewest_rows(residuals.shape[1]), len(residuals), _MONTH):
        part = residuals[_SKIPPED:rows]
        norms = np.linalg.norm(part, axis=0)
        if norms.all() and np.linalg.eigvalsh((part / norms).T @ (part / norms))[0] > 1e-8:
            return rows
    return len(residuals)


def expert_blocks(
    residuals: np.ndarray, half_lives: Sequence[Sequence[float]], first: np.ndarray, early: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of (experts, days, entries) paths, each with its days' rows. The `early` entries are `first`."""
    rows = np.ascontiguousarray(residuals, dtype=float)
    days, n = rows.shape
    decays, size = 0.5 ** (1 / np.array(half_lives, dtype=float)), block_days(3 * n)
    sums = [(np.zeros(n + 1), np.zeros(len(first))) for _ in decays]
    for begin in range(0, days + 1, size):
        paths = np.empty((len(decays), min(size, days + 1 - begin), len(first)))
        for pair, (squares, products), path in zip(decays, sums, paths, strict=True):
            iterate(rows, begin, pair[0], pair[1], squares, products, path)
        paths[:, : max(early - begin, 0)] = first
        yield paths, rows[begin : begin + size]


@numerics.kernel
def iterate(
    rows: np.ndarray,
    begin: int,
    volatility_decay: float,
    correlation_decay: float,
    squares: np.ndarray,
    products: np.ndarray,
    path: np.ndarray,
) -> None:
    """Fill `path` from entry `begin` on. `squares` carries the weighted sums of e^2 and 1, `products` of zz'."""
    n = rows.shape[1]
    scales, z = np.empty(n), np.zeros(n)
    for t in range(begin, begin + len(path)):
        for i in range(n):
            scales[i] = np.sqrt(squares[i] / squares[n] / products[i * (i + 3) // 2])
        if t < len(rows):
            squares[n] = volatility_decay * squares[n] + 1
            for i in range(n):
                squares[i] = volatility_decay * squares[i] + rows[t, i] ** 2
                z[i] = rows[t, i] * np.sqrt(squares[n] / squares[i]) if squares[i] > 0 and t >= _SKIPPED else 0.0
        for i in range(n):
            at, scale, shock = np.uint64(i * (i + 1) // 2), scales[i], z[i]
            for j in range(np.uint64(i + 1)):
                path[t - begin, at + j] = scale * scales[j] * products[at + j]
                products[at + j] = correlation_decay * products[at + j] + shock * z[j]
