"""Correlations as a weighted sum of fast and slow averages of z z' and of two targets of shrinkage."""

from collections.abc import Mapping

import numpy as np

from volbench import numerics

_HALF_LIVES = (16, 64, 256, 1024)
#: The parts of the sum. Squaring a correlation matrix entry by entry keeps clusters and all but removes the noise.
PARTS = (*(f"correlations_{days}" for days in _HALF_LIVES), "squared", "identity")
_SQUARED = _HALF_LIVES.index(256)
_DECAYS = 0.5 ** (1 / np.array(_HALF_LIVES))
# Added to a diagonal before it is divided by, since a price may be stale for long.
_TINY = 1e-12


class Correlations:
    """The discounted sums of z z', one for each half-life."""

    def __init__(self, n: int) -> None:
        self._sums = np.tile(np.eye(n), (1, len(_DECAYS), 1, 1))

    def skip(self, z: np.ndarray) -> None:
        """Take in (days, n) rows of the data at once."""
        weighted = z * (_DECAYS[:, None] ** (np.arange(len(z))[::-1] / 2))[:, :, None]
        self._sums *= _DECAYS[:, None, None] ** len(z)
        self._sums += weighted.swapaxes(1, 2) @ weighted

    def parts(self) -> np.ndarray:
        """The matrices of `PARTS` for the next row."""
        (sums,), n = self._sums, self._sums.shape[-1]
        scales = 1 / np.sqrt(np.einsum("kii->ki", sums) + _TINY)
        parts = np.zeros((len(PARTS), n, n))
        parts[: len(sums)] = sums * scales[:, :, None] * scales[:, None, :]
        parts[PARTS.index("squared")] = parts[_SQUARED] ** 2
        parts[:, range(n), range(n)] = 1
        return parts

    def covariances(
        self, z: np.ndarray, weights: Mapping[str, float], scales: np.ndarray, own: np.ndarray, loadings: np.ndarray
    ) -> np.ndarray:
        """Take in (days, paths, n) rows, and give the (days, paths, n, n) matrices after each.

        They are diag(scales) C diag(scales) + diag(own) + LL'. C is the weighted sum, and L' the (k, n) `loadings`.
        """
        if len(self._sums) != z.shape[1]:
            self._sums = np.repeat(self._sums, z.shape[1], axis=0)
        matrices, shares = np.empty((*z.shape, z.shape[-1])), np.array([weights[name] for name in PARTS])
        z, scales, loadings = map(np.ascontiguousarray, (z, scales, loadings))
        _advance(z, scales, own + shares.sum() * scales**2, loadings, shares, _DECAYS, self._sums, matrices)
        return matrices


@numerics.kernel
def _advance(
    z: np.ndarray,
    scales: np.ndarray,
    diagonals: np.ndarray,
    loadings: np.ndarray,
    weights: np.ndarray,
    decays: np.ndarray,
    sums: np.ndarray,
    matrices: np.ndarray,
) -> None:
    days, paths, n = z.shape
    units = np.empty((len(decays), n))
    for t in range(days):
        for p in range(paths):
            shocks, scale = z[t, p], scales[t, p]
            for k in range(len(decays)):
                for i in range(n):
                    units[k, i] = 1 / np.sqrt(decays[k] * sums[p, k, i, i] + shocks[i] ** 2 + _TINY)
            for i in range(n):
                row = matrices[t, p, i]
                row[:] = 0.0
                for k in range(len(decays)):
                    own, unit, decay, shock = sums[p, k, i], units[k], decays[k], shocks[i]
                    left, plain, squared = unit[i], weights[k], weights[len(decays)] if k == _SQUARED else 0.0
                    for j in range(n):
                        own[j] = decay * own[j] + shock * shocks[j]
                        correlation = own[j] * left * unit[j]
                        row[j] += correlation * (plain + squared * correlation)
                for j in range(n):
                    row[j] *= scale[i] * scale[j]
                row[i] = diagonals[t, p, i]
                for loading in loadings[t, p]:
                    left = loading[i]
                    for j in range(n):
                        row[j] += left * loading[j]
