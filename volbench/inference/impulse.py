"""Volatility impulse responses, with bands by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from volbench import numerics
from volbench.api.errors import InputError, PluginError
from volbench.api.fit import Fit, with_numbers
from volbench.api.notes import collect_notes
from volbench.api.wording import day
from volbench.engine.fitting import contract
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.paths import place

_MOST_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Impulse:
    """A shock on the day `row` of the residuals, which may be tomorrow. Without `sizes` it is that day's own."""

    row: int
    sizes: np.ndarray | None
    steps: int
    confidence: float
    title: str

    @classmethod
    def read(cls, dates: pd.Index, assets: pd.Index, date: Any, shock: Any, steps: int, confidence: float) -> "Impulse":
        if date is None and shock is None:
            raise InputError("an impulse response needs a shock. Give the date of one, or its size by asset.")
        if not (isinstance(steps, Integral) and 1 <= steps <= _MOST_STEPS):
            raise InputError(f"steps = {steps!r}: give a whole number from 1 to {_MOST_STEPS:,}.")
        if not (isinstance(confidence, Real) and 0 < confidence < 1):
            raise InputError(f"confidence = {confidence!r}: give a number between 0 and 1, such as 0.95.")
        row = len(dates) if date is None else _row(date, dates)
        when = "after the last date" if date is None else f"on {day(dates[row].to_datetime64())}"
        if shock is None:
            return cls(row, None, steps, confidence, f"the shock {when}")
        sizes = _sizes(shock, assets)
        named = ", ".join(f"{size:g} to {asset}" for asset, size in zip(assets, sizes, strict=True) if size)
        return cls(row, sizes, steps, confidence, f"a shock of {named or 0} {when}")


def _row(date: Any, dates: pd.Index) -> int:
    try:
        moment = pd.Timestamp(date if not isinstance(date, str) else np.datetime64(date)).tz_localize(None)
        # numpy reads "20081010" as a year, and pandas a number as nanoseconds.
        row = None if moment is pd.NaT or isinstance(date, Real) else int(dates.searchsorted(moment))
    except (ValueError, TypeError, OverflowError):
        row = None
    if row is None:
        raise InputError(f"the shock's date {date!r} is not a date. Write it as 2008-10-10.")
    if row == len(dates) or dates[row] != moment:
        near = " or ".join(day(other.to_datetime64()) for other in dates[max(row - 1, 0) : row + 1])
        raise InputError(f"there is no residual dated {date}, and so no shock. Take the nearest, {near}.")
    return row


def _sizes(shock: Any, assets: pd.Index) -> np.ndarray:
    if isinstance(shock, Mapping | pd.Series):
        by_place = {place(name, assets): size for name, size in shock.items()}
        shock = [by_place.get(i, 0.0) for i in range(len(assets))]
    try:
        sizes = np.array(shock, dtype=float)
    except (ValueError, TypeError):
        sizes = np.array(np.nan)
    if sizes.shape != (len(assets),) or not np.isfinite(sizes).all():
        raise InputError(f"the shock {shock!r} needs a finite number of standard deviations for each asset it names.")
    return sizes


def impulse_response(estimate: Estimate, impulse: Impulse, assets: pd.Index) -> tuple[pd.DataFrame, str | None]:
    """The table, and the reason if it has no bands."""
    run, (i, j) = estimate.run, np.triu_indices(estimate.n)
    _ = estimate.filtered  # Refuses a matrix that is no covariance.

    def response(fit: Fit) -> np.ndarray:
        with collect_notes():
            blocks = contract.covariance_blocks(run, fit, estimate.residuals)
            covariance = next(block[impulse.row - at] for at, block in blocks if impulse.row < at + len(block))
            with plugin_call(f"{run.label}: impulse_response"):
                if impulse.sizes is None:
                    residual = estimate.residuals[impulse.row].copy()
                else:
                    own = run.model.transmission(fit, covariance[None])
                    residual = (numerics.symmetric_root(covariance[None]) if own is None else own)[0] @ impulse.sizes
                found = np.asarray(run.model.impulse_response(fit, covariance, residual, impulse.steps), dtype=float)
        if found.shape != (impulse.steps, *covariance.shape):
            raise PluginError(
                f"{run.label}: impulse_response must return {(impulse.steps, *covariance.shape)} numbers."
            )
        return found[:, i, j].T.ravel()

    values, (errors, reason) = response(estimate.fit), _errors(estimate, response)
    width, steps = ndtri((1 + impulse.confidence) / 2) * errors, impulse.steps
    index = pd.MultiIndex.from_arrays(
        [assets[i].repeat(steps), assets[j].repeat(steps), np.tile(np.arange(1, steps + 1), len(i))],
        names=["asset_i", "asset_j", "step"],
    )
    columns = {"response": values, "std_error": errors, "lower": values - width, "upper": values + width}
    return pd.DataFrame(columns, index), reason


def _errors(estimate: Estimate, response: Callable[[Fit], np.ndarray]) -> tuple[np.ndarray | float, str | None]:
    """`Uncertainty` goes by the parameters' names, so each name is traced to the number in `params` that it shows."""
    fit, model, found = estimate.fit, estimate.run.model, estimate.uncertainty
    if found is None:
        return np.nan, "standard errors are off"
    numbers = np.concatenate([np.ravel(value) for value in fit.params.values()]).astype(float)

    def at(point: np.ndarray) -> Fit:
        return replace(fit, params=with_numbers(fit.params, point))

    with plugin_call(f"{estimate.run.label}: parameters"):
        places = model.parameters(at(np.arange(len(numbers), dtype=float)))
    spreads = np.sqrt(np.diag(found.covariance))
    kept = [k for k, name in enumerate(found.names) if name in places and name not in found.missing and spreads[k] > 0]
    if not kept:
        return np.nan, f"the estimates have no standard errors ({next(iter(found.missing.values()), 'none is given')})"
    steps = np.eye(len(numbers))[[int(places[found.names[k]]) for k in kept]]
    slopes = numerics.jacobian(lambda x: response(at(numbers + x @ steps)), np.zeros(len(kept)), 1e-4 * spreads[kept])
    variances = ((slopes @ found.covariance[np.ix_(kept, kept)]) * slopes).sum(axis=1)
    return np.sqrt(np.maximum(variances, 0)), None
