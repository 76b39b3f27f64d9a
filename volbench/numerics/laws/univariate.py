"""Laws of one shock, with mean 0 and variance 1. Their methods work on each entry of an array of any shape.

arch has both, its skewed t under Hansen's parameters, but importing it takes over a second in every worker.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import scipy

from volbench.api.parameter import Parameter


class SkewStudent:
    """Fernandez and Steel's (1998) skewed t, standardised as by Lambert and Laurent (2001): rugarch's `sstd`.

    nu: the degrees of freedom, above 2.
    xi: the skew, above 0. Student's law is stretched by xi above its mode and by 1 / xi below, so 1 is symmetric and
        less has the longer tail on the left.

    >>> import numpy as np, volbench as vb
    >>> vb.numerics.SkewStudent(nu=5, xi=0.8).quantile(np.array([0.01, 0.99])).round(2)
    array([-2.97,  2.18])
    """

    #: The starts and bounds of its arguments.
    estimates: ClassVar[Mapping[str, Parameter]] = {"nu": Parameter(8, 3, 500), "xi": Parameter(1, 0.2, 5)}

    def __init__(self, nu: float, xi: float = 1.0) -> None:
        if not (2 < nu < math.inf and 0 < xi < math.inf):
            raise ValueError(f"A skewed t needs a finite nu above 2 and a finite xi above 0, not {nu} and {xi}.")
        self.nu, self.xi = float(nu), float(xi)
        self._mean = self._moment(1)
        self._deviation = math.sqrt(self._moment(2) - self._mean**2)
        self._left_mass, self._unit = 1 / (1 + xi**2), math.sqrt((nu - 2) / nu)

    @property
    def kurtosis(self) -> float:
        """Infinite unless nu is above 4."""
        if self.nu <= 4:
            return math.inf
        mean, second, third, fourth = map(self._moment, (1, 2, 3, 4))
        return (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / self._deviation**4

    def mirrored(self) -> "SkewStudent":
        """The law of minus the shock, whose lower tail gives this one's upper tail without rounding."""
        return SkewStudent(self.nu, 1 / self.xi)

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """The log density at the shocks `z`."""
        nu, (x, _) = self.nu, self._unskewed(z)
        peak = 2 * self._deviation / ((self.xi + 1 / self.xi) * scipy.special.beta(0.5, nu / 2) * math.sqrt(nu - 2))
        return math.log(peak) - (nu + 1) / 2 * np.log1p(x * x / (nu - 2))

    def slope(self, z: np.ndarray) -> np.ndarray:
        """The derivative of the log density at the shocks `z`."""
        x, stretch = self._unskewed(z)
        return -(self.nu + 1) * x / (self.nu - 2 + x * x) * self._deviation / stretch

    def cdf(self, z: np.ndarray) -> np.ndarray:
        """The probability of a shock of at most `z`."""
        x, _ = self._unskewed(z)
        beyond = 2 * scipy.special.stdtr(self.nu, -np.abs(x) / self._unit)
        return np.where(x < 0, self._left_mass * beyond, 1 - (1 - self._left_mass) * beyond)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        """The shocks below which lie the probabilities `p`."""
        left = p < self._left_mass
        beyond = np.where(left, p / self._left_mass, (1 - p) / (1 - self._left_mass))
        x = self._unit * scipy.special.stdtrit(self.nu, beyond / 2)
        return (x * np.where(left, 1 / self.xi, -self.xi) - self._mean) / self._deviation

    def _unskewed(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Student variable of unit variance behind each shock, and the stretch on its side."""
        skewed = self._mean + self._deviation * z
        stretch = np.where(skewed < 0, 1 / self.xi, self.xi)
        return skewed / stretch, stretch

    def _moment(self, k: int) -> float:
        """About the mode, before the law is standardised."""
        nu, xi = self.nu, self.xi
        gammas = math.lgamma((k + 1) / 2) - math.lgamma(0.5) + math.lgamma((nu - k) / 2) - math.lgamma(nu / 2)
        return (nu - 2) ** (k / 2) * math.exp(gammas) * (xi ** (k + 1) - (-1 / xi) ** (k + 1)) / (xi + 1 / xi)


class Ged:
    """The generalised error distribution, whose log density falls as |z| to the power `shape`.

    shape: above 0. 2 is the normal law, 1 Laplace's, and less has heavier tails.

    >>> import numpy as np, volbench as vb
    >>> vb.numerics.Ged(shape=1).quantile(np.array([0.01, 0.99])).round(2)
    array([-2.77,  2.77])
    """

    #: The start and bounds of its argument.
    estimates: ClassVar[Mapping[str, Parameter]] = {"shape": Parameter(1.5, 0.5, 10)}

    def __init__(self, shape: float) -> None:
        if not 0 < shape < math.inf:
            raise ValueError(f"A generalised error distribution needs a finite shape above 0, not {shape}.")
        self.shape = float(shape)
        self._scale = math.exp((math.lgamma(1 / shape) - math.lgamma(3 / shape)) / 2)

    @property
    def kurtosis(self) -> float:
        """3 for a shape of 2."""
        return self._scale**4 * math.exp(math.lgamma(5 / self.shape) - math.lgamma(1 / self.shape))

    def mirrored(self) -> "Ged":
        """The law of minus the shock, which is the same."""
        return self

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """The log density at the shocks `z`."""
        return -math.log(2 * self._scale) - math.lgamma(1 + 1 / self.shape) - np.abs(z / self._scale) ** self.shape

    def slope(self, z: np.ndarray) -> np.ndarray:
        """The derivative of the log density at the shocks `z`, and 0 at its peak."""
        return -self.shape * np.abs(z / self._scale) ** self.shape / np.where(z == 0, 1, z)

    def cdf(self, z: np.ndarray) -> np.ndarray:
        """The probability of a shock of at most `z`."""
        return scipy.stats.gennorm.sf(-z, self.shape, scale=self._scale)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        """The shocks below which lie the probabilities `p`."""
        return -scipy.stats.gennorm.isf(p, self.shape, scale=self._scale)
