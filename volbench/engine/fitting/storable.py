"""Fits as the store keeps them: plain data."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.fit import STATUSES, Fit
from volbench.engine.fitting.records import NOTES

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


def with_notes(fit: Fit, notes: list[str]) -> Fit:
    return replace(fit, message=NOTES.join(filter(None, [fit.message, *notes]))) if notes else fit
