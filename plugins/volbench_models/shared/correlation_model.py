"""Two-stage models whose correlations maximise a `Likelihood`."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.shared.likelihood import Likelihood, estimate
from volbench_models.shared.uncertainty import uncertainty


class CorrelationModel(vb.TwoStage):
    """A subclass gives the second stage: its likelihood, its filter and the names of its parameters."""

    chain_days = 250

    @abstractmethod
    def second_stage(self, z: np.ndarray, weights: np.ndarray | None = None) -> Likelihood:
        """The likelihood of the correlations."""

    @abstractmethod
    def scaled_correlations(self, fit: vb.Fit, z: np.ndarray, volatilities: np.ndarray) -> Iterator[np.ndarray]: ...

    @abstractmethod
    def named(self, params: Mapping[str, Any]) -> dict[str, float]:
        """The second stage's parameters by name."""

    def fit_correlations(self, z: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        likelihood = self.second_stage(z)
        fit = estimate(likelihood, start, self.named)
        return replace(fit, n_moments=likelihood.n * (likelihood.n - 1) // 2 * likelihood.targeted)

    def correlations(self, fit: vb.Fit, z: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self.scaled_correlations(fit, z, np.ones((len(z) + 1, z.shape[1])))))

    def correlation_parameters(self, fit: vb.Fit) -> dict[str, float]:
        return self.named(fit.params)

    def correlation_uncertainty(self, fit: vb.Fit, z: np.ndarray, first: numerics.FirstStage) -> vb.Uncertainty:
        return uncertainty(self.second_stage, z, fit, self.named, first)


def unit_diagonal(matrices: np.ndarray) -> np.ndarray:
    """(..., n, n) matrices scaled to correlations."""
    roots = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return matrices / (roots[..., :, None] * roots[..., None, :])
