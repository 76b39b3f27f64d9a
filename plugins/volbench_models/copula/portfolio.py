"""The law of a portfolio's return under a copula, by a quadrature that is the same every day.

The return is sum_i a_i T_i(x_i), where the copula's variables x are elliptical. Write x = b tau + r, where tau is the
standardised a'x. Were the T straight, the return would be tau, and they are nearly so. So r takes a thousand fixed
values, and along the line through each the integral over tau is taken closely. Given tau, r is Student's with one more
degree of freedom, and has a scale that grows with tau.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from volbench import numerics
from volbench_models.copula.curves import Curves, copula_margin, from_normal

# Each point of Sobol's sequence gives two opposite lines.
_PAIRS = 512
# The lines' distances from the centre are at the tail probabilities v^_STRETCH for even v, so that many lie far out.
_STRETCH = 4
# The normal scores of tau at which a line's return is computed, and those to which a spline carries it.
_COARSE, _FINE = np.linspace(-5.6, 5.6, 17), np.linspace(-5.6, 5.6, 65)
# A table of x has equal cells of x / (_KNEE + |x|), and so reaches far at little cost.
_KNEE, _SHOCK_CELLS, _RETURN_CELLS = 4.0, 1024, 512


class Quadrature:
    """`to_shocks` is T, and `kurtoses` are the shocks'. `nu` is the copula's, or None for the normal copula."""

    def __init__(self, to_shocks: Curves, kurtoses: np.ndarray, nu: float | None) -> None:
        n, to_tau = len(kurtoses), from_normal([copula_margin(nu)])
        lines = _lines(n)
        self._masses, self._kurtoses = lines.masses, kurtoses
        self._table = np.ascontiguousarray(to_shocks(np.tile(_grid(_SHOCK_CELLS)[1::2, None], n)).T)
        self._along = np.ascontiguousarray(to_tau(_COARSE[:, None] + lines.offsets))
        if nu is None:
            squares, self._across = scipy.special.chdtri(n, lines.tails), np.ones_like(self._along)
        else:
            squares = (nu - 1) * (1 / scipy.special.betaincinv((nu + 1) / 2, n / 2, lines.tails) - 1)
            self._across = np.sqrt((nu - 2 + self._along**2) / (nu - 1))
        self._points = lines.directions * np.tile(np.sqrt(squares), 2)
        shocks, masses = to_shocks(np.tile(to_tau(_FINE[:, None]), n)), np.exp(-(_FINE**2) / 2)
        self._kurtoses_in_reach = masses.sum() * (masses @ shocks**4) / (masses @ shocks**2) ** 2

    def law(self, factors: np.ndarray, exposures: np.ndarray, sigma: np.ndarray) -> numerics.TabulatedLaw:
        """Given the (days, n, n) Cholesky `factors` of the copula's correlations, and the (days, n) a over `sigma`."""
        masses, kurtosis = np.zeros((len(sigma), _RETURN_CELLS + 1)), np.empty(len(sigma))
        returns = np.empty_like(self._along)
        for day, (factor, a) in enumerate(zip(factors, np.ascontiguousarray(exposures), strict=True)):
            axis = a @ factor
            axis /= np.linalg.norm(axis)
            b = factor @ axis
            r = (factor - np.outer(b, axis)) @ self._points
            _along_lines(self._table, a, b, r, self._along, self._across, returns)
            kurtosis[day] = _bin((_spline() @ returns).ravel(), self._masses, masses[day, 1:])
        edges, cumulative = np.tile(_grid(_RETURN_CELLS)[::2], (len(sigma), 1)), masses.cumsum(axis=1)
        cumulative, kurtosis = cumulative / cumulative[:, -1:], self._completed(kurtosis, exposures)
        return numerics.TabulatedLaw(edges, cumulative, sigma, kurtosis, mean_surprise=kurtosis - 1)

    def _completed(self, kurtosis: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """Near 4 degrees of freedom, much of a kurtosis lies beyond any quadrature. Add the share that the shocks lack.

        That is exact if the shocks are independent, or jointly Student's.
        """
        powers, finite, reached = exposures**4, np.isfinite(self._kurtoses), self._kurtoses_in_reach
        lacking = (powers * np.where(finite, self._kurtoses - reached, 0)).sum(axis=1)
        share = lacking / (powers * np.maximum(reached - 3, 1)).sum(axis=1)
        return np.where(exposures[:, ~finite].any(axis=1), np.inf, kurtosis + share * np.maximum(kurtosis - 3, 0))


class _Lines(NamedTuple):
    """directions: (n, lines), of length 1. tails: the probability of lying further out than each pair of them.

    offsets: by which each line's scores are moved, so that no two lines have the same.
    masses: the probability of each fine score on each line, flat.
    """

    directions: np.ndarray
    tails: np.ndarray
    offsets: np.ndarray
    masses: np.ndarray


@cache
def _lines(n: int) -> _Lines:
    even, shifts, *rest = scipy.stats.qmc.Sobol(n + 2, scramble=False).random(_PAIRS).T + 0.5 / _PAIRS
    directions, tails, weights = scipy.special.ndtri(rest), even**_STRETCH, even ** (_STRETCH - 1)
    # With an even spread of the directions, the mean of any quadratic function is exact.
    spread = weights * scipy.special.chdtri(n, tails)
    for _ in range(8):
        directions = numerics.symmetric_root(((directions * spread) @ directions.T)[None], inverse=True)[0] @ directions
        directions /= np.linalg.norm(directions, axis=0)
    offsets = (np.r_[shifts, (shifts + 0.5) % 1] - 0.5) * (_FINE[1] - _FINE[0])
    masses = np.tile(weights, 2) * np.exp(-((_FINE[:, None] + offsets) ** 2) / 2)
    return _Lines(np.hstack([directions, -directions]), tails, offsets, masses.ravel() / masses.sum())


@cache
def _spline() -> np.ndarray:
    """From values at the coarse scores to those at the fine ones."""
    return np.ascontiguousarray(scipy.interpolate.CubicSpline(_COARSE, np.eye(len(_COARSE)))(_FINE))


@cache
def _grid(cells: int) -> np.ndarray:
    """The edges and the middles of a table's cells, in turn."""
    squeezed = np.arange(-cells, cells + 1) / (cells + 2)
    return _KNEE * squeezed / (1 - np.abs(squeezed))


@numerics.kernel
def _place(x: float, cells: int) -> float:
    """Where x lies among the middles of the cells of `_grid`."""
    return min(max(x / (_KNEE + abs(x)) * (cells / 2 + 1) + (cells - 1) / 2, 0.0), cells - 1.000001)


@numerics.kernel
def _along_lines(
    table: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    r: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out` gets the return at each coarse score of each line."""
    lines = out.shape[1]
    places = np.empty(lines)
    for k in range(len(out)):
        for m in range(lines):
            out[k, m] = 0.0
        for i in range(len(a)):
            shocks, exposure, loading = table[i], a[i], b[i]
            for m in range(lines):  # A loop of its own, which vectorises.
                places[m] = _place(loading * along[k, m] + across[k, m] * r[i, m], _SHOCK_CELLS)
            for m in range(lines):
                cell = np.uint32(places[m])
                out[k, m] += exposure * (shocks[cell] + (places[m] - cell) * (shocks[cell + 1] - shocks[cell]))


@numerics.kernel
def _bin(returns: np.ndarray, masses: np.ndarray, cells: np.ndarray) -> float:
    """Split each mass between the two nearest `cells`. Returns the kurtosis, and overwrites `returns`."""
    second = fourth = 0.0
    for p in range(len(returns)):
        square = returns[p] * returns[p]
        second, fourth = second + masses[p] * square, fourth + masses[p] * square * square
        returns[p] = _place(returns[p], _RETURN_CELLS)
    for p in range(len(returns)):
        cell = np.uint32(returns[p])
        part = (returns[p] - cell) * masses[p]
        cells[cell] += masses[p] - part
        cells[cell + 1] += part
    return fourth / second**2
