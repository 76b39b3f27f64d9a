"""One window after another: mean, fit, likelihood and forecasts."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from volbench import numerics
from volbench.api.errors import PluginError, machine_fault
from volbench.api.fit import Fit
from volbench.api.notes import collect_notes
from volbench.engine import contract
from volbench.engine.mean import fit_mean, split_mean
from volbench.engine.parameters import count_parameters, named_parameters
from volbench.engine.records import Forecasts, Job, Refit, Step
from volbench.engine.settings import Window, day
from volbench.engine.validation import degenerate
from volbench.numerics.laws.density import safe_student


class PreviousNeeded(Exception):
    """The fit that begins a chain failed, and carrying needs the refit before it. Call again with that refit."""


class FitFailed(PluginError):
    """A fit failed and cannot be carried: it is the first of its run, or the machine was at fault."""


@dataclass(frozen=True, eq=False)
class Filtered:
    """A pass of the filter: log|H| and e'H^-1 e for the window's rows, and the forecasts that were asked for."""

    log_dets: np.ndarray
    distances: np.ndarray
    forecasts: Forecasts


def run_windows(job: Job, windows: Iterable[Window], previous: Refit | None = None) -> Iterator[Step]:
    """Fit and forecast consecutive windows. `previous` is the refit before the first; a cold window can do without."""
    for window in windows:
        step = run_window(job, window, previous)
        previous = step.refit
        yield step


def run_window(job: Job, window: Window, previous: Refit | None = None) -> Step:
    """Fit one window and forecast its days. If the fit fails, `previous` is carried."""
    if previous is None and not window.cold:
        raise PreviousNeeded(window.fit_no)
    values = job.sample.values[window.train.start : window.train.stop]
    began = time.perf_counter()
    problem = degenerate(values, job.sample.assets)
    failure = problem and f"in this window {problem}"
    if not failure:
        try:
            coefficients = fit_mean(values, job.backtest)
            start = None if window.cold or not previous else previous.fit
            fit = _fit(job, split_mean(values, coefficients)[1], start)
        except PluginError:
            raise
        except (Exception, SystemExit) as error:
            last = day(job.sample.dates[window.train[-1]])
            if machine_fault(error):
                raise FitFailed(
                    f"{job.label}: the fit to {last} raised {contract.describe(error)}. That is a fault of the "
                    "machine, not a result: mend it and repeat the command."
                ) from error
            if window.fit_no == 0:
                raise FitFailed(f"{job.label}: the first fit, to {last}, raised {contract.describe(error)}") from error
            failure = f"the fit raised {contract.describe(error)}"
    if failure:
        if previous is None:
            raise PreviousNeeded(window.fit_no)
        fit, coefficients = previous.fit, previous.mean_coefficients
    seconds = time.perf_counter() - began

    residuals = split_mean(values, coefficients)[1]
    with collect_notes() as notes:
        filtered = filter_window(job, window, fit, coefficients)
    if window.fit_no == 0:
        contract.check_look_ahead(job, fit, residuals, window.train[-1])
    n = len(job.sample.assets)
    nu = None
    if job.model.shocks == "t":
        nu, misfit = (previous.nu, None) if failure and previous else safe_student(filtered.distances, n)
        if misfit:
            fit = replace(fit, status="not-converged", message=_message(fit.message, [misfit]))
    refit = Refit(
        fit_no=window.fit_no,
        fit=fit,
        mean_coefficients=coefficients,
        nu=nu,
        n_obs=len(residuals),
        loglik=float(numerics.log_density(filtered.log_dets, filtered.distances, n, nu).sum()),
        n_params=count_parameters(fit) + (nu is not None),
        n_moments=fit.n_moments + coefficients.size,
        status="carried" if failure else fit.status,
        iterations=None if failure else fit.iterations,
        seconds=seconds,
        message=_message(failure or fit.message, notes),
        parameters=named_parameters(job, fit, residuals, nu, filtered.distances, carried=bool(failure)),
    )
    return Step(window, refit, filtered.forecasts)


def extend_window(job: Job, window: Window, refit: Refit) -> Step:
    """Forecast a window again from its stored refit, after rows were appended to the data. Fits nothing."""
    with collect_notes() as notes:
        filtered = filter_window(job, window, refit.fit, refit.mean_coefficients)
    first = refit.message.partition(_NOTES)[0] if refit.status == "carried" else refit.fit.message
    return Step(window, replace(refit, message=_message(first, notes)), filtered.forecasts)


def filter_window(job: Job, window: Window, fit: Fit, coefficients: np.ndarray) -> Filtered:
    """Run the recursion from the window's first row to its last forecast, checking every covariance.

    The model never sees the last row that it forecasts. `window.forecast` may end a day after the data.
    """
    first_row = window.train.start + job.backtest.lags
    n_obs = window.train.stop - first_row
    seen = max(window.train.stop, window.forecast.stop - 1)
    means, residuals = split_mean(job.sample.values[window.train.start : seen], coefficients)
    begin, end = window.forecast.start - first_row, window.forecast.stop - first_row
    n = residuals.shape[1]
    padded = np.vstack([residuals, np.zeros(n)])
    log_dets, distances = np.empty((2, len(padded)))
    covariances = np.empty((end - begin, n, n))
    for at, block in contract.covariance_blocks(job, fit, residuals):
        rows = slice(at, at + len(block))
        log_dets[rows], distances[rows] = numerics.gaussian_terms(block, padded[rows])
        if (bad := np.flatnonzero(~np.isfinite(log_dets[rows]))).size:
            raise contract.refuse_covariance(job, block[bad[0]], first_row + at + bad[0])
        low, high = max(begin, at), min(end, rows.stop)
        if low < high:
            # The store keeps one triangle, so mirror it now: stored and fresh forecasts then agree to the last bit.
            wanted = block[low - at : high - at]
            covariances[low - begin : high - begin] = np.where(np.tri(n, dtype=bool), wanted, wanted.swapaxes(1, 2))
    with contract.plugin_call(f"{job.label}: transmission"):
        transmission = job.model.transmission(fit, covariances)
    if transmission is not None and np.shape(transmission) != covariances.shape:
        raise PluginError(f"{job.label}: transmission has the shape {np.shape(transmission)}, not {covariances.shape}.")
    forecasts = Forecasts(np.array(means[begin:end]), covariances, transmission)
    return Filtered(log_dets[:n_obs], distances[:n_obs], forecasts)


def _fit(job: Job, residuals: np.ndarray, start: Fit | None) -> Fit:
    # The plugin gets its own copy of the start, which may be carried if this fit fails.
    start = start and replace(start, params=contract.plain(start.params), state=contract.plain(start.state))
    with collect_notes() as notes:
        fit = contract.plain_fit(job.model.fit(residuals, start), job.label)
    return replace(fit, message=_message(fit.message, notes))


_NOTES = " | "


def _message(first: str, notes: list[str]) -> str:
    return _NOTES.join(part for part in (first, *notes) if part)
