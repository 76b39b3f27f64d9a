"""Realised covariances see only the trading hours. A rotation K X K' gives them the mean of the whole day's."""

import numpy as np

import volbench as vb
from volbench import numerics

# Up to this many assets, one product with the matrix of X -> K X K' beats two small products a day.
_OPERATOR_UP_TO = 14


def rotation(mean: np.ndarray, target: np.ndarray, source: str) -> np.ndarray:
    """K = target^(1/2) mean^(-1/2), with symmetric roots (Noureldin, Shephard and Sheppard 2012)."""
    roots = np.sqrt(mean.diagonal())
    if not roots.all() or np.linalg.eigvalsh(mean / np.outer(roots, roots))[0] < 1e-10:
        raise vb.InputError(
            f"over this window the mean of the input {source} is singular. Leave out an asset whose prices stand "
            "still in it, or repeat another's."
        )
    return numerics.symmetric_root(target[None])[0] @ numerics.symmetric_root(mean[None], inverse=True)[0]


def rotated(path: np.ndarray, by: np.ndarray) -> np.ndarray:
    """K X K' for each X of the (days, entries) `path` of lower triangles, where K is `by`.

    Each day is rotated alone, so that not even its rounding depends on how many days follow it.
    """
    return numerics.Entries.lower(len(by)).pack(by @ numerics.covariance_path(path) @ by.T)


def rotated_together(path: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The same for a window, whose days are always the same ones. With few assets it is three times as fast."""
    return path @ numerics.quadratic_operator(by.T).T if len(by) <= _OPERATOR_UP_TO else rotated(path, by)
