"""Plain draws from each law's definition, which share no code with the plugins."""

import numpy as np
from scipy import linalg, special

from volbench_shocks.ged import GedLaw
from volbench_shocks.mixed_t import MixedStudentLaw
from volbench_shocks.skew_t import SkewStudentLaw


def ged(rng, rows, n, shape):
    normal = rng.standard_normal((rows, n))
    lengths = rng.gamma(n / shape, size=(rows, 1)) ** (1 / shape)
    variance = np.exp(special.gammaln((n + 2) / shape) - special.gammaln(n / shape)) / n
    return normal / np.linalg.norm(normal, axis=1, keepdims=True) * lengths / np.sqrt(variance)


def mixed(rng, rows, n, nu, spread):
    scales = rng.lognormal(-(spread**2) / 2, spread, (rows, 1))
    return np.sqrt(scales * (nu - 2) / nu) * rng.standard_t(nu, (rows, n))


def skewed(rng, rows, nu, xi, axes):
    """Standardised by its own moments, so it needs many rows."""
    t = rng.standard_normal((rows, len(xi))) / np.sqrt(rng.chisquare(nu, (rows, 1)))
    x = np.abs(t) * np.where(rng.random(t.shape) < xi**2 / (1 + xi**2), xi, -1 / xi)
    # Each entry is scaled by its deviation given the t's scale, and then all by a symmetric root.
    x = (x - x.mean(axis=0)) / np.sqrt(xi**2 + xi**-2 - 1 - 2 / np.pi * (xi - 1 / xi) ** 2)
    return x @ linalg.inv(linalg.sqrtm(x.T @ x / rows)) @ axes.T


def cases(n):
    """By name: a law of n shocks, and the function of a generator and a number of rows that draws from it."""
    xi, axes = np.array([0.7, 1.3, 0.9])[:n], linalg.qr(np.random.default_rng(1).standard_normal((n, n)))[0]
    return {
        "ged": (GedLaw(1.1, n), lambda rng, rows: ged(rng, rows, n, 1.1)),
        "mixed-t": (MixedStudentLaw(9.0, 0.5), lambda rng, rows: mixed(rng, rows, n, 9, 0.5)),
        "skew-t": (SkewStudentLaw(9.0, xi, axes), lambda rng, rows: skewed(rng, rows, 9, xi, axes)),
    }
