"""Volatility impulse responses, with bands from draws of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from volbench import numerics
from volbench.api.errors import InputError, PluginError
from volbench.api.fit import Fit
from volbench.api.notes import collect_notes
from volbench.api.wording import day
from volbench.engine.fitting import contract
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.impulse_bands import Bands, drawn_bands
from volbench.inference.paths import place
from volbench.inference.sampling import check_confidence
from volbench.inference.simulated_impulse import MOST_ASSETS, SimulatedResponse, path_counts

_MOST_STEPS = 10_000
# Of the simulations behind the bands, in entries of the matrices along all paths: about a minute.
_MOST_BAND_WORK = 3e9
# All the draws of the responses are held in memory.
_MOST_DRAWS, _MOST_BAND_ENTRIES = 10_000, 50_000_000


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
        check_confidence(confidence)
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
    (i, j), (values, bands), steps = np.triu_indices(estimate.n), _with_bands(estimate, impulse), impulse.steps
    index = pd.MultiIndex.from_arrays(
        [assets[i].repeat(steps), assets[j].repeat(steps), np.tile(np.arange(1, steps + 1), len(i))],
        names=["asset_i", "asset_j", "step"],
    )
    columns = {"response": values, "std_error": bands.std_error, "lower": bands.lower, "upper": bands.upper}
    return pd.DataFrame(columns, index), bands.reason


def _with_bands(estimate: Estimate, impulse: Impulse) -> tuple[np.ndarray, Bands]:
    """The responses in the table's order."""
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
    # Twenty draws lie outside the band, or ten if each costs a simulation.
    draws = min(round((10 if simulated else 20) / min(1 - impulse.confidence, 0.05)), _MOST_DRAWS)
    draws = min(draws, _MOST_BAND_ENTRIES // len(values))
    if simulated:
        draws = min(draws, int(_MOST_BAND_WORK / (impulse.steps * band_paths * estimate.n**2)))
    if draws * (1 - impulse.confidence) < 4:
        return values, Bands(reason="drawing them would take too long; take fewer steps or assets, or less confidence")
    return values, drawn_bands(estimate, response, values, impulse.confidence, draws)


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
