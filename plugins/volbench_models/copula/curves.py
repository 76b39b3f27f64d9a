"""Maps between shocks of different laws that have the same probability.

A t law's quantiles cost more than the rest of a likelihood, so a map is a cubic curve through a few of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from volbench import numerics

Univariate = numerics.SkewStudent | numerics.Ged
# Probabilities are held within 1e-9 of 0 and 1. Under a margin with thin tails a crash would have none at all.
_SCORES = np.linspace(-6, 6, 81)


class Curves(NamedTuple):
    """Hermite's curves with these `values` and `slopes` at rising `knots`, and flat beyond. All are (curves, knots)."""

    knots: np.ndarray
    values: np.ndarray
    slopes: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """At (count, n) points, each column on its own curve, or all on the only one."""
        columns = np.array(points.T, dtype=float, order="C")
        _interpolate(*self, columns.reshape(len(self.knots), -1))
        return columns.T

    @property
    def inverse(self) -> "Curves":
        return Curves(self.values, self.knots, 1 / self.slopes)

    def towards(self, other: "Curves") -> "Curves":
        """From this one's values to those of `other`, one curve with the same knots."""
        return Curves(self.values, np.tile(other.values, (len(self.values), 1)), other.slopes / self.slopes)


def from_normal(laws: Sequence[Univariate]) -> Curves:
    """From a normal score to the shock of each law."""
    probabilities, densities = scipy.special.ndtr(_SCORES), -(_SCORES**2 + np.log(2 * np.pi)) / 2
    values = np.array([law.quantile(probabilities) for law in laws])
    slopes = np.exp([densities - law.log_density(own) for law, own in zip(laws, values, strict=True)])
    return Curves(np.tile(_SCORES, (len(laws), 1)), values, slopes)


def copula_margin(nu: float | None) -> Univariate:
    """The law of each of a copula's own variables: Student's of unit variance, or with None the normal."""
    return numerics.Ged(2) if nu is None else numerics.SkewStudent(nu)


@numerics.kernel
def _interpolate(knots: np.ndarray, values: np.ndarray, slopes: np.ndarray, points: np.ndarray) -> None:
    """Each row of `points` is replaced by its curve's values."""
    cells = np.empty(points.shape[1], np.uint32)
    for i in range(len(points)):
        x, y, slope, own, left = knots[i], values[i], slopes[i], points[i], knots.shape[1] - 1
        for p in range(len(own)):
            cells[p] = 0
        while left > 1:  # All points are bisected side by side and without a branch, so that none waits for another.
            half = np.uint32(left // 2)
            for p in range(len(own)):
                cells[p] += half * np.uint32(x[cells[p] + half] <= own[p])
            left -= left // 2
        for p in range(len(own)):
            point, cell = own[p], cells[p]
            width, rise = x[cell + 1] - x[cell], y[cell + 1] - y[cell]
            t = (point - x[cell]) / width
            t = 0.0 if t < 0 else 1.0 if t > 1 else t
            bend = (1 - t) * (width * slope[cell] - rise) - t * (width * slope[cell + 1] - rise)
            own[p] = y[cell] + t * (rise + (1 - t) * bend)
