"""The conditional mean: zero, constant or VAR(p), by least squares.

Coefficients are a (1 + p n, n) array: the constant, then lag 1 of every asset, and so on. The zero mean has no rows.
"""

import numpy as np

from volbench.engine.settings import Backtest

# The samples of the wild bootstrap, and how many of their days are held as floats at once.
_SIGN_DRAWS, _DAYS = 999, 10_000


def fit_mean(values: np.ndarray, backtest: Backtest) -> np.ndarray:
    if backtest.mean == "zero":
        return np.zeros((0, values.shape[1]))
    if backtest.mean == "constant":
        return (np.ones(len(values)) @ values / len(values))[None]
    regressors = _regressors(values, backtest.lags)[:-1]
    # Unit columns keep the rank cut-off of lstsq from depending on the unit of the returns.
    norms = np.linalg.norm(regressors, axis=0)
    norms[norms == 0] = 1
    return np.linalg.lstsq(regressors / norms, values[backtest.lags :])[0] / norms[:, None]


def split_mean(values: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of the rows from the p-th on and of the day after them, and those rows' residuals."""
    rows, n = values.shape
    lags = max(len(coefficients) - 1, 0) // n
    if not len(coefficients):
        return np.zeros((rows + 1, n)), np.array(values, dtype=float, order="C")
    # A row at a time, since one large product would round a day's mean differently once later rows are added.
    means = (_regressors(values, lags)[:, None] @ coefficients)[:, 0] if lags else coefficients.repeat(rows + 1, axis=0)
    residuals = values[lags:] - means[:-1]
    return means, residuals


def mean_errors(values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The coefficients' standard errors, which hold whatever the variances do.

    Each residual is that of a fit without its day (HC3, MacKinnon and White 1985). The day after a crash draws the
    fit toward itself, so its own residual is far too small.
    """
    if not len(coefficients):
        return coefficients.copy()
    weights, leverages = _influence(values, coefficients)
    return np.sqrt(weights**2 @ (split_mean(values, coefficients)[1] / np.maximum(1 - leverages, 1e-8)) ** 2)


def mean_p_values(values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """For each coefficient, the share of wild bootstrap samples without it in which its estimate is as far from zero.

    The normal law fails for a t-ratio when a few days of a crash carry most of it.
    """
    found = np.empty_like(coefficients)
    if not len(coefficients):
        return found
    (weights, leverages), residuals = _influence(values, coefficients), split_mean(values, coefficients)[1]
    signs = 2 * np.random.default_rng(0).integers(2, size=(_SIGN_DRAWS, len(residuals)), dtype=np.int8) - 1
    for at, (weight, row) in enumerate(zip(weights[:, :, None], coefficients, strict=True)):
        # The part of this regressor that the others do not explain. Without it, the residuals and leverages change so.
        own = weight / max(np.sum(weight**2), np.finfo(float).tiny)
        errors = (residuals + own * row) / np.sqrt(np.maximum(1 - leverages + weight * own, 1e-8))
        terms = weight * errors
        drawn = sum(signs[:, day : day + _DAYS] @ terms[day : day + _DAYS] for day in range(0, len(terms), _DAYS))
        found[at] = (1 + np.count_nonzero(np.abs(drawn) >= np.abs(row), axis=0)) / (1 + _SIGN_DRAWS)
    return found


def _influence(values: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's weight in each coefficient, and a column of its leverages."""
    regressors = _regressors(values, (len(coefficients) - 1) // values.shape[1])[:-1]
    norms = np.linalg.norm(regressors, axis=0)
    norms[norms == 0] = 1
    weights = np.linalg.pinv(regressors / norms) / norms[:, None]
    return weights, np.einsum("tk,kt->t", regressors, weights)[:, None]


def _regressors(values: np.ndarray, lags: int) -> np.ndarray:
    rows = len(values) - lags + 1
    return np.hstack([np.ones((rows, 1)), *(values[lags - lag : lags - lag + rows] for lag in range(1, lags + 1))])
