"""Paths of returns after a day, under any model and shock law."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from volbench.api.capabilities import can
from volbench.api.errors import InputError, PluginError
from volbench.api.law import ShockLaw
from volbench.api.notes import collect_notes
from volbench.api.stepper import Stepper
from volbench.api.wording import day
from volbench.engine.fitting import contract
from volbench.engine.fitting.records import Refit
from volbench.engine.forecasting import strata
from volbench.engine.forecasting.mean_paths import MeanPaths
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.run import Run
from volbench.numerics.kernels.repeats import unrepeated
from volbench.numerics.laws.arguments import volatility
from volbench.numerics.laws.elliptical import NormalShocks
from volbench.numerics.laws.roots import correlated
from volbench.numerics.laws.staged import StagedLaw

#: Unless the campaign says otherwise. A path through `filter` costs a pass over the window for each of its days.
PATHS, PATHS_THROUGH_FILTER = 10_000, 1_000
# An issued forecast is one period and no average of many, so it can afford more, up to so many matrix entries.
_MOST_ISSUED_PATHS, _ISSUED_WORK = 200_000, 10_000_000
# A mean needs fewer paths than a quantile. A path's day costs the cube of the assets, so many assets get fewer still.
_SUMMED_PATHS, _SUMMED_PATHS_THROUGH_FILTER, _FEWEST_SUMMED_PATHS, _SUMMED_WORK = 1_000, 50, 20, 200_000_000
# A block of paths should fit the processor's cache, have enough paths to be worth a call, and above all fit in memory.
_CACHED_ENTRIES, _FEWEST_IN_BLOCK, _BLOCK_ENTRIES = 100_000, 500, 1 << 22
_NORMAL_SCORES = np.linspace(-5.5, 5.5, 1101)

Draw = Callable[[np.ndarray, np.random.Generator], np.ndarray]
Seed = int | tuple[int, ...]


@dataclass(frozen=True)
class StagedDraw:
    """A `Draw` in the two stages of a `StagedLaw`."""

    draw_shocks: Callable[[int, int, np.random.Generator], np.ndarray]
    scale_shocks: Callable[[np.ndarray, np.ndarray], np.ndarray]
    work: float

    def __call__(self, covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        paths, n, _ = covariances.shape
        return self.scale_shocks(covariances, self.draw_shocks(paths, n, rng))


class Simulation:
    """Paths from the close of the day before `row`, under the refit whose window begins at row `start`."""

    def __init__(self, run: Run, refit: Refit, start: int, row: int) -> None:
        self.run, self.fit, self.row = run.on_rows(start, row), refit.fit, row
        self.mean = MeanPaths(self.run, refit.mean, range(start, row))
        self.residuals = self.mean.residuals

    @cached_property
    def covariance(self) -> np.ndarray:
        """That of the first day."""
        return self.filtered(self.residuals[:0])

    def filtered(self, later: np.ndarray) -> np.ndarray:
        """The model's forecast after these further residuals."""
        rows = np.vstack([self.residuals, later])
        with collect_notes():
            return contract.covariances_from(self.run, self.fit, rows, len(rows))[0]

    @property
    def _trial_rows(self) -> np.ndarray:
        """Three days of residuals, of both signs."""
        deviations = np.sqrt(self.covariance.diagonal())
        return np.outer([1.5, -2, 0.5], deviations * (-0.8) ** (np.arange(len(deviations)) % 3))

    @cached_property
    def one_day_only(self) -> str | None:
        """The run's reason, or that a part has no stepper while another's input rules out paths through `filter`."""
        unknown = [name for name, _ in self.run.projections if self.run.history.input(name).kind != "series"]
        if not self.run.one_day_only and unknown and self._stepper is None:
            return f"it reads the input {unknown[0]}, so each of its parts needs a stepper, and one has none."
        return self.run.one_day_only

    @cached_property
    def _stepper(self) -> Stepper | None:
        with collect_notes(), plugin_call(f"{self.run.label}: stepper", let_through=InputError):
            return self.run.model.stepper(self.fit, self.residuals.copy())

    @cached_property
    def _own(self) -> Stepper | None:
        """The model's stepper, if it agrees with `filter`. A subclass with another filter inherits one that won't."""
        if reason := self.one_day_only:
            raise InputError(reason)
        # One that makes up an input's later rows has no filter to be compared with.
        if (stepper := self._stepper) is None or any(projected for _, projected in self.run.projections):
            return stepper
        with collect_notes(), plugin_call(f"{self.run.label}: stepper", let_through=InputError):
            later, trial = self._trial_rows, deepcopy(stepper)
            found = [trial.advance(row[None].copy()) for row in later][-1]
        expected = self.filtered(later)
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        same = np.shape(found) == (1, *scale.shape) and (np.abs(found[0] - expected) <= 1e-7 * scale).all()
        return stepper if same else None

    @property
    def through_filter(self) -> bool:
        return self._own is None or self.mean.own is None

    def paths(self, wanted: int | None) -> int:
        return wanted or (PATHS_THROUGH_FILTER if self.through_filter else PATHS)

    def issued_paths(self, wanted: int | None, days: int) -> int:
        affordable = _ISSUED_WORK // (days * self.covariance.size) // PATHS * PATHS
        return self.paths(wanted) if wanted or self.through_filter else min(max(affordable, PATHS), _MOST_ISSUED_PATHS)

    def expected(self, days: int) -> np.ndarray | None:
        """Each day's expected covariance of the residuals, if there is a formula."""
        if days == 1:
            return self.covariance[None]
        return None if self._own is None else self._formula("the stepper's expected", self._own.expected, days)

    def _formula(self, name: str, formula: Callable[[int], np.ndarray | None], days: int) -> np.ndarray | None:
        with collect_notes(), plugin_call(f"{self.run.label}: {name}", let_through=InputError):
            found, n = formula(days), self.residuals.shape[1]
        if found is not None and not (
            np.shape(found) == (days, n, n) and np.isfinite(unrepeated(np.asarray(found))).all()
        ):
            raise PluginError(f"{self.run.label}: {name} must give a finite matrix for each day.")
        return found

    def summed(self, days: int, first: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
        """The mean and covariance of the returns summed over the days, and the method. `first` is day one's matrix."""
        daily, method = self._daily(days, first)
        return *self.mean.moments(daily), method

    def _daily(self, days: int, first: np.ndarray) -> tuple[np.ndarray, str]:
        """By the quickest way that the model offers. The last takes normal shocks, the same whatever the model."""
        if can(self.run.model, "drift"):
            drift = self._formula("drift", partial(self.run.model.drift, self.fit, self.residuals.copy()), days)
            if drift is not None:
                return first + drift, "approximation"
        if (daily := self.expected(days)) is not None:
            return daily, "formula"
        if self._own is None:
            if np.array_equal(self.filtered(self._trial_rows), self.covariance):
                return np.repeat(self.covariance[None], days, axis=0), "formula"
        elif (daily := self._formula("the stepper's approximate", self._own.approximate, days)) is not None:
            return daily, "approximation"
        most = _SUMMED_PATHS_THROUGH_FILTER if self.through_filter else _SUMMED_PATHS
        paths = int(np.clip(_SUMMED_WORK // len(first) ** 3, _FEWEST_SUMMED_PATHS, most))
        blocks = self.simulate(self.draw(NormalShocks()), days, paths, seed=self.row)
        return np.sum([sums for _, sums in blocks], axis=0) / paths, "simulation"

    def work(self, draw: Draw) -> float:
        """That of a path's day, on the scale of `Stepper.work`."""
        return (self._own or _ThroughFilter(self)).work + (draw.work if isinstance(draw, StagedDraw) else 0)

    def simulate(self, draw: Draw, days: int, paths: int, seed: Seed) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of paths: their (days, n, paths) returns, and the sums of their (days, n, n) covariances.

        The random numbers depend on the seed, and not on the row.
        """
        for count, rng in _batches(paths, self._block_size(days), seed):
            yield self._follow(draw, [rng] * days, np.ones(count))

    def stratified(
        self, draw: StagedDraw, days: int, paths: int, seed: Seed, weights: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """As `simulate`, but only the paths that (portfolios, n) weights use, with their (portfolios, paths) strata.

        `paths` is a multiple of `strata.UNIT`. The sums of the covariances count the paths as the first portfolio does.
        """
        n, size = len(self.covariance), self._block_size(days)
        loadings = weights @ self._responses(draw).T
        most = int(np.clip(_BLOCK_ENTRIES // (days * n), strata.UNIT, PATHS)) // strata.UNIT * strata.UNIT
        for count, rng in _batches(paths, most, seed):
            shocks = np.array([draw.draw_shocks(count, n, rng).T for _ in range(days)])
            found = strata.stratify(shocks, loadings)
            used = np.flatnonzero((found != strata.UNUSED).any(axis=0))
            for block in np.array_split(used, -(-len(used) // size)):
                counts = np.where(found[0, block] == strata.UNUSED, 0.0, strata.COUNTS[found[0, block]])
                yield (
                    *self._follow(draw.scale_shocks, shocks.take(block, axis=2).swapaxes(1, 2), counts),
                    found[:, block],
                )

    def _responses(self, draw: StagedDraw) -> np.ndarray:
        """Row i is how the first day's residuals move as shock i goes from -1 to 1."""
        n, rows = len(self.covariance), []
        with plugin_call(f"{self.run.label}: the shock law's draw"):
            for units in np.array_split(np.eye(n), -(-n // self._block_size(1))):
                covariances = np.broadcast_to(self.covariance, (len(units), n, n))
                rows.append(draw.scale_shocks(covariances, units) - draw.scale_shocks(covariances, -units))
        return np.vstack(rows)

    def _block_size(self, days: int) -> int:
        n = len(self.covariance)
        return max(min(max(_CACHED_ENTRIES // n**2, _FEWEST_IN_BLOCK), _BLOCK_ENTRIES // (n * max(n, days))), 1)

    def _follow(
        self, draw: Callable[[np.ndarray, Any], np.ndarray], sources: Sequence[Any] | np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One block. `sources` has each day's argument for `draw`, and `counts` each path's weight in the sums."""
        days, n = len(sources), len(self.covariance)
        stepper = (deepcopy(self._own) if days > 1 else None) or _ThroughFilter(self)
        residuals, sums = np.empty((days, n, len(counts))), np.empty((days, n, n))
        covariances, sums[0] = np.broadcast_to(self.covariance, (len(counts), n, n)), counts.sum() * self.covariance
        with collect_notes(), np.errstate(all="ignore"), plugin_call(f"{self.run.label}: the simulation"):
            for t, source in enumerate(sources):
                if t:
                    covariances = stepper.advance(residuals[t - 1].copy().T)
                    sums[t] = covariances.transpose(1, 2, 0) @ counts
                residuals[t] = draw(covariances, source).T
        if not np.isfinite(residuals.sum()):
            raise PluginError(
                f"{self.run.label}: on a path simulated after {day(self.run.history.dates[self.row - 1])} a "
                "covariance was not finite or not positive definite. Shorten the horizon, or check the estimates."
            )
        return self.mean.returns(residuals), sums

    def draw(self, law: ShockLaw, weights: np.ndarray | None = None) -> Draw:
        """The law's own way of drawing, or else one that is right for these weights, by default equal ones."""
        return self.own_draw(law) or self._portfolio_draw(
            law, np.ones(len(self.covariance)) if weights is None else weights
        )

    def own_draw(self, law: ShockLaw) -> Draw | None:
        """The law's way of drawing whole vectors, if it has one."""
        with plugin_call(f"{self.run.label}: the shock law's draw"):
            found = law.draw(self.covariance[None].copy(), np.random.default_rng(0))
        if found is not None and np.shape(found) != (1, len(self.covariance)):
            raise PluginError(f"{self.run.label}: the shock law's draw must give one row of residuals for each path.")
        if found is not None and isinstance(law, StagedLaw):
            staged = StagedDraw(law.draw_shocks, law.scale_shocks, law.work)
            # A subclass may draw in another way than by the stages that it inherits.
            if np.array_equal(found, staged(self.covariance[None].copy(), np.random.default_rng(0))):
                return staged
        return None if found is None else law.draw  # type: ignore[return-value]

    def _portfolio_draw(self, law: ShockLaw, weights: np.ndarray) -> Draw:
        """Normal vectors, moved along Hw until the portfolio's standardised return has the quantiles of `law`."""
        today = self.covariance[None], weights[None]
        with plugin_call(f"{self.run.label}: the shock law"):
            quantiles = law.portfolio(*today).quantile(scipy.special.ndtr(_NORMAL_SCORES))[0] / volatility(*today)

        def scale_shocks(covariances: np.ndarray, shocks: np.ndarray) -> np.ndarray:
            normal, loadings = correlated(covariances, shocks), covariances @ weights
            sigma = np.sqrt(loadings @ weights)
            scores = normal @ weights / sigma
            return normal + loadings * ((np.interp(scores, _NORMAL_SCORES, quantiles) - scores) / sigma)[:, None]

        return StagedDraw(NormalShocks().draw_shocks, scale_shocks, StagedLaw.work)


def _batches(paths: int, size: int, seed: Seed) -> Iterator[tuple[int, np.random.Generator]]:
    """The size of each batch, and a generator of its own."""
    firsts = range(0, paths, size)
    return zip(
        (min(size, paths - first) for first in firsts), np.random.default_rng(seed).spawn(len(firsts)), strict=True
    )


class _ThroughFilter(Stepper):
    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._days = simulation, list[np.ndarray]()

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        self._days.append(residuals)
        return np.array([self._simulation.filtered(path) for path in np.stack(self._days, axis=1)])
