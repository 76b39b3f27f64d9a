"""Samples of any length from a fit, under its shock law and its mean."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, PluginError
from volbench.api.notes import collect_notes
from volbench.api.periods import later_dates
from volbench.engine.fitting import contract
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.records import Refit
from volbench.engine.forecasting.simulation import Simulation
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.fixed_point import settle

MOST_DAYS, MOST_SEED = 1_000_000, 2**63 - 1
# Each day's covariance is held in memory.
_MOST_ENTRIES = 250_000_000
_NO_LEVEL = (
    "A model without a long-run level, such as ewma, collapses or explodes in a long sample. Simulate fewer days, or a "
    "stationary model."
)


class Path(NamedTuple):
    """Dated returns, and the (days, n, n) covariances that they were drawn under."""

    returns: pd.DataFrame
    covariances: np.ndarray


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} = {value!r}: give a whole number from {least} to {most:,}.")
    return int(value)


def check_confidence(confidence: Any) -> None:
    if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
        raise InputError(f"confidence = {confidence!r}: give a number between 0 and 1, such as 0.95.")


class Sampler:
    """Draws paths of so many `days`. Each goes on from the end of the data, after `burn_in` days that are dropped."""

    def __init__(self, estimate: Estimate, days: int, burn_in: int) -> None:
        days, self._burn_in = whole_number("days", days, 1, MOST_DAYS), whole_number("burn_in", burn_in, 0, MOST_DAYS)
        self._total, run, n = days + self._burn_in, estimate.run, estimate.n
        if self._total * n * n > _MOST_ENTRIES:
            raise InputError(
                f"{self._total:,} days of {n} assets are too many to simulate: the limit is "
                f"{_MOST_ENTRIES // n**2:,}, with the burn-in. Give fewer."
            )
        if reason := run.source.one_day_only:
            raise InputError(f"{run.label} cannot be simulated: {reason}")
        if run.input_names:
            raise InputError(
                f"{run.label} cannot be simulated: it reads the input {run.input_names[0]}, and only returns are "
                "drawn. Simulate a model without inputs."
            )
        # After the last row a fit to the whole sample is out of sample, as an expanding window is.
        run = replace(run, backtest=run.backtest.model_copy(update={"scheme": "expanding"}))
        self._simulation = Simulation(run, _as_refit(estimate), 0, len(run.history.dates))
        self._draw = self._simulation.draw(estimate.shock_law())
        self._dates = pd.DatetimeIndex(later_dates(run.history.dates, days), name="date")
        self._assets = list(run.history.assets)

    def path(self, seed: int) -> Path:
        simulation = self._simulation
        try:
            if simulation.through_filter:
                residuals = self._settled(simulation.residuals, range(self._total), seed)
                returns, covariances = simulation.mean.returns(residuals[:, :, None]), self._filtered(residuals)
            else:
                ((returns, covariances),) = simulation.simulate(self._draw, self._total, 1, seed)
        except PluginError as error:
            raise PluginError(*error.args, _NO_LEVEL) from error
        kept = slice(self._burn_in, None)
        return Path(pd.DataFrame(returns[kept, :, 0], self._dates, self._assets), covariances[kept])

    def _filtered(self, later: np.ndarray) -> np.ndarray:
        simulation = self._simulation
        rows = np.vstack([simulation.residuals, later])
        with collect_notes():
            return contract.covariances_from(simulation.run, simulation.fit, rows, len(simulation.residuals))[:-1]

    def _settled(self, before: np.ndarray, days: range, seed: int) -> np.ndarray:
        """The residuals of these days. A model that hardly forgets settles only in shorter stretches."""
        run, fit = self._simulation.run, self._simulation.fit

        def scale(covariances: np.ndarray) -> np.ndarray:
            # A law draws for all the path's days at once, so that each day's shock is the same in any stretch.
            whole = np.repeat(self._simulation.covariance[None], self._total, axis=0)
            whole[days.start : days.stop] = covariances
            with plugin_call(f"{run.label}: the shock law's draw"):
                return self._draw(whole, np.random.default_rng(seed))[days.start : days.stop]

        try:
            with np.errstate(all="ignore"):
                return settle(run, fit, before, scale(self._simulation.covariance), scale)
        except (FloatingPointError, PluginError) as error:
            if len(days) == 1:
                raise PluginError(f"{run.label}: day {days.start + 1:,} cannot be simulated: {error}") from error
        first = self._settled(before, days[: len(days) // 2], seed)
        return np.vstack([first, self._settled(np.vstack([before, first]), days[len(first) :], seed)])


def _as_refit(estimate: Estimate) -> Refit:
    return Refit(
        fit_no=0,
        fit=estimate.fit,
        mean=estimate.mean,
        law=estimate.law,
        components=(),
        nu=None,
        n_obs=estimate.n_obs,
        loglik=np.nan,
        n_params=estimate.n_params,
        n_moments=estimate.n_moments,
        status=estimate.status,
        iterations=None,
        seconds=0.0,
        message="",
        parameters=(),
    )
