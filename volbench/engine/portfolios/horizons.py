"""What portfolios earn over several days, on paths simulated from one close."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError
from volbench.api.law import ShockLaw
from volbench.engine.forecasting.simulation import Draw, Simulation
from volbench.engine.portfolios.holdings import Position


class Earnings(NamedTuple):
    """A position's mean and volatility over some days, and its (n, scenarios) results by asset if those are known."""

    mean: float
    sigma: float
    by_asset: np.ndarray | None

    @classmethod
    def linear(cls, weights: np.ndarray, means: np.ndarray, covariance: np.ndarray) -> "Earnings":
        return cls(float(weights @ means), float(np.sqrt(weights @ covariance @ weights)), None)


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
    """Positions whose law can draw whole vectors share their paths."""
    n, paths, daily = len(simulation.covariance), simulation.paths(paths), simulation.expected(days)
    how = f"{paths:,} paths through filter" if simulation.through_filter else f"{paths:,} paths"
    method = f"simulation ({how})" if daily is None else f"simulation ({how}), sigma by formula"
    sharing: dict[Draw, list[int]] = {}
    if daily is None:  # The covariance comes from paths that are the same whatever is held.
        sharing[simulation.draw(law)] = []
    for i, (_, weights, own) in enumerate(positions):
        sharing.setdefault(simulation.draw(own, weights), []).append(i)
    earned, summed = [np.zeros((n, paths)) for _ in positions], np.zeros((len(positions), paths))
    for draw, places in sharing.items():
        total, done = np.zeros((days, n, n)), 0
        for returns, sums in simulation.simulate(draw, days, paths, seed):
            total, block = total + sums, slice(done, done := done + returns.shape[2])
            added = returns.sum(axis=0)
            for i in places:
                portfolio, weights, _ = positions[i]
                earned[i][:, block], summed[i, block] = weights[:, None] * portfolio.earned(returns), weights @ added
        daily = total / paths if daily is None else daily
    assert daily is not None
    (means, covariance), results = simulation.moments(daily), []
    for position, by_asset, linear in zip(positions, earned, summed, strict=True):
        # The moments of the summed returns are known better than paths could tell. Paths add only the compounding.
        (mean, sigma, _), exact = Earnings.linear(position.weights, means, covariance), by_asset.sum(axis=0)
        results.append(
            Earnings(mean + float(np.mean(exact - linear)), sigma * float(exact.std() / linear.std()), by_asset)
        )
    return Period(means, covariance, results, method)


def require_reach(levels: Sequence[float], paths: int) -> None:
    if min(levels) * (paths + 1) < 1:
        needed = math.ceil(1 / min(levels))
        raise InputError(
            f"the level {min(levels):g} lies beyond the worst of {paths:,} paths. Set paths = {needed} or more."
        )
