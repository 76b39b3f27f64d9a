"""Shrinkage of a window's second moment, which is not centred again."""

import numpy as np


def toward_diagonal(matrix: np.ndarray, weight: float) -> np.ndarray:
    return matrix + weight * (np.diag(matrix.diagonal()) - matrix) if weight else matrix


def linear(rows: np.ndarray) -> tuple[np.ndarray, float]:
    """The moment drawn toward a multiple of the identity, and the weight of that (Ledoit and Wolf 2004)."""
    days, n = rows.shape
    moment = rows.T @ rows / days
    target = np.trace(moment) / n * np.eye(n)
    distance = np.sum((moment - target) ** 2)
    noise = (np.mean(np.sum(rows**2, axis=1) ** 2) - np.sum(moment**2)) / days
    weight = float(np.clip(noise / distance, 0, 1)) if distance > 0 else 0.0
    return moment + weight * (target - moment), weight


def nonlinear(moment: np.ndarray, days: int) -> np.ndarray:
    """Quadratic-inverse shrinkage of the eigenvalues of a moment of `days` >= n rows (Ledoit and Wolf 2022)."""
    values, vectors = np.linalg.eigh(moment)
    n, x = len(values), 1 / values
    c = n / days
    h = c**0.7 / n**0.35
    gaps = x - x[:, None]
    spread = gaps**2 + (h * x) ** 2
    t, u = np.mean(x * gaps / spread, axis=1), np.mean(h * x**2 / spread, axis=1)
    shrunk = 1 / (x * ((1 - c) ** 2 + 2 * c * (1 - c) * t + c**2 * (t**2 + u**2)))
    matrix = vectors * (shrunk * values.sum() / shrunk.sum()) @ vectors.T
    return (matrix + matrix.T) / 2
