"""Samples from a fitted model, for any model: they need only its filter."""

from dataclasses import replace

import numpy as np

from volbench import numerics
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.history import History
from volbench.inference.fixed_point import settle
from volbench.numerics.laws.roots import correlated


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
        factors = ((rows, np.linalg.cholesky(self._in_order(block))) for rows, block in estimate.blocks())
        parts = [np.linalg.solve(factor, ordered[rows])[..., 0] for rows, factor in factors]
        shocks = np.concatenate(parts)
        shocks -= shocks.mean(axis=0)
        self._shocks = shocks @ numerics.symmetric_root((shocks.T @ shocks / len(shocks))[None], inverse=True)[0]

    def sample(self, random: np.random.Generator) -> History:
        """A sample as long as the data, with a mean of zero."""
        sample = self._estimate.run.history
        shocks = self._shocks[random.integers(len(self._shocks), size=len(sample.values))]
        return replace(sample, values=self.path(shocks[:, np.argsort(self._order)]))

    def path(self, shocks: np.ndarray) -> np.ndarray:
        """The residuals that these (days, n) shocks bring about."""
        estimate, ordered, restored = self._estimate, shocks[:, self._order], np.argsort(self._order)

        def scale(covariances: np.ndarray) -> np.ndarray:
            return correlated(self._in_order(covariances), ordered).take(restored, axis=1)

        return settle(estimate.run, estimate.fit, shocks[:0], shocks * estimate.residuals.std(axis=0), scale)

    def _in_order(self, covariances: np.ndarray) -> np.ndarray:
        return covariances[:, self._order[:, None], self._order]
