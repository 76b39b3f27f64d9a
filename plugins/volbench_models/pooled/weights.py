"""The weights in a sum of matrices under which given rows are most likely."""

import numpy as np
import scipy

# The prior's precision: it holds each weight to within about 0.25, unless the rows say otherwise.
_RIDGE = 16.0
# The search ends when a step would add less than this to the log-likelihood of all the rows, for each asset.
_TOLERANCE, _MOST_STEPS = 0.002, 50


def likeliest_weights(
    parts: np.ndarray, rows: np.ndarray, prior: np.ndarray, lowest: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """The k weights of (groups, k, n, n) `parts`, whose sum is the covariance of each group's (groups, n, m) `rows`.

    Newton's steps with the average information (Gilmour, Thompson and Cullis 1995) invert each sum once.
    """
    groups, k, n, _ = parts.shape
    flat, m = parts.reshape(groups, k, n * n), rows.shape[2]

    def judged(weights: np.ndarray) -> tuple[float, np.ndarray]:
        log_det, inverses = _inverted((weights @ flat).reshape(groups, n, n))
        return (m * log_det + np.sum(rows * (inverses @ rows)) + _RIDGE * np.sum((weights - prior) ** 2)) / 2, inverses

    tolerance = _TOLERANCE * n
    weights, (loss, inverses) = start, judged(start)
    for _ in range(_MOST_STEPS):
        solved = inverses @ rows
        moved = parts @ solved[:, None]
        traces = (flat @ inverses.reshape(groups, n * n, 1)).sum(axis=(0, 2))
        slope = (m * traces - np.einsum("gkim,gim->k", moved, solved)) / 2 + _RIDGE * (weights - prior)
        left, right = (x.swapaxes(0, 1).reshape(k, -1) for x in (moved, inverses[:, None] @ moved))
        root = np.linalg.cholesky((left @ right.T + right @ left.T) / 4 + _RIDGE * np.eye(k)).T
        aim = root @ (weights - lowest) - np.linalg.solve(root.T, slope)
        step = lowest + scipy.optimize.nnls(root, aim)[0] - weights
        while (gain := -slope @ step / 2) > tolerance:
            if (trial := judged(weights + step))[0] < loss:
                weights, (loss, inverses) = weights + step, trial
                break
            step /= 2
        if gain <= tolerance:
            break
    return weights


def _inverted(matrices: np.ndarray) -> tuple[float, np.ndarray]:
    """The sum of the log determinants, which is infinite unless all are positive definite, and the inverses."""
    log_det, halves = 0.0, np.empty_like(matrices)
    for matrix, half in zip(matrices, halves, strict=True):
        factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True)
        if failed:
            return np.inf, matrices
        log_det += 2 * np.log(factor.diagonal()).sum()
        half[:] = scipy.linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
    return log_det, halves + np.triu(halves, 1).swapaxes(1, 2)
