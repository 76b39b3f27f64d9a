"""BEKK's volatility impulse response (Hafner and Herwartz 2006).

    V[1] = A'(e e' - H)A + G'(u u' - E u u')G,    V[k + 1] = A'V[k]A + G'V[k]G / 2 + B'V[k]B

It is exact without G. With G the first step is exact under normal or Student shocks, and the half is that of the
persistence.
"""

import numpy as np


def impulse_response(matrices: np.ndarray, covariance: np.ndarray, residual: np.ndarray, steps: int) -> np.ndarray:
    """V[1] to V[steps], for the (terms, n, n) matrices A, G (if there are three terms) and B."""
    a, b = matrices[0], matrices[-1]
    g = matrices[1] if len(matrices) == 3 else np.zeros_like(a)
    negative = np.minimum(residual, 0)
    responses = np.empty((steps, *covariance.shape))
    responses[0] = a.T @ (np.outer(residual, residual) - covariance) @ a
    responses[0] += g.T @ (np.outer(negative, negative) - _negative_moment(covariance)) @ g
    for k in range(1, steps):
        last = responses[k - 1]
        responses[k] = a.T @ last @ a + g.T @ last @ g / 2 + b.T @ last @ b
    return responses


def _negative_moment(covariance: np.ndarray) -> np.ndarray:
    """E u u' for u = min(e, 0) and a normal e, or a mixture of normals that differ only in scale."""
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    rho = np.clip(covariance / scale, -1, 1)
    return scale * (rho * np.arccos(-rho) + np.sqrt(1 - rho**2)) / (2 * np.pi)
