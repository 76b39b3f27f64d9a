"""Hierarchical risk parity (López de Prado 2016)."""

from typing import Literal

import numpy as np
import scipy
from pydantic import Field

import volbench as vb
from volbench_portfolios.limited import Limited, among
from volbench_portfolios.limits import Limits


class Hrp(Limited):
    """Assets are ordered by a tree of their correlations, and wealth is split between halves of that order in turn.

    Each half gets a share in inverse proportion to the variance of its inverse-variance portfolio. The distance of two
    assets is sqrt((1 - correlation) / 2), and the tree's branches are turned so that neighbours are closest.

    >>> Hrp().weights(np.diag([1.0, 3.0]), None)
    array([0.75, 0.25])
    """

    name = "hrp"
    revision = 2
    linkage: Literal["single", "average", "complete", "ward"] = Field(
        default="single", description="How the tree measures the distance of two clusters."
    )

    def _within(
        self, limits: Limits, covariance: np.ndarray, places: np.ndarray, context: vb.TradeContext
    ) -> np.ndarray:
        covariance = among(covariance, places)
        weights, clusters = np.ones(len(places)), [self._order(covariance)]
        while clusters:
            if len(cluster := clusters.pop()) > 1:
                halves = cluster[: len(cluster) // 2], cluster[len(cluster) // 2 :]
                variances = [_variance(among(covariance, half)) for half in halves]
                for half, other in zip(halves, reversed(variances), strict=True):
                    weights[half] *= other / sum(variances)
                clusters += halves
        return limits.nearest(covariance, weights)

    def _order(self, covariance: np.ndarray) -> np.ndarray:
        if len(covariance) == 1:
            return np.arange(1)
        sigma, hierarchy = np.sqrt(np.diag(covariance)), scipy.cluster.hierarchy
        correlations = (covariance / np.outer(sigma, sigma))[np.triu_indices(len(sigma), 1)]
        distances = np.sqrt((1 - correlations.clip(max=1)) / 2)
        return hierarchy.leaves_list(hierarchy.linkage(distances, self.linkage, optimal_ordering=True))


def _variance(covariance: np.ndarray) -> float:
    """That of the weights in inverse proportion to the variances."""
    inverse = 1 / np.diag(covariance)
    return float(inverse @ covariance @ inverse / inverse.sum() ** 2)
