"""Without keep_forecasts, fits are stored less the matrices that follow from their window."""

from dataclasses import replace

import numpy as np

from volbench.api.capabilities import can
from volbench.api.fit import Fit
from volbench.api.model import Model
from volbench.api.notes import collect_notes
from volbench.engine.fitting.mean import fit_mean, split_mean
from volbench.engine.fitting.records import NOTES, Forecasts, Refit, Step
from volbench.engine.fitting.storable import plain
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run

# In a slim fit's state: the first row of its window, and the row after the last.
_WINDOW = "volbench.slim"
# An entry costs less to keep than to compute again if it is smaller than this, or than so many times the returns that
# come between two refits.
_SMALLEST, _TIMES_THE_RETURNS = 100, 3
_MOST_PARAMETERS = 10_000


def as_stored(run: Run, step: Step) -> Step:
    """Without keep_forecasts it lacks those, and its fits lack what `restored` can put back bit for bit."""
    if run.backtest.keep_forecasts:
        return step
    run, refit, train = run.on_assets_of(step.window), step.refit, step.window.train
    *components, fit = (
        _slimmed(run, stage.model, fit, train)
        for stage, fit in zip(run.stages, (*refit.components, refit.fit), strict=True)
    )
    refit = replace(refit, fit=fit, components=tuple(components))
    if (count := len(refit.parameters)) > _MOST_PARAMETERS:
        note = f"without keep_forecasts its {count:,} parameters are not listed"
        refit = replace(refit, parameters=(), message=NOTES.join(filter(None, [refit.message, note])))
    return replace(step, refit=refit, forecasts=Forecasts(np.empty((0, 0)), np.empty((0, 0, 0))))


def restored(run: Run, refit: Refit) -> Refit:
    """The refit as it was made. `run` is on its assets."""
    fits = (*refit.components, refit.fit)
    if not any(_WINDOW in fit.state for fit in fits):
        return refit
    *components, fit = (restored_fit(run, stage.model, fit) for stage, fit in zip(run.stages, fits, strict=True))
    return replace(refit, fit=fit, components=tuple(components))


def restored_fit(run: Run, model: Model, fit: Fit) -> Fit:
    if _WINDOW not in fit.state:
        return fit
    state = dict(fit.state)
    train = range(*state.pop(_WINDOW))
    return replace(fit, state=_moments(run, model, replace(fit, state=state), train) | state)


def _slimmed(run: Run, model: Model, fit: Fit, train: range) -> Fit:
    smallest = max(_SMALLEST, _TIMES_THE_RETURNS * run.backtest.refit_every * len(run.history.assets))
    large = [key for key, value in fit.state.items() if isinstance(value, np.ndarray) and value.size >= smallest]
    found = _moments(run, model, fit, train) if large and can(model, "window_moments") else {}
    # A carried fit has the moments of an earlier window, and keeps them.
    dropped = {key for key in large if key in found and np.array_equal(found[key], fit.state[key])}
    kept = {key: value for key, value in fit.state.items() if key not in dropped}
    return replace(fit, state=kept | {_WINDOW: [train.start, train.stop]}) if dropped else fit


def _moments(run: Run, model: Model, fit: Fit, train: range) -> dict[str, np.ndarray]:
    residuals = split_mean(run, fit_mean(run, train), train)[1]
    model = run.history.bound(model, train.start + run.backtest.lags, train.stop)
    with collect_notes(), plugin_call(f"{run.label}: window_moments"):
        return dict(plain(model.window_moments(fit, residuals), f"{run.label}: window_moments"))
