"""Paths of residuals from a model that has only a filter, which cannot be stepped a day at a time."""

from collections.abc import Callable

import numpy as np

from volbench.api.fit import Fit
from volbench.api.notes import collect_notes
from volbench.engine.fitting import contract
from volbench.engine.run import Run

# A path has settled when no return moves by more than this many of its standard deviations.
_SETTLED = 2e-3
_MOST_PASSES = 500

#: A path's (days, n) residuals, given their (days, n, n) covariances. Its shocks are the same at each call.
Scale = Callable[[np.ndarray], np.ndarray]


def settle(run: Run, fit: Fit, before: np.ndarray, guess: np.ndarray, scale: Scale) -> np.ndarray:
    """The (days, n) residuals, after those `before`, that `scale` gives back from their own covariances.

    The whole path is filtered and rescaled, from `guess` on, until it stands still. Each pass makes at least one more
    day exact, and a model that forgets needs a few dozen. Raises `FloatingPointError` if it finds no such path.
    """
    path = guess
    for _ in range(_MOST_PASSES):
        with collect_notes():
            covariances = contract.covariances_from(run, fit, np.vstack([before, path]), len(before))[:-1]
        moved, deviations = scale(covariances), np.sqrt(np.einsum("tii->ti", covariances))
        if not np.isfinite(moved).all():
            raise FloatingPointError("a simulated path exploded")
        if (np.abs(moved - path) <= _SETTLED * deviations).all():
            return moved
        path = moved
    raise FloatingPointError(f"a simulated path did not settle in {_MOST_PASSES} passes of the filter")
