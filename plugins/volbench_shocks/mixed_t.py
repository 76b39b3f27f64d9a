"""Independent Student shocks under one scale: an asset may jump alone, or all may have a wild day together."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy

import volbench as vb
from volbench import numerics
from volbench_shocks import mellin
from volbench_shocks.parametric import QUIETEST, Parametric, StandardizedLaw, Terms, log_student_scale

# Gauss and Hermite's rule, which is centred on each day's own peak: with many assets that is narrow.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2


class MixedStudent(Parametric):
    """Independent t shocks with `nu` degrees of freedom, times the root of one lognormal scale that all share.

    The scale has mean 1, and its log has the standard deviation `spread`.
    """

    name = "mixed-t"
    revision = 1
    estimates: ClassVar[Mapping[str, vb.Parameter]] = {
        "nu": vb.Parameter(6.0, 3, 500),
        "spread": vb.Parameter(0.45, 0.01, 1.5),
    }
    _powers: ClassVar[Mapping[str, float]] = {"nu": -1.0, "spread": 2.0}

    def _start(self, window: vb.ShockWindow) -> vb.Fit:
        """The logs of two shocks' squares share that of the scale, and nothing else."""
        logs, n = np.log(window.standardized**2 + 0.01), window.residuals.shape[1]
        if n == 1:
            return super()._start(window)
        # The floor under the squares takes about a quarter off that covariance.
        shared = (logs.sum(axis=1).var() - logs.var(axis=0).sum()) / (n * (n - 1)) / 0.75
        return vb.Fit({"nu": self.estimates["nu"].start, "spread": math.sqrt(max(shared, 0.05))})

    def _terms(self, fit: vb.Fit, window: vb.ShockWindow, shocks: np.ndarray) -> Terms:
        return self.law(fit, window).terms(shocks)

    def law(self, fit: vb.Fit, window: vb.ShockWindow) -> "MixedStudentLaw":
        return MixedStudentLaw(float(fit.params["nu"]), float(fit.params["spread"]))


class MixedStudentLaw(StandardizedLaw):
    def __init__(self, nu: float, spread: float) -> None:
        self.nu, self.spread = nu, spread

    def terms(self, shocks: np.ndarray) -> Terms:
        nu, n, digamma = self.nu, shocks.shape[1], scipy.special.digamma
        squares = np.square(shocks.T, order="C") / (nu - 2)
        squares[:, squares.mean(axis=0) < QUIETEST / (nu - 2)] = QUIETEST / (nu - 2)
        peak, width = _peaks(squares, nu, self.spread)
        normal = peak + width * _NODES[:, None]  # The scale's normal score, by node and day.
        log_scales = self.spread * (normal - self.spread / 2)
        logs, shares = _sums(squares, np.exp(-log_scales))
        exponents = _LOG_WEIGHTS[:, None] - normal * normal / 2 - n / 2 * log_scales - (nu + 1) / 2 * logs
        weights = np.exp(exponents - (highest := exponents.max(axis=0)))
        weights /= (total := weights.sum(axis=0))
        shares *= weights
        mean_logs, mean_shares = np.einsum("kt,kt->t", weights, logs), shares.sum(axis=0)
        constant = n * (math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(math.pi * (nu - 2)) / 2)
        over_nu = n * (digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / (nu - 2)) + (nu + 1) / (nu - 2) * mean_shares
        over_spread = np.einsum("kt,kt->t", normal - self.spread, (nu + 1) * shares - n * weights)
        scores = np.array([over_nu - mean_logs, over_spread]).T / 2
        return constant + highest + np.log(total * width), scores

    @cached_property
    def _table(self) -> np.ndarray:
        return mellin.tabulate_normal_mixture(log_student_scale(self.nu, mellin.SUM_POWERS))

    def _sum_law(self, loadings: np.ndarray, sigma: np.ndarray) -> vb.PortfolioLaw:
        p = mellin.SUM_POWERS
        transforms = mellin.sum_transforms(self._table, loadings[:, :, None], np.ones((loadings.shape[1], 1)))
        excess = 6 / (self.nu - 4) if self.nu > 4 else np.inf
        kurtosis = np.exp(self.spread**2) * (3 + excess * np.sum(loadings**4, axis=1))
        return mellin.law_of(transforms * np.exp(self.spread**2 * p * (p - 2) / 8), sigma, kurtosis)

    @cached_property
    def _student(self) -> numerics.StudentShocks:
        return numerics.StudentShocks(self.nu)

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        scales = np.exp(self.spread * (rng.standard_normal(paths) - self.spread / 2) / 2)
        return (scales * self._student.draw_shocks(n * paths, 1, rng).reshape(n, paths)).T


@numerics.kernel
def _peaks(squares: np.ndarray, nu: float, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Each day's likeliest normal score of the scale, and the deviation of the normal law that bends alike there."""
    n, days = squares.shape
    peak, width, inverse = np.zeros(days), np.ones(days), np.empty(days)
    for step in range(100):
        shares, bends, moving = np.zeros(days), np.zeros(days), False
        for t in range(days):
            inverse[t] = np.exp(-spread * (peak[t] - spread / 2))
        for i in range(n):
            for t in range(days):
                rest = 1 / (1 + squares[i, t] * inverse[t])
                shares[t] += 1 - rest
                bends[t] += rest * (1 - rest)
        reach = 1 / (spread * (1 + step / 10))  # Newton's full steps could swing to and fro for ever.
        for t in range(days):
            curvature = 1 + spread**2 * (nu + 1) / 2 * bends[t]
            move = (spread * ((nu + 1) * shares[t] - n) / 2 - peak[t]) / curvature
            width[t] = 1 / np.sqrt(curvature)
            if abs(move) > 1e-3:  # A finished day stays, so its result does not depend on its neighbours.
                peak[t], moving = peak[t] + min(max(move, -reach), reach), True
        if not moving:
            break
    return peak, width


@numerics.kernel
def _sums(squares: np.ndarray, inverses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By node and day, the sums over the assets of log(1 + q) and of q / (1 + q), for q a square times an inverse."""
    n, days = squares.shape
    logs, shares, products = np.zeros(inverses.shape), np.zeros(inverses.shape), np.ones(days)
    for k in range(len(inverses)):
        for i in range(n):
            for t in range(days):
                factor = 1 + squares[i, t] * inverses[k, t]
                products[t] *= factor
                shares[k, t] += 1 - 1 / factor
            if i % 16 == 15 or i == n - 1:  # One log serves as many assets as cannot overflow.
                for t in range(days):
                    logs[k, t] += np.log(products[t])
                    products[t] = 1.0
    return logs, shares
