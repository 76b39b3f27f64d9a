"""Granger tests at lag 1 for every pair of series, from cross-products: a fit for each pair would take minutes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from volbench.data.robust_tests import recent_volatility
from volbench.data.statistics import FEWEST


class Granger(NamedTuple):
    """As a `Statistic`, with a row for each series and a column for each cause."""

    value: np.ndarray
    p_value: np.ndarray
    robust: np.ndarray


def granger(returns: pd.DataFrame) -> Granger:
    """Tests of "the column's last return adds nothing to the row's own", pair by pair.

    The classical statistic is the likelihood ratio. The robust one is the score test with White's variance, after each
    series is divided by its recent volatility. A pair with gaps is taken over the days on which the row has a return
    and both had one the day before.
    """
    values = returns.to_numpy()
    valued = ~np.isnan(values)
    with np.errstate(all="ignore"):
        values = values - np.nansum(values, axis=0) / valued.sum(axis=0)
        varied = np.where(returns.max() > returns.min(), values, np.nan)
        plain = _Regressions(varied[1:], np.ones_like(values[1:]), varied[:-1])
        likelihood_ratio = -plain.days * np.log1p(-plain.explained_share())
        defined = np.isfinite(likelihood_ratio) & (plain.days >= FEWEST - 1)

        scales = np.full(values.shape, np.nan)  # Each includes its own day's return, and is the next day's weight.
        for i in np.flatnonzero(valued.any(axis=0)):
            scales[valued[:, i], i] = recent_volatility(values[valued[:, i], i])[1:]
        robust = _Regressions(varied[1:] / scales[:-1], 1 / scales[:-1], varied[:-1] / scales[:-1]).score_statistic()
    likelihood_ratio, robust = (np.where(defined, statistic, np.nan) for statistic in (likelihood_ratio, robust))
    return Granger(likelihood_ratio, scipy.special.chdtrc(1, robust), robust)


class _Regressions:
    """For every pair, the row's `target` on its `constant` and `own` lag, and on the column's. All are (days, n)."""

    def __init__(self, target: np.ndarray, constant: np.ndarray, own: np.ndarray) -> None:
        rows, self._columns = ~np.isnan(target + own), (~np.isnan(own)).astype(float)
        self._cause, self.days = np.nan_to_num(own), rows.T @ self._columns
        target, constant, own = (np.where(rows, part, 0) for part in (target, constant, own))
        self._regressors = constant, own
        # Any multiple of the regressors may leave the target. That over all the row's days serves every pair.
        loadings = _loadings(
            _gram(constant, own, np.ones((len(own), 1))), [_totals(x * target) for x in (constant, own)]
        )
        self._errors = target - constant * loadings[0].T - own * loadings[1].T
        self._gram = _gram(constant, own, self._columns)
        crossed = [x.T @ self._cause for x in self._regressors]
        self._of_cause, squares = _loadings(self._gram, crossed), rows.T @ self._cause**2
        left = squares - _dot(self._of_cause, crossed)
        self._cause_left = np.where(left > 1e-10 * squares, left, np.nan)
        self._of_errors = [(x * self._errors).T @ self._columns for x in self._regressors]
        self._score = self._errors.T @ self._cause - _dot(self._of_cause, self._of_errors)

    def explained_share(self) -> np.ndarray:
        """The squared partial correlation of the target and the cause."""
        explained = _dot(_loadings(self._gram, self._of_errors), self._of_errors)
        return self._score**2 / (self._cause_left * ((self._errors**2).T @ self._columns - explained))

    def score_statistic(self) -> np.ndarray:
        """The square of the sum of error times net cause, over the sum of its squares."""
        (a, b), (constant, own), squares = self._of_cause, self._regressors, self._errors**2
        aa, ab, bb = _gram(constant * self._errors, own * self._errors, self._columns)
        mixed = _dot(self._of_cause, [(x * squares).T @ self._cause for x in self._regressors])
        return self._score**2 / (squares.T @ self._cause**2 - 2 * mixed + a * a * aa + 2 * a * b * ab + b * b * bb)


def _gram(one: np.ndarray, other: np.ndarray, days: np.ndarray) -> list[np.ndarray]:
    """The three cross-products of two regressors, over the days marked in each column of `days`."""
    return [product.T @ days for product in (one * one, one * other, other * other)]


def _totals(values: np.ndarray) -> np.ndarray:
    return values.sum(axis=0)[:, None]


def _loadings(gram: list[np.ndarray], crossed: list[np.ndarray]) -> list[np.ndarray]:
    """The two least-squares coefficients."""
    (aa, ab, bb), (a, b) = gram, crossed
    determinant = np.where(aa * bb - ab**2 > 1e-12 * aa * bb, aa * bb - ab**2, np.nan)
    return [(bb * a - ab * b) / determinant, (aa * b - ab * a) / determinant]


def _dot(one: list[np.ndarray], other: list[np.ndarray]) -> np.ndarray:
    return one[0] * other[0] + one[1] * other[1]
