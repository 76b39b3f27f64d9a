"""Volatility impulse responses, with bands by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime
from scipy.special import ndtri

from volbench import numerics
from volbench.api.errors import InputError, PluginError
from volbench.api.fit import Fit, with_numbers
from volbench.api.notes import collect_notes
from volbench.api.wording import day
from volbench.engine.fitting import contract
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.names import trace_names
from volbench.inference.paths import place
from volbench.inference.simulated_impulse import MOST_ASSETS, SimulatedResponse, path_counts

_MOST_STEPS = 10_000
# Of the simulations behind the bands, in entries of the matrices along all paths: about a minute.
_MOST_BAND_WORK = 3e9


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
    (i, j), (values, errors, reason) = np.triu_indices(estimate.n), _with_errors(estimate, impulse)
    width, steps = ndtri((1 + impulse.confidence) / 2) * errors, impulse.steps
    index = pd.MultiIndex.from_arrays(
        [assets[i].repeat(steps), assets[j].repeat(steps), np.tile(np.arange(1, steps + 1), len(i))],
        names=["asset_i", "asset_j", "step"],
    )
    columns = {"response": values, "std_error": errors, "lower": values - width, "upper": values + width}
    return pd.DataFrame(columns, index), reason


def _with_errors(estimate: Estimate, impulse: Impulse) -> tuple[np.ndarray, np.ndarray | float, str | None]:
    """The responses in the table's order, their standard errors, and the reason if they have none."""
    run, (i, j) = estimate.run, np.triu_indices(estimate.n)
    _ = estimate.filtered  # Refuses a matrix that is no covariance.
    simulated = None if run.model.supports("impulse_response") else _simulation(estimate, impulse)
    paths, band_paths = path_counts(estimate.n)

    def response(fit: Fit, paths: int = band_paths) -> np.ndarray:
        with collect_notes(), plugin_call(f"{run.label}: impulse_response"):
            covariance, residual = _on_the_day(estimate, fit, impulse)
            if simulated:
                found = simulated(fit, covariance, residual, paths)
            else:
                found = np.asarray(run.model.impulse_response(fit, covariance, residual, impulse.steps), dtype=float)
        if found.shape != (impulse.steps, *covariance.shape):
            raise PluginError(
                f"{run.label}: impulse_response must return {(impulse.steps, *covariance.shape)} numbers."
            )
        return found[:, i, j].T.ravel()

    values = response(estimate.fit, paths)
    if simulated and len(estimate.values) * impulse.steps * band_paths * estimate.n**2 > _MOST_BAND_WORK:
        return values, np.nan, "simulating them would take too long; take fewer steps or assets"
    return values, *_errors(estimate, response)


def _simulation(estimate: Estimate, impulse: Impulse) -> SimulatedResponse:
    label = estimate.run.label
    if estimate.n > MOST_ASSETS:
        raise InputError(
            f"the impulse responses of {label} are simulated, for at most {MOST_ASSETS} assets, and this fit has "
            f"{estimate.n}. Choose fewer columns."
        )
    with collect_notes(), plugin_call(f"{label}: stepper", let_through=InputError):
        simulated = SimulatedResponse(estimate, impulse.row, impulse.steps)
        simulated.check(estimate.fit, _on_the_day(estimate, estimate.fit, impulse)[1])
    return simulated


def _on_the_day(estimate: Estimate, fit: Fit, impulse: Impulse) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the shock's day under `fit`, and that day's residual."""
    blocks = contract.covariance_blocks(estimate.run, fit, estimate.residuals)
    covariance = next(block[impulse.row - at] for at, block in blocks if impulse.row < at + len(block))
    if impulse.sizes is None:
        return covariance, estimate.residuals[impulse.row].copy()
    own = estimate.run.model.transmission(fit, covariance[None])
    return covariance, (numerics.symmetric_root(covariance[None]) if own is None else own)[0] @ impulse.sizes


def _errors(estimate: Estimate, response: Callable[[Fit], np.ndarray]) -> tuple[np.ndarray | float, str | None]:
    """`Uncertainty` goes by the parameters' names, so each name is traced to the number in `params` that it shows."""
    fit, found = estimate.fit, estimate.uncertainty
    if found is None:
        return np.nan, "standard errors are off"
    if not fit.params:
        return np.nan, "the model has no estimates"
    numbers, places, _ = trace_names(estimate.run, fit)

    def at(point: np.ndarray) -> Fit:
        return replace(fit, params=with_numbers(fit.params, point))

    spreads = np.sqrt(np.diag(found.covariance))
    kept = [k for k, name in enumerate(found.names) if name in places and name not in found.missing and spreads[k] > 0]
    if not kept:
        return np.nan, f"the estimates have no standard errors ({next(iter(found.missing.values()), 'none is given')})"
    steps = np.eye(len(numbers))[[places[found.names[k]] for k in kept]]
    # One-sided differences, since each costs a simulation.
    slopes = approx_fprime(np.zeros(len(kept)), lambda x: response(at(numbers + x @ steps)), 1e-5 * spreads[kept])
    slopes = slopes.reshape(-1, len(kept))
    variances = ((slopes @ found.covariance[np.ix_(kept, kept)]) * slopes).sum(axis=1)
    return np.sqrt(np.maximum(variances, 0)), None
