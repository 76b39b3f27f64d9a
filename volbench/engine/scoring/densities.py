"""The log density that a run's laws gave to the returns that then came."""

from collections.abc import Callable
from functools import partial

import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import PluginError
from volbench.api.wording import day
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import LawBlock, Predictive
from volbench.engine.plugin_calls import plugin_call, read_only
from volbench.engine.universe import constant_parts, submatrices
from volbench.numerics.laws.window import MatrixWindow

# Laws copy the matrices to factorise them, so they get a few days at a time.
_BLOCK_ENTRIES = 1 << 20
_NO_DENSITY = "its shock law has no density"

#: Maps (days, n, n) covariances and (days, n) residuals to (days,) log densities.
_Density = Callable[[np.ndarray, np.ndarray], np.ndarray | None]


class Densities:
    """`values` has an entry for each day of the run. `missing` says why there are none, once that is known.

    A law that fails here costs the log score, and not the run.
    """

    def __init__(self, finished: FinishedRun) -> None:
        self._finished, self._probed = finished, False
        self.values = np.full(len(finished.dates), np.nan)
        self.missing: str | None = None

    def on(self, days: slice) -> np.ndarray | str:
        """The log densities of these days, or why there are none."""
        return self.missing or read_only(self.values[days])

    def add(self, predictive: Predictive, block: LawBlock, scored: np.ndarray) -> None:
        """Take in the block's days. `scored` is the (days, n) mask of the assets that count on each of them."""
        try:
            for days, places in () if self.missing else constant_parts(scored):
                with plugin_call("its shock law's log_density"):
                    self._add(predictive, block.rows[days], places, _density(block, places, scored.shape[1]))
        except PluginError as error:
            self.missing = str(error)

    def _add(self, predictive: Predictive, rows: range, places: np.ndarray, density: _Density) -> None:
        finished, step = self._finished, max(_BLOCK_ENTRIES // len(places) ** 2, 1)
        for part in (rows[first : first + step] for first in range(0, len(rows), step)):
            days, covariances = finished.days(part), submatrices(predictive.covariances(part), places)
            residuals = read_only(finished.residuals[days].take(predictive.columns[places], axis=1))
            if (found := density(covariances, residuals)) is None:
                raise PluginError(_NO_DENSITY)
            if np.shape(found) != (len(part),):
                raise PluginError("its shock law must give one log density for each day")
            if len(wrong := finished.dates[days][~np.isfinite(found)]):
                raise PluginError(f"its shock law has no finite log density on {day(wrong[0])}")
            if not self._probed:
                self._probed = True
                _refuse_other_days(density, covariances[0], residuals[0], found[0])
            self.values[days] = found


def _density(block: LawBlock, places: np.ndarray, n: int) -> _Density:
    """That of the assets at these of the n places: the law's own, or else its plugin's."""
    if can(block.law, "log_density"):
        return (block.law if len(places) == n else block.law.marginal(places)).log_density
    estimate = block.estimate
    if estimate is None or not can(estimate.run.shocks, "log_density") or estimate.own_law is not None:
        raise PluginError(_NO_DENSITY)
    return partial(_plugins_density, estimate)


def _plugins_density(estimate: Estimate, covariances: np.ndarray, residuals: np.ndarray) -> np.ndarray | None:
    roots = estimate.transmission if residuals.shape[1] == estimate.n else None
    return estimate.run.shocks.log_density(estimate.law, MatrixWindow(residuals, lambda: covariances, roots=roots))


def _refuse_other_days(density: _Density, covariance: np.ndarray, residual: np.ndarray, found: float) -> None:
    """A density that learns from the days which it is given would have seen the returns that it is scored on."""
    others = np.outer([0.5, -3.0], np.sqrt(covariance.diagonal()))
    again = density(np.repeat(covariance[None], 3, axis=0), np.vstack([residual, others]))
    if again is None or not np.isclose(again[0], found, rtol=1e-6, atol=1e-6):
        raise PluginError("its shock law's log density of one day depends on the other days that it is given")
