"""A fitted model's pass over a window and the days after it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volbench import numerics
from volbench.api.errors import PluginError
from volbench.api.fit import Fit
from volbench.engine.fitting import contract
from volbench.engine.fitting.mean import split_mean
from volbench.engine.fitting.records import Forecasts
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run
from volbench.engine.settings import Window
from volbench.numerics.kernels.gaussian import are_covariances
from volbench.numerics.kernels.repeats import repeated, unrepeated


@dataclass(frozen=True, eq=False)
class Filtered:
    """A pass of the filter: log|H| and e'H^-1 e for the window's rows, and the forecasts that were asked for."""

    log_dets: np.ndarray
    distances: np.ndarray
    forecasts: Forecasts


class Rows(NamedTuple):
    """The residuals that a model sees, from the history's row `first_row` on. The first `n_obs` are the window's.

    The forecasts begin at entry `begin` of the filter, and have these `means`.
    """

    residuals: np.ndarray
    first_row: int
    n_obs: int
    begin: int
    means: np.ndarray


def window_rows(run: Run, window: Window, mean: Fit) -> Rows:
    """The model never sees the last row that it forecasts. `window.forecast` may end a day after the data."""
    first_row = window.train.start + run.backtest.lags
    means, residuals = split_mean(run, mean, window.seen)
    begin, end = window.forecast.start - first_row, window.forecast.stop - first_row
    return Rows(residuals, first_row, window.train.stop - first_row, begin, np.array(means[begin:end]))


def forecast_tail(run: Run, fit: Fit, rows: Rows) -> Forecasts | None:
    """The checked forecasts without the window's own covariances, if the model has that shortcut."""
    if (tail := contract.covariance_tail(run, fit, rows.residuals, rows.begin)) is None:
        return None
    tail = unrepeated(tail[: len(rows.means)])
    _require_covariances(run, fit, tail, are_covariances(tail), rows.first_row + rows.begin)
    return _forecasts(run, fit, rows, repeated(_mirrored(tail), len(rows.means)))


def filter_window(run: Run, fit: Fit, rows: Rows, known: Forecasts | None = None) -> Filtered:
    """Run the recursion from the window's first row to its last forecast, checking every covariance.

    `known` are the forecasts, if `forecast_tail` gave them.
    """
    n, begin, days = rows.residuals.shape[1], rows.begin, 0 if known else len(rows.means)
    padded = np.vstack([rows.residuals, np.zeros(n)])
    log_dets, distances = np.empty((2, len(padded)))
    covariances = np.empty((days, n, n))
    if not run.source.has_covariances:
        unknown = np.full(rows.n_obs, np.nan)
        return Filtered(unknown, unknown, Forecasts(rows.means, np.full_like(covariances, np.nan)))
    for at, block in contract.covariance_blocks(run, fit, rows.residuals):
        part = slice(at, at + len(block))
        log_dets[part], distances[part] = numerics.gaussian_terms(block, padded[part])
        _require_covariances(run, fit, block, np.isfinite(log_dets[part]), rows.first_row + at)
        low, high = max(begin, at), min(begin + days, part.stop)
        if low < high:
            covariances[low - begin : high - begin] = _mirrored(block[low - at : high - at])
    return Filtered(log_dets[: rows.n_obs], distances[: rows.n_obs], known or _forecasts(run, fit, rows, covariances))


def _require_covariances(run: Run, fit: Fit, block: np.ndarray, sound: np.ndarray, row: int) -> None:
    if not sound.all():
        bad = int(sound.argmin())
        raise contract.refuse_covariance(run, fit, block[bad], row + bad)


def _mirrored(matrices: np.ndarray) -> np.ndarray:
    """The store keeps one triangle, so mirror it now: stored and fresh forecasts then agree to the last bit."""
    return np.where(_lower(matrices.shape[1]), matrices, matrices.swapaxes(1, 2))


@lru_cache(maxsize=4)
def _lower(n: int) -> np.ndarray:
    return np.tri(n, dtype=bool)


def _forecasts(run: Run, fit: Fit, rows: Rows, covariances: np.ndarray) -> Forecasts:
    with plugin_call(f"{run.label}: transmission"):
        transmission = run.model.transmission(fit, covariances)
    if transmission is not None and np.shape(transmission) != covariances.shape:
        raise PluginError(f"{run.label}: transmission has the shape {np.shape(transmission)}, not {covariances.shape}.")
    return Forecasts(rows.means, covariances, transmission)
