"""The symmetric square root of positive definite matrices."""

import numpy as np


def symmetric_root(matrices: np.ndarray, *, inverse: bool = False) -> np.ndarray:
    """For (days, n, n) positive definite H, the symmetric H^(1/2), or its inverse."""
    values, vectors = np.linalg.eigh(matrices)
    # Rounding can take the least eigenvalue of a barely positive definite matrix below zero.
    roots = np.sqrt(np.maximum(values, np.finfo(float).eps * values[:, -1:]))
    return (vectors * (1 / roots if inverse else roots)[:, None, :]) @ vectors.swapaxes(1, 2)
