"""Normal and Student t shocks. Every portfolio's return is then its volatility times one symmetric variable z."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
import scipy

from volbench.api.law import PortfolioLaw, ShockLaw
from volbench.numerics.kernels.gaussian import gaussian_terms
from volbench.numerics.laws.arguments import checked, volatility
from volbench.numerics.laws.density import log_density
from volbench.numerics.laws.roots import correlated
from volbench.numerics.laws.staged import StagedLaw

# No run draws a normal number beyond these. Between them, straight lines give a t law's scale to four digits.
_NORMAL_SCORES = np.linspace(-8, 8, 513)


class UnitLaw(ShockLaw):
    """The law of z, which has mean 0 and variance 1."""

    elliptical = True
    _kurtosis: float

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> PortfolioLaw:
        return _Scaled(self, volatility(covariances, weights))

    @abstractmethod
    def _cdf(self, z: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _quantile(self, p: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _shortfall(self, p: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _surprise_root(self, p: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _surprise_shortfall(self, p: np.ndarray) -> np.ndarray: ...


class _Elliptical(UnitLaw, StagedLaw):
    def scale_shocks(self, covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        return correlated(covariances, shocks)

    def _shortfall(self, p: np.ndarray) -> np.ndarray:
        return self._mean_below(self._quantile(p)) / p

    @abstractmethod
    def _pdf(self, z: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _mean_below(self, z: np.ndarray) -> np.ndarray:
        """The integral of x pdf(x) up to z."""

    @abstractmethod
    def _share_above(self, k: int, square: np.ndarray) -> np.ndarray:
        """The share of E z^2k that comes from z^2 > square."""

    def _surprise_root(self, p: np.ndarray) -> np.ndarray:
        """The p-quantile r of |z^2 - 1|."""
        root = self._quantile((1 - p) / 2) ** 2 - 1
        inner = root < 1
        if inner.any():
            # Below 1 the returns near zero are surprises too: solve P(u < |z| < sqrt(2 - u^2)) = p for u^2 = 1 - r.
            # Newton's method is kept inside a bracket.
            target = p[inner]
            u, low, high = np.zeros_like(target), np.zeros_like(target), np.ones_like(target)
            for _ in range(60):
                outer = np.sqrt(2 - u * u)
                excess = 2 * (self._cdf(outer) - self._cdf(u)) - target
                if np.abs(excess).max() < 1e-14:
                    break
                low, high = np.where(excess > 0, u, low), np.where(excess > 0, high, u)
                u = u + excess / (2 * (self._pdf(u) + self._pdf(outer) * u / outer))
                u = np.where((low <= u) & (u <= high), u, (low + high) / 2)
            root[inner] = 1 - u * u
        return root

    def _surprise_shortfall(self, p: np.ndarray) -> np.ndarray:
        if math.isinf(self._kurtosis):
            return np.full(len(p), math.inf)
        root = self._surprise_root(p)
        edges = np.array([1 + root, np.maximum(1 - root, 0)])
        above = self._kurtosis * self._share_above(2, edges) - 2 * self._share_above(1, edges)
        above += self._share_above(0, edges)
        return (above[0] + (self._kurtosis - 1 - above[1])) / (1 - p)


class NormalShocks(_Elliptical):
    """Multivariate normal shocks.

    >>> import numpy as np, volbench as vb
    >>> law = vb.numerics.NormalShocks().portfolio(np.eye(2)[None], np.array([[0.6, 0.8]]))
    >>> law.quantile(np.array([0.01])).round(3), law.shortfall(np.array([0.01])).round(3)
    (array([[-2.326]]), array([[-2.665]]))
    """

    _kurtosis = 3.0

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((n, paths)).T

    def log_density(self, covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        return log_density(*gaussian_terms(covariances, residuals), residuals.shape[1])

    def _pdf(self, z: np.ndarray) -> np.ndarray:
        return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    def _cdf(self, z: np.ndarray) -> np.ndarray:
        return scipy.special.ndtr(z)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return scipy.special.ndtri(p)

    def _mean_below(self, z: np.ndarray) -> np.ndarray:
        return -self._pdf(z)

    def _share_above(self, k: int, square: np.ndarray) -> np.ndarray:
        return scipy.special.gammaincc(k + 0.5, square / 2)


class StudentShocks(_Elliptical):
    """Multivariate t shocks with `nu` > 2 degrees of freedom, scaled to unit variance.

    >>> import numpy as np, volbench as vb
    >>> law = vb.numerics.StudentShocks(nu=5).portfolio(np.eye(2)[None], np.array([[0.6, 0.8]]))
    >>> law.quantile(np.array([0.01])).round(3), law.kurtosis()
    (array([[-2.606]]), array([9.]))
    """

    def __init__(self, nu: float) -> None:
        if not 2 < nu < math.inf:
            raise ValueError(f"A t law has a variance only for a finite nu above 2, not for {nu}.")
        self.nu = float(nu)
        self._scale = math.sqrt((nu - 2) / nu)
        self._kurtosis = 3 + 6 / (nu - 4) if nu > 4 else math.inf
        self._peak = 1 / (scipy.special.beta(0.5, nu / 2) * math.sqrt(nu - 2))

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        # By inversion: `rng.chisquare` rejects some draws, so after a small change of nu all later ones would differ.
        normal, logs = rng.standard_normal((n + 1, paths)), self._log_scales
        places = (normal[0] - _NORMAL_SCORES[0]) / (_NORMAL_SCORES[1] - _NORMAL_SCORES[0])
        below = places.astype(int).clip(0, len(logs) - 2)
        normal[1:] *= np.exp(logs[below] + (places - below) * np.diff(logs)[below])
        return normal[1:].T

    def log_density(self, covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        return log_density(*gaussian_terms(covariances, residuals), residuals.shape[1], self.nu)

    @cached_property
    def _log_scales(self) -> np.ndarray:
        """The quantiles of log sqrt((nu - 2) / chi-square) that match the normal scores."""
        chi_squares = 2 * scipy.special.gammaincinv(self.nu / 2, scipy.special.ndtr(-_NORMAL_SCORES))
        return np.log((self.nu - 2) / chi_squares) / 2

    def _pdf(self, z: np.ndarray) -> np.ndarray:
        return self._peak * np.exp(-(self.nu + 1) / 2 * np.log1p(z * z / (self.nu - 2)))

    def _cdf(self, z: np.ndarray) -> np.ndarray:
        return scipy.special.stdtr(self.nu, z / self._scale)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self._scale * scipy.special.stdtrit(self.nu, p)

    def _mean_below(self, z: np.ndarray) -> np.ndarray:
        return -self._pdf(z) * (self.nu - 2 + z * z) / (self.nu - 1)

    def _share_above(self, k: int, square: np.ndarray) -> np.ndarray:
        # z^2 / (nu - 2) is beta prime (1/2, nu/2), and weighting by z^2k shifts both shapes by k.
        return scipy.special.betainc(self.nu / 2 - k, k + 0.5, 1 / (1 + square / (self.nu - 2)))


class _Scaled(PortfolioLaw):
    def __init__(self, z: UnitLaw, sigma: np.ndarray) -> None:
        self._z, self._sigma = z, sigma

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return self._sigma[:, None] * self._z._quantile(checked(probabilities))

    def shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return self._sigma[:, None] * self._z._shortfall(checked(probabilities))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return self._z._cdf(values / self._sigma)

    def kurtosis(self) -> np.ndarray:
        return np.full(len(self._sigma), self._z._kurtosis)

    def surprise_quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return self._every_day(self._z._surprise_root(checked(probabilities)) ** 2)

    def surprise_shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return self._every_day(self._z._surprise_shortfall(checked(probabilities)))

    def _every_day(self, row: np.ndarray) -> np.ndarray:
        return row[None].repeat(len(self._sigma), axis=0)
