"""A fitted model's pass over a window and the days after it."""

from dataclasses import dataclass

import numpy as np

from volbench import numerics
from volbench.api.errors import PluginError
from volbench.api.fit import Fit
from volbench.engine import contract
from volbench.engine.mean import split_mean
from volbench.engine.records import Forecasts, Run
from volbench.engine.settings import Window
from volbench.numerics.outside import risk_only


@dataclass(frozen=True, eq=False)
class Filtered:
    """A pass of the filter: log|H| and e'H^-1 e for the window's rows, and the forecasts that were asked for."""

    log_dets: np.ndarray
    distances: np.ndarray
    forecasts: Forecasts


def filter_window(run: Run, window: Window, fit: Fit, coefficients: np.ndarray) -> Filtered:
    """Run the recursion from the window's first row to its last forecast, checking every covariance.

    The model never sees the last row that it forecasts. `window.forecast` may end a day after the data.
    """
    first_row = window.train.start + run.backtest.lags
    n_obs = window.train.stop - first_row
    seen = max(window.train.stop, window.forecast.stop - 1)
    means, residuals = split_mean(run.sample.values[window.train.start : seen], coefficients)
    begin, end = window.forecast.start - first_row, window.forecast.stop - first_row
    n = residuals.shape[1]
    padded = np.vstack([residuals, np.zeros(n)])
    log_dets, distances = np.empty((2, len(padded)))
    covariances = np.empty((end - begin, n, n))
    if risk_only(run.model):
        unknown = np.full(n_obs, np.nan)
        return Filtered(unknown, unknown, Forecasts(np.array(means[begin:end]), np.full_like(covariances, np.nan)))
    for at, block in contract.covariance_blocks(run, fit, residuals):
        rows = slice(at, at + len(block))
        log_dets[rows], distances[rows] = numerics.gaussian_terms(block, padded[rows])
        if (bad := np.flatnonzero(~np.isfinite(log_dets[rows]))).size:
            raise contract.refuse_covariance(run, block[bad[0]], first_row + at + bad[0])
        low, high = max(begin, at), min(end, rows.stop)
        if low < high:
            # The store keeps one triangle, so mirror it now: stored and fresh forecasts then agree to the last bit.
            wanted = block[low - at : high - at]
            covariances[low - begin : high - begin] = np.where(np.tri(n, dtype=bool), wanted, wanted.swapaxes(1, 2))
    with contract.plugin_call(f"{run.label}: transmission"):
        transmission = run.model.transmission(fit, covariances)
    if transmission is not None and np.shape(transmission) != covariances.shape:
        raise PluginError(f"{run.label}: transmission has the shape {np.shape(transmission)}, not {covariances.shape}.")
    forecasts = Forecasts(np.array(means[begin:end]), covariances, transmission)
    return Filtered(log_dets[:n_obs], distances[:n_obs], forecasts)
