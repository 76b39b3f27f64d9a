"""What portfolios earn over several days, on paths simulated from one close."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError
from volbench.api.law import ShockLaw
from volbench.engine.fitting.validation import require_ahead
from volbench.engine.forecasting.simulation import PATHS, Draw, Seed, Simulation, StagedDraw
from volbench.engine.forecasting.strata import COUNTS, FOLLOWED_SHARE, UNUSED, mean_error
from volbench.engine.portfolios.holdings import Position
from volbench.numerics.laws.scenarios import Scenarios

# From this work on, a backtest's paths cost far more to follow than to draw, and so are stratified.
_SLOW = 5.0
_FEW_IN_TAIL = 10
# An issued VaR and ES at this level should err by under 1%. The aim is lower, since the error is itself an estimate.
_AIMED_LEVEL, _AIMED_ERROR = 0.01, 0.009
# With fewer paths, a fat tail often has not shown itself, and the error looks smaller than it is.
_FEWEST_ISSUED_PATHS = 60_000
# The limit of work is in days of followed paths, times the entries of their matrices, times `Simulation.work`.
_MOST_EXTENDED_PATHS, _MOST_EXTENDED_WORK = 4_000_000, 6e9


class Outcome(NamedTuple):
    """A position's period in a backtest. The scenarios are less the mean, and the errors are by level."""

    scenarios: np.ndarray
    realized: float
    mean: float
    sigma: float
    var_error: np.ndarray
    es_error: np.ndarray


class Earnings(NamedTuple):
    """A position's mean and volatility over some days, and how they were found.

    by_asset: (n, paths), its results on the paths that were followed. strata: (paths,), those of the paths.
    """

    mean: float
    sigma: float
    method: str
    by_asset: np.ndarray
    strata: np.ndarray

    def scenarios(self) -> np.ndarray:
        """Equally likely results, one for each path that was drawn."""
        return np.repeat(self.by_asset.sum(axis=0), COUNTS[self.strata])

    def risk(self, levels: np.ndarray) -> np.ndarray:
        """(4, levels): VaR, ES, and the standard errors that the simulation leaves in them.

        VaR's is that of the share of paths below it, times the slope of the quantiles (Woodruff 1952).
        """
        results, scenarios = self.by_asset.sum(axis=0), self.scenarios()
        law, edge = Scenarios(scenarios[None], np.ones(1)), 1 / (len(scenarios) + 1)
        var, es = law.quantile(levels)[0], law.shortfall(levels)[0]
        share_error = np.array([mean_error(results <= q, self.strata) for q in var])
        width = np.maximum(np.minimum(levels, 1 - levels) / 4, np.maximum(share_error, edge))
        low, high = np.maximum(levels - width, edge), np.minimum(levels + width, 1 - edge)
        slopes = (law.quantile(high)[0] - law.quantile(low)[0]) / (high - low)
        var_error = share_error * slopes
        es_error = np.array([mean_error(np.minimum(results - q, 0), self.strata) for q in var]) / levels
        # So few paths show next to no spread beyond VaR, yet far in a tail ES is no better known than VaR is.
        few = levels * len(scenarios) < _FEW_IN_TAIL
        return np.array([var, es, var_error, np.where(few, np.maximum(es_error, var_error), es_error)])

    def outcome(self, realized: float, levels: Sequence[float]) -> Outcome:
        *_, var_error, es_error = self.risk(np.asarray(levels, dtype=float))
        return Outcome(self.scenarios() - self.mean, realized, self.mean, self.sigma, var_error, es_error)


@dataclass(frozen=True, eq=False)
class Period:
    """The mean and covariance of the returns summed over some days, and each position's result."""

    means: np.ndarray
    covariance: np.ndarray
    earnings: list[Earnings]
    method: str


def period_starts(first_row: int, rows: int, horizon: int) -> np.ndarray:
    """The first rows of the whole periods. They are counted from the data's first row, so all runs share them."""
    return np.arange(-(-first_row // horizon) * horizon, rows - horizon + 1, horizon)


def simulate_period(
    simulation: Simulation, law: ShockLaw, positions: Sequence[Position], days: int, paths: int | None, seed: int
) -> Period:
    """A period of a backtest. Each row has its own draws, so that the errors of the periods average out."""
    sample = _Sample(simulation, law, positions, days, paths, stratify_from=_SLOW)
    sample.extend(range(len(positions)), simulation.paths(paths), (seed, simulation.row))
    return sample.period()


def issue_period(
    simulation: Simulation, law: ShockLaw, positions: Sequence[Position], days: int, paths: int | None, seed: int
) -> Period:
    """The period after the data. Unless `paths` is given, each position gets more until its errors are small.

    The draws are the same every day, so that the forecast moves with the data alone.
    """
    require_ahead(simulation.run.history, simulation.run.input_names, days)
    sample, places = _Sample(simulation, law, positions, days, paths, stratify_from=0), list(range(len(positions)))
    drawn = most = simulation.paths(paths)
    if not (paths or simulation.through_filter):
        most = sample.most_paths()
        drawn = min(max(simulation.issued_paths(None, days), _FEWEST_ISSUED_PATHS), most)
    sample.extend(places, drawn, issued_seed(seed))
    for stage in count(1):
        if drawn >= most or not (places := [i for i in places if not _is_precise(sample.earnings(i))]):
            break
        more = min(drawn // 2 // PATHS * PATHS, most - drawn)
        sample.extend(places, more, issued_seed(seed, stage))
        drawn += more
    return sample.period()


def issued_seed(seed: int, stage: int = 0) -> Seed:
    """In the place of a backtest's row it has 0, at which no period begins."""
    return seed, 0, stage


def _is_precise(earned: Earnings) -> bool:
    var, es, var_error, es_error = earned.risk(np.array([_AIMED_LEVEL]))[:, 0]
    return all(error <= _AIMED_ERROR * max(abs(x), earned.sigma) for x, error in ((var, var_error), (es, es_error)))


class _Sample:
    """The positions' results on a growing number of paths. Those whose law can draw whole vectors share the paths.

    Paths that the user has counted, and those through `filter`, are all followed. Others are stratified if their work
    is at least `stratify_from`.
    """

    def __init__(
        self,
        simulation: Simulation,
        law: ShockLaw,
        positions: Sequence[Position],
        days: int,
        paths: int | None,
        stratify_from: float,
    ) -> None:
        self._simulation, self._positions, self._days = simulation, positions, days
        self._draw, self._daily = simulation.draw(law), simulation.expected(days)
        self._has_formula = self._daily is not None and simulation.run.mean.linear
        self._work = simulation.work(self._draw)
        self._stratifies = not (paths or simulation.through_filter) and self._work >= stratify_from
        self._found: list[list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = [[] for _ in positions]
        self._first_paths = 0

    def most_paths(self) -> int:
        """Those within the limit of work. With many assets, factorising the matrices takes longer than moving them."""
        n = len(self._simulation.covariance)
        each = self._days * n**2 * (1 + n / 100) * self._work * self._followed_share()
        return int(np.clip(_MOST_EXTENDED_WORK / each, PATHS, _MOST_EXTENDED_PATHS)) // PATHS * PATHS

    def extend(self, places: Sequence[int], paths: int, seed: Seed) -> None:
        """Give the positions at these places so many more paths."""
        n, sharing = len(self._simulation.covariance), dict[Draw, list[int]]()
        self._first_paths = self._first_paths or paths
        if self._daily is None:
            sharing[self._draw] = []
        for i in places:
            sharing.setdefault(self._simulation.draw(self._positions[i].law, self._positions[i].weights), []).append(i)
        for draw, own in sharing.items():
            weights, total = [self._positions[i].weights for i in own], np.zeros((self._days, n, n))
            if self._daily is None:  # The covariance comes from paths that are the same whatever is held.
                weights.insert(0, np.ones(n))
            for returns, sums, strata in self._blocks(draw, paths, seed, np.array(weights)):
                total += sums
                for i, found in zip(own, strata[len(weights) - len(own) :], strict=True):
                    self._record(i, returns, found)
            if self._daily is None:
                self._daily = total / paths

    def earnings(self, place: int) -> Earnings:
        """The moments of the summed returns are known better than paths could tell. Paths add only the compounding."""
        by_asset, linear, strata = (np.concatenate(parts, axis=-1) for parts in zip(*self._found[place], strict=True))
        self._found[place] = [(by_asset, linear, strata)]
        (means, covariance), weights = self._moments, self._positions[place].weights
        exact, counts = by_asset.sum(axis=0), COUNTS[strata]
        mean = weights @ means + np.average(exact - linear, weights=counts)
        exact_variance, linear_variance = np.cov(exact, linear, fweights=counts).diagonal()
        sigma = np.sqrt(weights @ covariance @ weights * exact_variance / linear_variance)
        if not self._simulation.run.mean.linear:  # The moments are then only approximate.
            mean, sigma = np.average(exact, weights=counts), np.sqrt(exact_variance)
        return Earnings(float(mean), float(sigma), self._method(int(counts.sum()), len(counts)), by_asset, strata)

    def period(self) -> Period:
        earnings = [self.earnings(place) for place in range(len(self._positions))]
        method = self._method(self._first_paths, round(self._first_paths * self._followed_share()))
        return Period(*self._moments, earnings, method)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        assert self._daily is not None
        return self._simulation.mean.moments(self._daily)

    def _followed_share(self) -> float:
        return FOLLOWED_SHARE if self._stratifies and isinstance(self._draw, StagedDraw) else 1.0

    def _blocks(
        self, draw: Draw, paths: int, seed: Seed, weights: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        if self._stratifies and isinstance(draw, StagedDraw):
            yield from self._simulation.stratified(draw, self._days, paths, seed, weights)
        else:
            for returns, sums in self._simulation.simulate(draw, self._days, paths, seed):
                yield returns, sums, np.zeros((len(weights), returns.shape[2]), dtype=np.int8)

    def _record(self, place: int, returns: np.ndarray, strata: np.ndarray) -> None:
        (portfolio, weights, _), used = self._positions[place], strata != UNUSED
        own = returns if used.all() else returns.compress(used, axis=2)
        self._found[place].append((weights[:, None] * portfolio.earned(own), weights @ own.sum(axis=0), strata[used]))

    def _method(self, drawn: int, followed: int) -> str:
        paths = f"{drawn:,} paths" if followed == drawn else f"{followed:,} of {drawn:,} paths"
        method = f"simulation ({paths} through filter)" if self._simulation.through_filter else f"simulation ({paths})"
        return f"{method}, sigma by formula" if self._has_formula else method


def require_reach(levels: Sequence[float], paths: int) -> None:
    if min(levels) * (paths + 1) < 1:
        needed = math.ceil(1 / min(levels))
        raise InputError(
            f"the level {min(levels):g} lies beyond the worst of {paths:,} paths. Set paths = {needed} or more."
        )
