"""Fits as the store keeps them: plain data, and without keep_forecasts less the matrices that follow from a window."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import PluginError
from volbench.api.fit import STATUSES, Fit
from volbench.api.model import Model
from volbench.api.notes import collect_notes
from volbench.engine.fitting.mean import fit_mean, split_mean
from volbench.engine.fitting.records import NOTES, Forecasts, Refit, Step
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run

# In a slim fit's state: the first row of its window, and the row after the last.
_WINDOW = "volbench.slim"
# Smaller entries cost less to keep than to compute again.
_SMALLEST = 100
_MOST_PARAMETERS = 10_000
_SCALARS = (int, float, str, type(None))
_EXACT, _SEQUENCES = frozenset((*_SCALARS, bool)), (list, tuple)


def plain_fit(fit: object, label: str) -> Fit:
    """A copy of `fit` in the form that the store gives back, so that a resumed run sees what a fresh one does."""
    if not isinstance(fit, Fit) or not isinstance(fit.params, Mapping):
        raise PluginError(f"{label}: fit returned {type(fit).__name__}. Return volbench.Fit(params={{name: value}}).")
    if fit.status not in STATUSES:
        raise PluginError(f"{label}: fit gave the status {fit.status!r}. Use one of {', '.join(STATUSES)}.")
    params = plain(fit.params, f"{label}: Fit.params")
    for key, value in params.items():
        if type(value) is float and math.isfinite(value):
            continue
        if isinstance(value, list):
            value = params[key] = np.asarray(value)
        if np.asarray(value).dtype.kind not in "biuf":
            raise PluginError(f"{label}: Fit.params[{key!r}] is no number or array of numbers. Put it in Fit.state.")
        if not np.isfinite(value).all():
            raise FloatingPointError(f"the estimate of {key} is not finite")
    return replace(fit, params=params, state=plain(fit.state, f"{label}: Fit.state"))


def plain(value: Any, where: str = "") -> Any:
    """A deep copy made of what the store can keep."""
    try:
        return _plain(value)
    except _NotPlain as error:
        found, *keys = error.args
        raise PluginError(
            f"{where}{''.join(f'[{key!r}]' for key in reversed(keys))} is a {type(found).__name__}, which the store "
            "cannot keep. Use numbers, text, NumPy arrays of numbers, lists, and dicts with text keys."
        ) from None


class _NotPlain(Exception):
    """Holds the value, and then the keys that lead to it, from the innermost on."""


def _plain(value: Any) -> Any:
    """Every fit passes through here twice, so the commonest types come first, and a scalar costs no call."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.array(value, order="C")
    if isinstance(value, _SEQUENCES):
        return [item if type(item) in _EXACT else _plain(item) for item in value]
    if type(value) is dict or isinstance(value, Mapping):
        copy = dict(value)
        for key, item in copy.items():
            if not isinstance(key, str):
                raise _NotPlain(value)
            if type(item) not in _EXACT:
                try:
                    copy[key] = _plain(item)
                except _NotPlain as error:
                    raise _NotPlain(*error.args, key) from None
        return copy
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _SCALARS):
        return value
    raise _NotPlain(value)


def slimmed(run: Run, step: Step) -> Step:
    """The step without its forecasts, and its fits without what `restored` can put back bit for bit."""
    refit, train = step.refit, step.window.train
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
    large = [key for key, value in fit.state.items() if isinstance(value, np.ndarray) and value.size >= _SMALLEST]
    found = _moments(run, model, fit, train) if large and can(model, "window_moments") else {}
    # A carried fit has the moments of an earlier window, and keeps them.
    dropped = {key for key in large if key in found and np.array_equal(found[key], fit.state[key])}
    kept = {key: value for key, value in fit.state.items() if key not in dropped}
    return replace(fit, state=kept | {_WINDOW: [train.start, train.stop]}) if dropped else fit


def _moments(run: Run, model: Model, fit: Fit, train: range) -> dict[str, np.ndarray]:
    values = run.history.values[train.start : train.stop]
    residuals = split_mean(values, fit_mean(values, run.backtest))[1]
    model = run.history.bound(model, train.start + run.backtest.lags, train.stop)
    with collect_notes(), plugin_call(f"{run.label}: window_moments"):
        return dict(plain(model.window_moments(fit, residuals), f"{run.label}: window_moments"))
