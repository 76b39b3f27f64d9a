"""Samples from a fitted model, for any model: they need only its filter."""

from dataclasses import replace

import numpy as np

from volbench import numerics
from volbench.api.notes import collect_notes
from volbench.engine.fitting import contract
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.history import History

# A path has settled when no return moves by more than this many of its standard deviations.
_SETTLED = 2e-3
_MOST_PASSES = 500


class Resampler:
    """Drives the estimate's recursion with whole rows of its own standardised residuals, drawn with replacement.

    The rows keep the data's tails and skewness. They are given mean zero and unit covariance, so the model is true of
    every sample, whether or not it is of the data.
    """

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, squares = estimate, np.square(estimate.residuals)
        # A Cholesky factor depends on the order of the assets, so take an order that no user chooses: by kurtosis.
        self._order = np.argsort(np.square(squares / squares.mean(axis=0)).mean(axis=0))
        ordered = estimate.residuals[:, self._order, None]
        parts = [np.linalg.solve(self._factors(block), ordered[rows])[..., 0] for rows, block in estimate.blocks()]
        shocks = np.concatenate(parts)
        shocks -= shocks.mean(axis=0)
        self._shocks = shocks @ numerics.symmetric_root((shocks.T @ shocks / len(shocks))[None], inverse=True)[0]

    def sample(self, random: np.random.Generator) -> History:
        """A sample as long as the data, with a mean of zero."""
        sample = self._estimate.run.history
        shocks = self._shocks[random.integers(len(self._shocks), size=len(sample.values))]
        return replace(sample, values=self.path(shocks[:, np.argsort(self._order)]))

    def path(self, shocks: np.ndarray) -> np.ndarray:
        """The residuals that these (days, n) shocks bring about.

        A filter cannot be stepped a day at a time, so the whole path is filtered and rescaled until it stands still.
        Each pass makes at least one more day exact, and a model that forgets needs a few dozen.
        """
        run, fit = self._estimate.run, self._estimate.fit
        path, ordered = shocks * self._estimate.residuals.std(axis=0), shocks[:, self._order]
        for _ in range(_MOST_PASSES):
            moved, deviations = np.empty((2, *path.shape))
            with collect_notes():
                for first, block in contract.covariance_blocks(run, fit, path):
                    days = block[: len(path) - first]
                    rows = slice(first, first + len(days))
                    moved[rows, self._order] = np.einsum("tij,tj->ti", self._factors(days), ordered[rows])
                    deviations[rows] = np.sqrt(np.einsum("tii->ti", days))
            if not np.isfinite(moved).all():
                raise FloatingPointError("a simulated path exploded")
            if (np.abs(moved - path) <= _SETTLED * deviations).all():
                return moved
            path = moved
        raise FloatingPointError(f"a simulated path did not settle in {_MOST_PASSES} passes of the filter")

    def _factors(self, covariances: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(covariances[:, self._order[:, None], self._order])
