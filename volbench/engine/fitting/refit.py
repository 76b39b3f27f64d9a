"""One window after another: mean, fit, likelihood and forecasts."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from volbench.api.errors import NoCovariance, PluginError, machine_fault
from volbench.api.fit import Fit
from volbench.api.notes import collect_notes
from volbench.api.wording import day
from volbench.engine.fitting.degeneracy import degenerate
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.look_ahead import check_look_ahead, check_mean_look_ahead
from volbench.engine.fitting.mean import fit_mean, split_mean
from volbench.engine.fitting.records import NOTES, ParameterRow, Refit, Step
from volbench.engine.fitting.slim_fits import restored, restored_fit
from volbench.engine.fitting.storable import plain, plain_fit, with_notes
from volbench.engine.plugin_calls import describe
from volbench.engine.run import Run, Stage
from volbench.engine.settings import Window


class PreviousNeeded(Exception):
    """The fit that begins a chain failed, and carrying needs the refit before it. Call again with that refit."""


class FitFailed(PluginError):
    """A fit failed and cannot be carried: it is the first to its assets, or the machine was at fault."""


class SharedFit(NamedTuple):
    """Another run's fit of the same model to the same window, and the time that it took."""

    fit: Fit
    seconds: float


@dataclass
class WindowFit:
    """The fits of a window's stages. If one failed, `failure` says how, and it is the previous window's.

    `fitted` is false if every stage without components was shared. `notes` are the models' remarks.
    """

    mean: Fit
    fits: list[Fit] = field(default_factory=list)
    failure: str | None = None
    fitted: bool = False
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)


def take_step(run: Run, window: Window, refit: Refit | None, shared: Mapping[int, SharedFit] | None = None) -> Step:
    """`refit` is the one before the window, or its own if that is stored. `shared` are other runs' fits, by stage."""
    own, stored = run.on_assets_of(window), refit is not None and refit.fit_no == window.fit_no
    refit = restored(own, refit) if refit and (stored or not window.anew) else None
    if refit and stored:
        return extend_window(own, window, refit)
    fits = {i: s._replace(fit=restored_fit(own, own.stages[i].model, s.fit)) for i, s in (shared or {}).items()}
    return run_window(own, window, refit, fits)


def run_windows(run: Run, windows: Iterable[Window], previous: Refit | None = None) -> Iterator[Step]:
    """Fit and forecast consecutive windows. `previous` is the refit before the first; a cold window can do without."""
    for window in windows:
        step = take_step(run, window, previous)
        previous = step.refit
        yield step


def run_window(
    run: Run, window: Window, previous: Refit | None = None, shared: Mapping[int, SharedFit] | None = None
) -> Step:
    """Fit one window and forecast its days. If the fit fails, `previous` is carried. `shared` is by stage."""
    found = fit_window(run, window, previous, shared or {})
    carried = previous if found.failure else None
    estimate = Estimate(run, window, found.fits[-1], found.mean, carried.law if carried else None)
    forecasts = estimate.forecasts
    if window.fit_no == 0:
        check_mean_look_ahead(run, found.mean, window.train)
    if window.fit_no == 0 and run.source.has_covariances:
        check_look_ahead(run, estimate.fit, estimate.residuals, window.train)
    if carried:
        note = "carried from an earlier window" if run.backtest.standard_errors else None
        parameters = tuple(ParameterRow(name, value, None, note) for name, value in estimate.values.items())
    nu = estimate.law.params.get("nu")
    refit = Refit(
        fit_no=window.fit_no,
        fit=estimate.fit,
        mean=estimate.mean,
        law=estimate.law,
        components=tuple(found.fits[:-1]),
        nu=None if nu is None or np.ndim(nu) else float(nu),
        n_obs=estimate.n_obs,
        loglik=estimate.refit_loglik(carried=carried is not None),
        n_params=estimate.n_params,
        n_moments=estimate.n_moments,
        status="carried" if carried else estimate.status,
        iterations=None if carried else estimate.fit.iterations,
        seconds=found.seconds,
        message=NOTES.join([found.failure, *estimate.notes]) if found.failure else estimate.message,
        parameters=parameters if carried else estimate.parameters(),
    )
    return Step(window, refit, forecasts, found.fitted)


def extend_window(run: Run, window: Window, refit: Refit) -> Step:
    """Forecast a window again from its stored refit, after rows were appended to the data. Fits nothing."""
    estimate = Estimate(run, window, refit.fit, refit.mean, refit.law)
    message = estimate.message
    if refit.status == "carried":
        message = NOTES.join([refit.message.partition(NOTES)[0], *estimate.notes])
    return Step(window, replace(refit, message=message), estimate.forecasts)


def fit_sample(run: Run, *, loud: bool = False) -> Estimate:
    """The one fit to the whole sample, with tomorrow's forecast. If `loud`, the model's remarks are logged."""
    rows = len(run.history.dates)
    window = Window(0, range(rows), range(rows, rows + 1), cold=True)
    found = fit_window(run, window, None, {})
    estimate = Estimate(run, window, found.fits[-1], found.mean)
    estimate.loud = loud
    for note in found.notes:
        estimate.warn(note)
    return estimate


def fit_window(run: Run, window: Window, previous: Refit | None, shared: Mapping[int, SharedFit]) -> WindowFit:
    """Each stage follows its own chain of warm starts, so its fits are the same in every run that has it."""
    if previous is None and not window.cold:
        raise PreviousNeeded(window.fit_no)
    run = run.on_rows(window.train.start, window.train.stop)
    began, values = time.perf_counter(), run.history.values[window.train.start : window.train.stop]
    before = [*previous.components, previous.fit] if previous else []
    if problem := degenerate(values, run.history.assets):
        if window.first:
            raise FitFailed(f"{run.label}: {problem}.")
        if previous is None:
            raise PreviousNeeded(window.fit_no)
        return WindowFit(previous.mean, before, f"in this window {problem}", fitted=True)
    try:
        found = WindowFit(fit_mean(run, window.train))
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        failure = _failure(run, window, error, f"fit of the mean {run.backtest.mean}")
        if previous is None:
            raise PreviousNeeded(window.fit_no) from None
        return WindowFit(previous.mean, before, failure, fitted=True)
    residuals, failed = split_mean(run, found.mean, window.train)[1], set[int]()
    for i, stage in enumerate(run.stages):
        fit = None
        if i in shared:
            fit, found.seconds = shared[i].fit, max(found.seconds, shared[i].seconds)
        elif not failed.intersection(stage.needs):
            cold = window.cold or (stage.chain_length and window.fit_no % stage.chain_length == 0)
            found.fitted |= not stage.needs
            try:
                fit = _fit(run, stage, residuals, found, None if cold else before[i])
            except PluginError:
                raise
            except (Exception, SystemExit) as error:
                found.failure = found.failure or _failure(run, window, error)
        if fit is None:
            failed.add(i)
            if previous is None:
                raise PreviousNeeded(window.fit_no)
        found.fits.append(fit or before[i])
    if previous and found.failure:
        found.mean, found.fits[-1] = previous.mean, previous.fit
    found.seconds += time.perf_counter() - began
    return found


def _fit(run: Run, stage: Stage, residuals: np.ndarray, found: WindowFit, start: Fit | None) -> Fit:
    # The plugin gets its own copies, since a start may be carried and a component's fit is kept.
    start, components = start and _copied(start), [_copied(found.fits[i]) for i in stage.needs]
    with collect_notes() as notes:
        rows = residuals.copy()
        fit = stage.model.assemble(rows, components, start) if components else stage.model.fit(rows, start)
        fit = plain_fit(fit, run.label)
    found.notes += notes
    return with_notes(fit, notes)


def _copied(fit: Fit) -> Fit:
    return replace(fit, params=plain(fit.params), state=plain(fit.state))


def _failure(run: Run, window: Window, error: BaseException, what: str = "fit") -> str:
    """Why the fit is carried. Raises if it may not be."""
    last, raised = day(run.history.dates[window.train[-1]]), f"raised {describe(error)}"
    if isinstance(error, NoCovariance):
        when = run.history.day(window.train.start + run.backtest.lags + error.row)
        raised = f"found no start: {error.on(when)}. Check the step, and the starts and bounds of its parameters."
    if machine_fault(error):
        raise FitFailed(
            f"{run.label}: the {what} to {last} {raised}. That is a fault of the machine, not a result: mend it and "
            "repeat the command."
        ) from error
    if window.anew:
        raise FitFailed(f"{run.label}: the {what} to {last}, its first on these assets, {raised}") from error
    if window.first:
        which = what if run.backtest.in_sample else f"the first {what}, to {last},"
        raise FitFailed(f"{run.label}: {which} {raised}") from error
    return f"the {what} {raised}"
