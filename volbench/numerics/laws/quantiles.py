"""A whole law from its quantile function, tabulated at probabilities that are evenly spaced in log-odds."""

from collections.abc import Callable

import numpy as np
import scipy

from volbench.numerics.laws.elliptical import UnitLaw

_ODDS = np.linspace(-24, 24, 9601)
_PROBABILITIES = 1 / (1 + np.exp(-_ODDS))
_WEIGHTS = _PROBABILITIES * (1 - _PROBABILITIES) * (_ODDS[1] - _ODDS[0])


class QuantileShocks(UnitLaw):
    """Every portfolio's return is its volatility times one variable z, whose quantiles `function` gives.

    The tails end at a probability of 4e-11, so a kurtosis that is infinite comes out as a large number.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function
        z = self._z = np.asarray(function(_PROBABILITIES.copy()), dtype=float)
        if z.shape != _ODDS.shape or not np.isfinite(z).all() or (np.diff(z) < -1e-9 * np.abs(z[1:])).any():
            raise ValueError("the quantiles must be finite, one for each probability, and must not fall as it rises")
        centred = np.square(z - _WEIGHTS @ z)
        self._kurtosis = float(_WEIGHTS @ centred**2 / (_WEIGHTS @ centred) ** 2)
        self._below = _running(_WEIGHTS * z)
        surprises = np.square(z * z - 1)
        order = np.argsort(surprises)
        self._surprises, self._shares = surprises[order], _running(_WEIGHTS[order])
        self._above = _running((_WEIGHTS * surprises)[order][::-1])[::-1]

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return np.asarray(self._function(p), dtype=float)

    def _cdf(self, z: np.ndarray) -> np.ndarray:
        return scipy.special.expit(np.interp(z, self._z, _ODDS))

    def _shortfall(self, p: np.ndarray) -> np.ndarray:
        return np.interp(scipy.special.logit(p), _ODDS, self._below) / p

    def _surprise_root(self, p: np.ndarray) -> np.ndarray:
        return np.sqrt(np.interp(p, self._shares, self._surprises))

    def _surprise_shortfall(self, p: np.ndarray) -> np.ndarray:
        return np.interp(p, self._shares, self._above) / (1 - p)


def _running(terms: np.ndarray) -> np.ndarray:
    """The sums up to the middle of each term."""
    return np.cumsum(terms) - terms / 2
