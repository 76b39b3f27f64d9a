"""What the laws with a density share: their maximum likelihood, its standard errors, and the way to residuals."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import scipy

import volbench as vb
from volbench import numerics

#: Each day's log density of the shocks, and its (days, k) gradient over the law's parameters.
Terms = tuple[np.ndarray, np.ndarray]
#: A day whose shocks have a lower mean square counts as one with this. With many assets the density has so sharp a
#: peak that one day of stale prices would otherwise decide the estimates, and the log score.
QUIETEST = 1e-4
# In log-likelihood. It leaves an estimate within about a twentieth of its standard error.
_TOLERANCE = 1e-3


class StandardizedLaw(numerics.StagedLaw):
    """A law of the shocks R^(-1/2) D^-1 e, for H = DRD."""

    work = 15.0

    @abstractmethod
    def terms(self, shocks: np.ndarray) -> Terms:
        """Those of (days, n) shocks."""

    @abstractmethod
    def _sum_law(self, loadings: np.ndarray, sigma: np.ndarray) -> vb.PortfolioLaw:
        """That of the (days,) sigma times the shocks' sum under (days, n) loadings of length 1."""

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> vb.PortfolioLaw:
        loadings = numerics.standardize(covariances, np.einsum("tij,tj->ti", covariances, weights))
        sigma = np.linalg.norm(loadings, axis=1)
        return self._sum_law(loadings / sigma[:, None], sigma)

    def log_density(self, covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        log_dets, _ = numerics.gaussian_terms(covariances, residuals)
        return self.terms(numerics.standardize(covariances, residuals))[0] - log_dets / 2

    def scale_shocks(self, covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        return numerics.unstandardize(covariances, shocks)


def log_student_scale(nu: float, p: Any) -> Any:
    """log E s^p for the scale s that turns a normal variable into Student's of unit variance, where Re p < nu."""
    return p / 2 * np.log(nu / 2 - 1) + scipy.special.loggamma((nu - p) / 2) - scipy.special.loggamma(nu / 2)


class Parametric(vb.Shocks):
    """A law whose `estimates` maximise the likelihood of the window's shocks."""

    #: By parameter, the power of it in which the likelihood is near a parabola, if that is not 1.
    _powers: ClassVar[Mapping[str, float]] = {}
    _skewed: ClassVar[bool] = False

    @abstractmethod
    def _terms(self, fit: vb.Fit, window: vb.ShockWindow, shocks: np.ndarray) -> Terms:
        """The gradient is over the numbers in `fit.params`, in order."""

    def _shocks(self, window: vb.ShockWindow) -> np.ndarray:
        return window.standardized

    def _start(self, window: vb.ShockWindow) -> vb.Fit:
        return vb.Fit({name: float(parameter.start) for name, parameter in self.estimates.items()})

    def _bounds(self, name: str, n: int) -> tuple[float, float]:
        return self.estimates[name].lower, self.estimates[name].upper

    def fit(self, window: vb.ShockWindow) -> vb.Fit:
        start, shocks = self._start(window), self._shocks(window)
        names, first = _numbers(start)
        keys = [name.partition("[")[0] for name in names]
        powers = np.array([self._powers.get(key, 1.0) for key in keys])
        bounds = np.array([self._bounds(key, window.residuals.shape[1]) for key in keys]).T
        lower, upper = np.sort(bounds**powers, axis=0)

        @lru_cache(1)
        def terms(*x: float) -> Terms:
            values = np.power(x, 1 / powers)
            densities, scores = self._terms(_at(start, values), window, shocks)
            return densities, scores * (values / (powers * x))

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            densities, scores = terms(*x)
            return -densities.sum(), -scores.sum(axis=0)

        scores = terms(*(origin := np.clip(first**powers, lower, upper)))[1]
        curvature = scores.T @ scores + np.eye(len(origin))
        best = numerics.minimize(loss, [origin], lower, upper, curvature=curvature, tolerance=_TOLERANCE, confirm=False)
        values, held = best.x ** (1 / powers), (best.x == lower) | (best.x == upper)
        values = np.where(held, np.where(np.isclose(values, bounds[0]), *bounds), values)  # Free of rounding.
        bound = [name for name, on_bound in zip(names, held, strict=True) if on_bound]
        status = numerics.fit_status([] if best.converged else [f"the law {self.name}"], bound)
        return vb.Fit(_at(start, values).params, state=start.state, **status)

    def log_density(self, fit: vb.Fit, window: vb.ShockWindow) -> np.ndarray:
        return self._terms(fit, window, self._shocks(window))[0] - window.log_dets / 2

    def standard_errors(self, fit: vb.Fit, window: vb.ShockWindow) -> Mapping[str, float | str]:
        """The sandwich. It allows for the first stage through the shocks' scale and, for a skew, their means."""
        (names, values), shocks, (days, n) = _numbers(fit), self._shocks(window), window.residuals.shape

        def total(values: np.ndarray = values, shocks: np.ndarray = shocks) -> np.ndarray:
            return self._terms(_at(fit, values), window, shocks)[1].sum(axis=0)

        scores, hessian = self._terms(fit, window, shocks)[1], numerics.jacobian(total, values, 1e-3 * values)
        by_scale = numerics.jacobian(lambda x: total(shocks=shocks * np.exp(-x / 2)), np.zeros(1), 1e-2)
        scores = scores + np.outer(window.distances / n, by_scale) / days
        if self._skewed:
            scores += shocks @ numerics.jacobian(lambda x: total(shocks=shocks - x), np.zeros(n), 1e-2).T / days
        pairs = zip(names, values, strict=True)
        inside = np.array([value not in self._bounds(name.partition("[")[0], n) for name, value in pairs])
        free, reasons = numerics.identified(-(hessian + hessian.T) / 2 * np.outer(values, values), inside)
        covariance = numerics.sandwich((scores - scores.mean(axis=0))[:, free], hessian[np.ix_(free, free)])
        errors = dict(zip(np.flatnonzero(free).tolist(), np.sqrt(covariance.diagonal()).tolist(), strict=True))
        return {name: errors.get(i) or reasons.get(i, "on a boundary") for i, name in enumerate(names)}


def _numbers(fit: vb.Fit) -> tuple[list[str], np.ndarray]:
    """The parameters' names, as the host shows them, and their values."""
    names = [
        f"{key}[{i}]" if np.ndim(value) else key for key, value in fit.params.items() for i in range(np.size(value))
    ]
    return names, np.hstack(list(fit.params.values()))


def _at(fit: vb.Fit, values: np.ndarray) -> vb.Fit:
    params, place = {}, 0
    for key, value in fit.params.items():
        params[key] = values[place : place + len(value)] if np.ndim(value) else float(values[place])
        place += np.size(value)
    return vb.Fit(params, state=fit.state)
