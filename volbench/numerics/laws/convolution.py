"""Independent empirical shocks: a portfolio's return is their weighted sum, so its law is a convolution."""

from collections.abc import Callable

import numpy as np

from volbench.api.law import PortfolioLaw
from volbench.numerics.kernels.jit import kernel
from volbench.numerics.laws.staged import StagedLaw
from volbench.numerics.laws.tabulated import TabulatedLaw

_CELLS = 8192
_FFT_DAYS = 4  # So few that the grids stay in the processor's cache.


class IndependentShocks(StagedLaw):
    """e = W xi, each entry of xi drawn on its own from its column of the (T, n) `shocks`.

    `transmission` maps (days, n, n) covariances to the matrices W. The law is that of the bootstrap in Hafner,
    Herwartz and Maxand (2022, section 4.1), computed on a grid of 8,192 cells and without random draws.

    >>> import numpy as np, volbench as vb
    >>> coins = vb.numerics.IndependentShocks(np.array([[-1.0, -1.0], [1.0, 1.0]]), vb.numerics.symmetric_root)
    >>> coins.portfolio(np.eye(2)[None], np.ones((1, 2))).cdf(np.array([-1.0])).round(3)  # Both fall one time in four.
    array([0.25])
    """

    work = 15.0

    def __init__(self, shocks: np.ndarray, transmission: Callable[[np.ndarray], np.ndarray]) -> None:
        self.shocks = np.array(shocks, dtype=float)
        if self.shocks.ndim != 2 or not np.isfinite(self.shocks).all() or not np.ptp(self.shocks, axis=0).all():
            raise ValueError("IndependentShocks needs a (T, n) array of finite shocks, with no constant column.")
        self._transmission = transmission
        self._columns = np.ascontiguousarray(self.shocks.T)
        squares = np.square(self._columns - self._columns.mean(axis=1, keepdims=True))
        self._variances = squares.mean(axis=1)
        self._fourth_cumulants = np.square(squares).mean(axis=1) - 3 * self._variances**2

    @classmethod
    def of(
        cls, residuals: np.ndarray, covariances: np.ndarray, transmission: Callable[[np.ndarray], np.ndarray]
    ) -> "IndependentShocks":
        """The law of W^-1 e over a window, at mean 0 and variance 1, which keeps the forecast mean and volatility.

        residuals, covariances: the window's (T, n) e and (T, n, n) H.
        transmission: maps covariances to the matrices W.
        """
        shocks = np.linalg.solve(transmission(covariances), residuals[:, :, None])[:, :, 0]
        return cls((shocks - shocks.mean(axis=0)) / shocks.std(axis=0), transmission)

    def draw_shocks(self, paths: int, n: int, rng: np.random.Generator) -> np.ndarray:
        # By rank, which unlike a shock's place barely changes when the window moves.
        ranks = rng.integers(len(self.shocks), size=(n, paths))
        return np.take_along_axis(np.sort(self._columns), ranks, axis=1).T

    def scale_shocks(self, covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        return np.einsum("tij,tj->ti", self._transmission(covariances), shocks)

    def portfolio(self, covariances: np.ndarray, weights: np.ndarray) -> PortfolioLaw:
        loadings = np.einsum("ti,tij->tj", weights, self._transmission(covariances))
        sigma = np.linalg.norm(loadings, axis=1)
        loadings = loadings / sigma[:, None]
        if not np.isfinite(loadings).all():
            raise ValueError("The portfolio's volatility must be finite and positive on every day.")
        squares = np.square(loadings)
        fourth = (np.square(squares) * self._fourth_cumulants).sum(axis=1)
        kurtosis = 3 + fourth / (squares * self._variances).sum(axis=1) ** 2
        return TabulatedLaw(*_convolve(self._columns, loadings), sigma, kurtosis)


def _convolve(columns: np.ndarray, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's edges of equal cells, and the distribution function of the weighted sum at them."""
    days, n = loadings.shape
    ends = loadings * columns.min(axis=1), loadings * columns.max(axis=1)
    lowest = np.minimum(*ends)
    # Binning widens each shock by up to a cell. The sum must still fit, or the transform would wrap it round.
    width = np.abs(ends[1] - ends[0]).sum(axis=1, keepdims=True) / (_CELLS - n - 2)
    slopes, offsets = loadings / width, lowest / width
    cumulative = np.empty((days, _CELLS + 1))
    for first in range(0, days, _FFT_DAYS):
        block = slice(first, first + _FFT_DAYS)
        spectra = np.fft.rfft(_bin(columns, slopes[block], offsets[block]))
        _accumulate(np.fft.irfft(spectra.prod(axis=1)), cumulative[block])
    return lowest.sum(axis=1, keepdims=True) + width * (np.arange(_CELLS + 1) - 0.5), cumulative


@kernel
def _bin(columns: np.ndarray, slopes: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Split each draw between its two nearest grid points, which keeps the mean exact."""
    n, count = columns.shape
    masses = np.zeros((len(slopes), n, _CELLS))
    for day in range(len(slopes)):
        for i in range(n):
            for t in range(count):
                position = max(slopes[day, i] * columns[i, t] - offsets[day, i], 0.0)
                cell = min(int(position), _CELLS - 2)
                masses[day, i, cell] += (cell + 1 - position) / count
                masses[day, i, cell + 1] += (position - cell) / count
    return masses


@kernel
def _accumulate(masses: np.ndarray, cumulative: np.ndarray) -> None:
    for day in range(len(masses)):
        total = cumulative[day, 0] = 0.0
        for cell in range(_CELLS):
            total += max(masses[day, cell], 0.0)  # The transform leaves rounding noise in empty cells.
            cumulative[day, cell + 1] = total
        for cell in range(_CELLS):
            cumulative[day, cell + 1] /= total
