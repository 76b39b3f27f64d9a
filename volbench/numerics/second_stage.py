"""The uncertainty of a second stage, from its scores (Newey and McFadden 1994, theorem 6.1)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from volbench.api.fit import Fit, with_numbers
from volbench.numerics.first_stage import FirstStage
from volbench.numerics.inference import jacobian

# In units of each estimate's own precision, which suit any scale.
_STEP = 1e-3


def second_influence(
    scores: Callable[[Fit, np.ndarray], Any], fit: Fit, z: np.ndarray, first: FirstStage
) -> np.ndarray:
    """Each day's effect on the k numbers in `fit.params`, (days, k): by its own score, and by way of the `first`."""
    estimate = np.concatenate([np.ravel(value) for value in fit.params.values()]).astype(float)
    daily = np.array(scores(fit, z.copy()), dtype=float)
    if daily.shape != (len(z), len(estimate)):
        raise ValueError(f"correlation_scores has the shape {daily.shape}, not {(len(z), len(estimate))}")

    def total(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.sum(scores(replace(fit, params=with_numbers(fit.params, x)), rows), axis=0)

    hessian = jacobian(lambda x: total(x, z.copy()), estimate, _STEP / np.linalg.norm(daily, axis=0))
    daily += replace(first, means=None).effect(lambda rows: total(estimate, rows))
    return -np.linalg.solve(hessian, daily.T).T
