"""The conditional mean: zero, constant or VAR(p), by least squares.

Coefficients are a (1 + p n, n) array: the constant, then lag 1 of every asset, and so on. The zero mean has no rows.
"""

import numpy as np

from volbench.engine.settings import Backtest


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
    means = _regressors(values, lags) @ coefficients if lags else coefficients.repeat(rows + 1, axis=0)
    residuals = values[lags:] - means[:-1]
    return means, residuals


def mean_errors(values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The coefficients' standard errors, which hold whatever the variances do.

    Each residual is that of a fit without its day (HC3, MacKinnon and White 1985). The day after a crash draws the
    fit toward itself, so its own residual is far too small.
    """
    if not len(coefficients):
        return coefficients.copy()
    regressors = _regressors(values, (len(coefficients) - 1) // values.shape[1])[:-1]
    norms = np.linalg.norm(regressors, axis=0)
    norms[norms == 0] = 1
    weights = np.linalg.pinv(regressors / norms) / norms[:, None]
    leverages = np.einsum("tk,kt->t", regressors, weights)[:, None]
    return np.sqrt(weights**2 @ (split_mean(values, coefficients)[1] / np.maximum(1 - leverages, 1e-8)) ** 2)


def _regressors(values: np.ndarray, lags: int) -> np.ndarray:
    rows = len(values) - lags + 1
    return np.hstack([np.ones((rows, 1)), *(values[lags - lag : lags - lag + rows] for lag in range(1, lags + 1))])
