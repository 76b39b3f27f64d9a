"""The law of the whole vector under a copula. A day's covariance tells its volatilities and its copula."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

import volbench as vb
from volbench import numerics
from volbench_models.copula.curves import Univariate, copula_margin, from_normal
from volbench_models.copula.implied import ImpliedCorrelations
from volbench_models.copula.portfolio import Quadrature


class CopulaLaw(numerics.StagedLaw):
    """Shocks with the laws `margins`, under Student's copula with `nu` degrees of freedom, or with None the normal.

    The copula's own variables, x, have unit variances.
    """

    work = 3.0

    def __init__(self, margins: Sequence[Univariate], nu: float | None) -> None:
        self._margins, self._nu = margins, nu
        self.to_copula = from_normal(margins).towards(from_normal([copula_margin(nu)]))
        self.implied = ImpliedCorrelations(self.to_copula.inverse, nu)

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> vb.PortfolioLaw:
        volatilities, correlations = self._split(covariances)
        sigma = np.sqrt(np.einsum("ti,tij,tj->t", weights, covariances, weights))
        return self._quadrature.law(np.linalg.cholesky(correlations), weights * volatilities / sigma[:, None], sigma)

    def log_density(self, covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        volatilities, correlations = self._split(covariances)
        z = residuals / volatilities
        x = self.to_copula(z)
        joint = numerics.log_density(*numerics.gaussian_terms(correlations, x), x.shape[1], self._nu)
        own = np.column_stack([margin.log_density(column) for margin, column in zip(self._margins, z.T, strict=True)])
        return joint + (own - np.log(volatilities) - copula_margin(self._nu).log_density(x)).sum(axis=1)

    def marginal(self, places: np.ndarray) -> "CopulaLaw":
        return CopulaLaw([self._margins[i] for i in places], self._nu)

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        return self._elliptical.draw_shocks(paths, n, rng)

    def scale_shocks(self, covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        volatilities, correlations = self._split(covariances)
        return volatilities * self.to_copula.inverse(self._elliptical.scale_shocks(correlations, shocks))

    @cached_property
    def _elliptical(self) -> numerics.StagedLaw:
        return numerics.NormalShocks() if self._nu is None else numerics.StudentShocks(self._nu)

    @cached_property
    def _quadrature(self) -> Quadrature:
        return Quadrature(self.to_copula.inverse, np.array([margin.kurtosis for margin in self._margins]), self._nu)

    def _split(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The volatilities, and the copula's correlations."""
        volatilities = np.sqrt(np.einsum("tii->ti", covariances))
        return volatilities, self.implied.of_copula(covariances / volatilities[:, :, None] / volatilities[:, None, :])
