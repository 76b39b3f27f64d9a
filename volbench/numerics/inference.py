"""Robust standard errors, and p-values by simulation."""

from collections.abc import Callable, Iterable

import numpy as np


def jacobian(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray | float) -> np.ndarray:
    """Central differences of a vector function: entry (i, j) is the derivative of output i over x[j]."""
    shifts = np.diag(steps + np.zeros(len(x)))
    return np.column_stack([(function(x + shift) - function(x - shift)) / (2 * shift.sum()) for shift in shifts])


def sandwich(scores: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """The covariance of a quasi maximum likelihood estimate, from (days, k) scores and the Jacobian of their sum."""
    influence = np.linalg.solve(hessian, scores.T)
    return influence @ influence.T


def simulated_p_value(statistic: float, draws: Iterable[float], enough: int = 20) -> tuple[float, int]:
    """The p-value of a statistic that rejects when large, and how many of the `draws` under the null it took.

    It stops reading once `enough` draws have reached the statistic, so a large p-value costs few draws. It holds its
    size exactly if the statistic is exchangeable with them (Besag and Clifford 1991).
    """
    reached = count = 0
    for count, draw in enumerate(draws, 1):
        reached += not draw < statistic * (1 - 1e-9 * np.sign(statistic))  # A tie or a NaN is no evidence.
        if reached == enough:
            return reached / count, count
    return (reached + 1) / (count + 1), count
