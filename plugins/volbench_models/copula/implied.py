"""The correlations that a copula gives to its assets' shocks, and the way back.

The copula's variables are x = s y, for normal y with the correlations R and a scale s that all share. A shock is
z = T(x). With c_k(s) the coefficients of T(s y) in Hermite's polynomials, Mehler's formula gives

    E z_i z_j = sum_k A_kij R_ij^k,    A_kij = E c_ki(s) c_kj(s)

Each A_k is a Gram matrix, so by Schur's product theorem the sum is positive definite wherever it is cut off.
"""

from functools import cache

import numpy as np
import scipy

from volbench import numerics
from volbench_models.copula.curves import Curves

_TERMS = 16
# The trapezoidal rule on these normal scores stands for the expectations over y and over s.
_NORMALS, _SCALE_SCORES = np.linspace(-8, 8, 81), np.linspace(-6, 6, 17)
# From the shocks' own correlation, Newton's method is at rounding after these.
_NEWTON_STEPS = 4


class ImpliedCorrelations:
    """`to_shocks` is T, and `nu` the copula's degrees of freedom, or None for the normal copula."""

    def __init__(self, to_shocks: Curves, nu: float | None) -> None:
        n, scales, weights = len(to_shocks.knots), np.ones(1), np.ones(1)
        if nu is not None:
            scales = np.sqrt((nu - 2) / scipy.special.chdtri(nu, scipy.special.ndtr(_SCALE_SCORES)))
            weights = np.exp(-(_SCALE_SCORES**2) / 2)
        points = np.outer(scales, _NORMALS).reshape(-1, 1)
        shocks = to_shocks(np.broadcast_to(points, (len(points), n))).reshape(len(scales), -1, n)
        coefficients = _projection() @ shocks
        terms = np.einsum("s,ski,skj->ijk", weights, coefficients, coefficients)
        deviations = np.sqrt(terms.sum(axis=2).diagonal())
        self._terms = np.ascontiguousarray(terms / np.outer(deviations, deviations)[:, :, None])

    def of_shocks(self, correlations: np.ndarray) -> np.ndarray:
        """The shocks' (days, n, n) correlations, given the copula's."""
        return self._mapped(correlations, 0)

    def of_copula(self, correlations: np.ndarray) -> np.ndarray:
        """The inverse of `of_shocks`."""
        return self._mapped(correlations, _NEWTON_STEPS)

    def _mapped(self, correlations: np.ndarray, steps: int) -> np.ndarray:
        matrices = np.array(correlations.transpose(1, 2, 0), dtype=float, order="C")
        if matrices.shape[:2] != self._terms.shape[:2]:
            raise ValueError(f"the copula has {len(self._terms)} assets, and the matrices have {len(matrices)}")
        _series(self._terms, steps, matrices)
        return matrices.transpose(2, 0, 1)


@cache
def _projection() -> np.ndarray:
    """From a function's values at `_NORMALS` to its coefficients in the orthonormal Hermite polynomials."""
    norms = np.sqrt(scipy.special.factorial(np.arange(_TERMS)))
    return np.polynomial.hermite_e.hermevander(_NORMALS, _TERMS - 1).T / norms[:, None] * np.exp(-(_NORMALS**2) / 2)


@numerics.kernel
def _series(terms: np.ndarray, steps: int, matrices: np.ndarray) -> None:
    """Replace each correlation of the (n, n, days) by the sum of its series, or by its root after so many `steps`."""
    n, _, days = matrices.shape
    for i in range(n):
        for day in range(days):
            matrices[i, i, day] = 1.0
        for j in range(i):
            own, given, found = terms[i, j], matrices[i, j], matrices[j, i]
            for day in range(days):
                found[day] = given[day]
            for _ in range(max(steps, 1)):
                for day in range(days):
                    rho, value, slope = found[day], 0.0, 0.0
                    for k in range(_TERMS):
                        value, slope = value * rho + own[_TERMS - 1 - k], slope * rho + value
                    found[day] = min(max(rho - (value - given[day]) / slope, -1.0), 1.0) if steps else value
            for day in range(days):
                given[day] = found[day]
