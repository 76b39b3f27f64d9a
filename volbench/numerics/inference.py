"""Robust standard errors."""

from collections.abc import Callable

import numpy as np


def jacobian(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, steps: np.ndarray | float) -> np.ndarray:
    """Central differences of a vector function: entry (i, j) is the derivative of output i over x[j]."""
    shifts = np.diag(steps + np.zeros(len(x)))
    return np.column_stack([(function(x + shift) - function(x - shift)) / (2 * shift.sum()) for shift in shifts])


def sandwich(scores: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """The covariance of a quasi maximum likelihood estimate, from (days, k) scores and the Jacobian of their sum."""
    influence = np.linalg.solve(hessian, scores.T)
    return influence @ influence.T
