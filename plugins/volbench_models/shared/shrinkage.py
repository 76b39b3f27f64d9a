"""Shrinkage of a window's second moment, which is not centred again."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

import volbench as vb

Shrinkage = float | Literal["auto"]
CorrelationShrinkage = float | Literal["auto", "nonlinear"]


def shrinkage_check(*methods: str) -> Callable[[object], object]:
    """A validator of the option `shrinkage`, which is a weight or one of the `methods`."""

    def check(value: object) -> object:
        if value in methods or (isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= 1):
            return value
        named = " or ".join(f'"{method}"' for method in methods)
        raise vb.InputError(f"shrinkage = {value!r} is no weight. Give a number from 0 to 1, or {named}.")

    return check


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
    """Quadratic-inverse shrinkage of the eigenvalues of a moment of so many `days` (Ledoit and Wolf 2022).

    With more assets than the moment's rank, its zero eigenvalues all get one value.
    """
    values, vectors = np.linalg.eigh(moment)
    n = len(values)
    # The mean has used up some rows. Once they are standardised, the one of its constant leaves a small eigenvalue.
    rank = min(int(np.sum(values > n * np.finfo(float).eps * values[-1])), days - 1)
    c, x = n / (days if rank == n else rank), 1 / values[-rank:]
    h = min(c, 1 / c) ** 0.7 / n**0.35
    gaps = x - x[:, None]
    spread = gaps**2 + (h * x) ** 2
    t, u = np.mean(x * gaps / spread, axis=1), np.mean(h * x**2 / spread, axis=1)
    if rank == n:
        shrunk = 1 / (x * ((1 - c) ** 2 + 2 * c * (1 - c) * t + c**2 * (t**2 + u**2)))
    else:
        shrunk = np.concatenate([np.full(n - rank, 1 / ((c - 1) * x.mean())), 1 / (x * (t**2 + u**2))])
    if rank < n or days < n + 2 * math.sqrt(n):
        # Where n is about the rank, the smallest eigenvalues lie too far apart to smooth, and one may be all but 0.
        lowest = shrunk[: math.ceil(2 * math.sqrt(n))]
        lowest[:] = np.median(lowest)
    matrix = vectors * (shrunk * values.sum() / shrunk.sum()) @ vectors.T
    return (matrix + matrix.T) / 2


def shrinkage_intensity(rows: np.ndarray) -> float:
    """The weight of the diagonal that minimises the squared error of the correlations (Schafer and Strimmer 2005)."""
    days, n = rows.shape
    unit = rows / np.sqrt(np.mean(rows**2, axis=0))
    squares = unit**2
    signal = np.sum((unit.T @ unit / days) ** 2) - n
    noise = (np.mean(squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1)) - signal) / (days - 1)
    return float(np.clip(noise / signal, 0, 1)) if signal > 1e-12 else 1.0
