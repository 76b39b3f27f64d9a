"""What every portfolio law does with its arguments."""

import numpy as np


def checked(probabilities: np.ndarray) -> np.ndarray:
    """The probabilities as a vector of floats."""
    p = np.array(probabilities, dtype=float, ndmin=1)
    if p.ndim != 1 or not ((p > 0) & (p < 1)).all():
        raise ValueError(f"Probabilities must be a vector of numbers strictly between 0 and 1, not {p}.")
    return p


def volatility(covariances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each day's sqrt(w'Hw)."""
    return np.sqrt(np.einsum("ti,ti->t", weights, (covariances @ weights[:, :, None])[:, :, 0]))
