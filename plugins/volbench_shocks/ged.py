"""The generalised error distribution of a vector: Gomez, Gomez-Villegas and Marin (1998), power exponential."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_shocks import mellin
from volbench_shocks.parametric import QUIETEST, Parametric, Terms

# Where only some assets are scored, the others are integrated out at these logs of their distance.
_LOG_DISTANCES = np.arange(-60, 25, 0.05)


class Ged(Parametric):
    """Generalised error shocks: the log density falls as sqrt(e'H^-1 e) to the power `shape`. 2 is the normal law."""

    name = "ged"
    revision = 1
    estimates: ClassVar[Mapping[str, vb.Parameter]] = {"shape": vb.Parameter(1.3, 0.002, 10)}

    def _shocks(self, window: vb.ShockWindow) -> np.ndarray:
        return np.sqrt(window.distances)

    def _bounds(self, name: str, n: int) -> tuple[float, float]:
        # At the lower bound the kurtosis is about 25. Below it, stale prices would shrink VaR toward zero.
        return 2 / (n + 3), self.estimates[name].upper

    def _start(self, window: vb.ShockWindow) -> vb.Fit:
        # The variance of log e'H^-1 e is near 4 / (n shape).
        spread = np.var(np.log(window.distances + 0.1 * window.distances.mean())) + 1e-3
        return vb.Fit({"shape": min(4 / (window.residuals.shape[1] * spread), 1.3)})

    def _terms(self, fit: vb.Fit, window: vb.ShockWindow, shocks: np.ndarray) -> Terms:
        return self.law(fit, window).terms(shocks)

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> "GedLaw":
        return GedLaw(fit.params["shape"], window.residuals.shape[1])


class GedLaw(numerics.StagedLaw):
    """The shocks of n assets point anywhere, and their length is a scale times Gamma(n / shape)^(1 / shape)."""

    elliptical = True

    def __init__(self, shape: float, n: int) -> None:
        self.shape, self.n = shape, n
        self._log_scale = (np.log(n) - self._log_gamma_moment(2)) / 2

    def _log_gamma_moment(self, p: Any) -> Any:
        return scipy.special.loggamma((self.n + p) / self.shape) - scipy.special.loggamma(self.n / self.shape)

    def _moment(self, p: Any) -> Any:
        """E |z|^p for the shock z of any portfolio, which is the length times one coordinate of the direction."""
        log_gamma, n = scipy.special.loggamma, self.n
        coordinate = log_gamma((1 + p) / 2) - log_gamma(0.5) + log_gamma(n / 2) - log_gamma((n + p) / 2)
        return np.exp(p * self._log_scale + self._log_gamma_moment(p) + coordinate)

    def terms(self, lengths: np.ndarray) -> Terms:
        shape, n, digamma = self.shape, self.n, scipy.special.digamma
        logs = np.log(np.maximum(lengths, np.sqrt(n * QUIETEST) if n > 1 else 1e-300)) - self._log_scale
        powers = np.exp(shape * logs)
        peak = scipy.special.gammaln(1 + n / 2) - scipy.special.gammaln(1 + n / shape)
        peak -= n * (self._log_scale + np.log(np.pi) / 2)
        of_scale = ((n + 2) * digamma((n + 2) / shape) - n * digamma(n / shape)) / (2 * shape**2)
        scores = n * digamma(1 + n / shape) / shape**2 - powers * logs + (shape * powers - n) * of_scale
        return peak - powers, scores[:, None]

    def log_density(self, covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        log_dets, distances = numerics.gaussian_terms(covariances, residuals)
        if not (others := self.n - residuals.shape[1]):
            return self.terms(np.sqrt(distances))[0] - log_dets / 2
        shells = others / 2 * (_LOG_DISTANCES + np.log(np.pi)) - scipy.special.gammaln(others / 2)
        inner = [self.terms(np.sqrt(distance + np.exp(_LOG_DISTANCES)))[0] + shells for distance in distances]
        return scipy.special.logsumexp(inner, axis=1) + np.log(np.diff(_LOG_DISTANCES[:2])) - log_dets / 2

    @cached_property
    def _transforms(self) -> np.ndarray:
        return np.tile(self._moment(mellin.POWERS) / 2, (2, 1, 1))

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> vb.PortfolioLaw:
        sigma = np.sqrt(np.einsum("ti,tij,tj->t", weights, covariances, weights))
        return mellin.law_of(self._transforms, sigma, np.array([self._moment(4)]))

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        # By inversion, so that a small change of shape changes the draws little.
        normal, gammas = rng.standard_normal((n, paths)), scipy.special.gammaincinv(n / self.shape, rng.random(paths))
        return (normal * np.exp(self._log_scale + np.log(gammas) / self.shape) / np.linalg.norm(normal, axis=0)).T

    def scale_shocks(self, covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        return numerics.NormalShocks().scale_shocks(covariances, shocks)
