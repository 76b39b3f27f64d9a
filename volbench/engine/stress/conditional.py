"""Tomorrow's returns, given a shock to some assets or that one of them is at or below its VaR.

CoVaR is that of Girardi and Ergun (2013), and MES that of Acharya, Pedersen, Philippon and Richardson (2017).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import numpy as np
import scipy

from volbench.api.errors import InputError
from volbench.api.law import PortfolioLaw, ShockLaw
from volbench.engine.forecasting.simulation import Draw, StagedDraw
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.portfolios.day_ahead import DayAhead
from volbench.numerics.laws.density import safe_student
from volbench.numerics.laws.elliptical import NormalShocks, StudentShocks
from volbench.numerics.laws.scenarios import ranked_quantile

# So many draws should lie beyond CoVaR, and there must be the fewer. Between those, the numbers drawn decide.
_AIMED_BEYOND, _FEWEST_BEYOND, _NUMBERS = 2_500, 50, 8_000_000
_BATCH, _MOST_DRAWS = 20_000, 4_000_000
# The distressed asset's probability runs down to exp(-_DEPTH) times the level.
_NODES, _DEPTH = 256, 25


def after_shock(day: DayAhead, places: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The (n,) returns: the `shocks` at these places, and elsewhere the conditional means."""
    loadings = day.covariance[:, places]
    returns = day.means + loadings @ np.linalg.solve(loadings[places], shocks - day.means[places])
    returns[places] = shocks
    return returns


class Distress(Protocol):
    """The law of tomorrow's residuals, given that one of them is at or below its quantile at some level."""

    method: str

    def mean(self) -> np.ndarray:
        """(n,)."""

    def quantiles(self, weights: np.ndarray) -> np.ndarray:
        """(k,), at the same level, of the portfolios with (k, n) weights."""

    def at_quantile(self, weights: np.ndarray) -> np.ndarray:
        """The (n,) mean residuals where one portfolio is at that quantile, which are Euler's parts of it."""


def distress(day: DayAhead, places_and_levels: Sequence[tuple[int, float]]) -> list[Distress]:
    """For each asset's place and level."""
    if not places_and_levels:
        return []
    if type(day.law) in (NormalShocks, StudentShocks):  # A subclass may be another law altogether.
        return [_Integrated(day.covariance, day.law, *asked) for asked in places_and_levels]
    if (draw := day.simulation.own_draw(day.law)) is not None:
        return [_Drawn(day, draw, *asked) for asked in places_and_levels]
    distances = day.predictive.estimate(day.predictive.rows[0]).distances
    copula = StudentShocks(safe_student(distances, len(day.means))[0])
    return [_ByCopula(day, copula, *asked) for asked in places_and_levels]


class _Integrated:
    """A portfolio is rho u + sqrt(1 - rho^2) v volatilities, for the distressed asset's shock u and an uncorrelated v.

    Given u, v is normal, or Student's with one more degree of freedom and a scale that grows with u.
    """

    method = "formula"

    def __init__(self, covariance: np.ndarray, law: ShockLaw, place: int, level: float) -> None:
        self._covariance, self._level = covariance, level
        self._loadings = covariance[place] / np.sqrt(covariance[place, place])
        self._unit = law.portfolio(np.ones((1, 1, 1)), np.ones((1, 1)))
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        shares = np.exp(-_DEPTH * (nodes + 1) / 2)
        self._u, self._mass = self._unit.quantile(level * shares)[0], weights * shares * _DEPTH / 2
        # Student's distribution function is slow, so a table of it serves, evenly spaced in the inverse sinh.
        self._grid = np.linspace(-12, 12, 12_001)
        if isinstance(law, StudentShocks):
            self._scales = np.sqrt((law.nu - 2 + self._u**2) / (law.nu + 1))
            self._table = scipy.special.stdtr(law.nu + 1, np.sinh(self._grid))
        else:
            self._scales, self._table = np.ones(_NODES), scipy.special.ndtr(np.sinh(self._grid))

    def mean(self) -> np.ndarray:
        return self._loadings * self._unit.shortfall(np.array([self._level]))[0, 0]

    def quantiles(self, weights: np.ndarray) -> np.ndarray:
        sigma = np.sqrt(((weights @ self._covariance) * weights).sum(axis=1))
        return sigma * self._standardized(weights @ self._loadings / sigma)

    def at_quantile(self, weights: np.ndarray) -> np.ndarray:
        sigma = np.sqrt(weights @ self._covariance @ weights)
        rho = np.array([weights @ self._loadings / sigma])
        z = self._standardized(rho)
        if _parallel(rho):
            return self._loadings * z / rho
        density = self._mass * (self._below(z + 1e-3, rho) - self._below(z - 1e-3, rho))[0]
        u = density @ self._u / density.sum()
        rest = self._covariance @ weights / sigma - rho * self._loadings
        return self._loadings * u + rest * (z - rho * u) / (1 - rho**2)

    def _below(self, z: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """(k, nodes): the probability that each portfolio is below z, given each u."""
        spread = np.sqrt(np.maximum(1 - rho**2, 1e-12))
        v = (z[:, None] - np.outer(rho, self._u)) / np.outer(spread, self._scales)
        return np.interp(np.arcsinh(v), self._grid, self._table)

    def _standardized(self, rho: np.ndarray) -> np.ndarray:
        """By bisection, between the quantiles of the portfolios that move just as the asset does, and against it."""
        level = self._level
        lowest, edge = self._unit.quantile(np.array([level**2, level * (1 - level)]))[0]
        low, high = np.full(len(rho), lowest), np.full(len(rho), -edge)
        for _ in range(32):
            middle = (low + high) / 2
            short = self._below(middle, rho) @ self._mass < level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(_parallel(rho), np.where(rho > 0, lowest, -edge), (low + high) / 2)


def _parallel(rho: np.ndarray) -> np.ndarray:
    """Whether a portfolio is as good as the asset itself, so that the integrand is a step."""
    return 1 - rho**2 < 1e-4


class _ByCopula:
    """For a law that knows one portfolio at a time. Student's copula joins each to the distressed asset.

    The copula alone decides at which probability of a portfolio's own law CoVaR lies (Mainik and Schaanning 2014).
    """

    method = "Student copula"

    def __init__(self, day: DayAhead, copula: StudentShocks, place: int, level: float) -> None:
        self._day, self._copula, self._place, self._level = day, copula, place, level
        self._student = _Integrated(day.covariance, copula, place, level)

    def mean(self) -> np.ndarray:
        """The assets follow the distressed one by their betas."""
        loadings = self._day.covariance[self._place]
        with self._own_law(np.eye(len(loadings))[self._place]) as own:
            return loadings / loadings[self._place] * own.shortfall(np.array([self._level]))[0, 0]

    def quantiles(self, weights: np.ndarray) -> np.ndarray:
        found = self._student.quantiles(weights)
        for k, held in enumerate(weights):
            probability = self._copula.portfolio(self._day.covariance[None], held[None]).cdf(found[[k]])
            with self._own_law(held) as own:
                found[k] = own.quantile(probability)[0, 0]
        return found

    def at_quantile(self, weights: np.ndarray) -> np.ndarray:
        total = self.quantiles(weights[None])[0]
        return _adding_up(self._student.at_quantile(weights), weights, total, self._day.covariance)

    @contextmanager
    def _own_law(self, weights: np.ndarray) -> Iterator[PortfolioLaw]:
        with plugin_call(f"{self._day.predictive.run.label}: the shock law"):
            yield self._day.law.portfolio(self._day.covariance[None].copy(), weights[None].copy())


def _adding_up(residuals: np.ndarray, weights: np.ndarray, total: float, covariance: np.ndarray) -> np.ndarray:
    """What the residuals leave of a portfolio's `total` goes by the assets' betas, as for VaR."""
    loadings = covariance @ weights
    return residuals + loadings * (total - weights @ residuals) / (weights @ loadings)


class _Drawn:
    def __init__(self, day: DayAhead, draw: Draw, place: int, level: float) -> None:
        wanted = max(min(_AIMED_BEYOND / level**2, _NUMBERS / len(day.means)), _FEWEST_BEYOND / level**2)
        if _FEWEST_BEYOND / level**2 > _MOST_DRAWS:
            lowest = np.ceil(1000 * np.sqrt(_FEWEST_BEYOND / _MOST_DRAWS)) / 1000
            raise InputError(f"CoVaR at {level:g} is too rare to be drawn from this law. Give {lowest:g} or more.")
        batches, size = int(np.ceil(min(wanted, _MOST_DRAWS) / _BATCH)), round(level * _BATCH)
        tails = [own[:, np.argpartition(own[place], size)[:size]] for own in _residuals(day, draw, batches)]
        self._tail, self._level, self._covariance = np.hstack(tails), level, day.covariance
        self.method = f"simulation ({batches * _BATCH:,} draws)"

    def mean(self) -> np.ndarray:
        return self._tail.mean(axis=1)

    def quantiles(self, weights: np.ndarray) -> np.ndarray:
        return ranked_quantile(np.sort(weights @ self._tail, axis=1), np.array([self._level]))[:, 0]

    def at_quantile(self, weights: np.ndarray) -> np.ndarray:
        """From the draws ranked near it."""
        rank = round(self._level * self._tail.shape[1])
        near = self._tail[:, np.argsort(weights @ self._tail)[rank // 2 : rank + rank // 2 + 1]].mean(axis=1)
        return _adding_up(near, weights, self.quantiles(weights[None])[0], self._covariance)


def _residuals(day: DayAhead, draw: Draw, batches: int) -> Iterator[np.ndarray]:
    """(n, _BATCH) draws at a time."""
    n, simulation = len(day.means), day.simulation
    culprit = f"{day.predictive.run.label}: the shock law's draw"
    with plugin_call(culprit):
        staged = draw if isinstance(draw, StagedDraw) and _takes_one_matrix(draw, day.covariance) else None
    for batch in range(batches):
        if staged:
            with plugin_call(culprit):
                shocks = staged.draw_shocks(_BATCH, n, np.random.default_rng((day.seed, batch)))
                residuals = staged.scale_shocks(day.covariance[None], shocks).T
        else:
            blocks = simulation.simulate(draw, 1, _BATCH, (day.seed, batch))
            residuals = np.hstack([returns[0] for returns, _ in blocks]) - day.means[:, None]
        yield residuals


def _takes_one_matrix(draw: StagedDraw, covariance: np.ndarray) -> bool:
    """Whether one matrix can stand for that of every path, which spares a factorisation for each."""
    shocks = draw.draw_shocks(3, len(covariance), np.random.default_rng(0))
    expected = draw.scale_shocks(np.repeat(covariance[None], 3, axis=0), shocks)
    try:
        found = draw.scale_shocks(covariance[None], shocks)
    except (ValueError, IndexError):
        return False
    return found.shape == expected.shape and np.allclose(found, expected, atol=1e-8 * np.abs(expected).max())
