"""What a finished run expects after the data's last day, with each asset's part in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from volbench.api.errors import VolbenchError
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.simulation import PATHS
from volbench.engine.forecasting.strata import COUNTS
from volbench.engine.portfolios.day_ahead import DayAhead
from volbench.engine.portfolios.holdings import Position
from volbench.engine.portfolios.horizons import issued_seed
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.universe import submatrices
from volbench.numerics.laws.empirical import HistoricalShocks
from volbench.numerics.laws.scenarios import mean_of_first, ranked_quantile

# One day's contributions get as many draws as a forecast of so many days starts with, since VaR's rest on few of them.
_CONTRIBUTION_DAYS = 5


class Risk(NamedTuple):
    """One forecast. `positions` are weights, or in a book `money`; `var_parts` and `es_parts` are by asset.

    var_error, es_error: the standard errors that the simulation leaves. A formula leaves none.
    """

    portfolio: str
    level: float
    horizon: int
    mean: float
    sigma: float
    var: float
    es: float
    method: str
    money: bool
    positions: np.ndarray
    var_parts: np.ndarray
    es_parts: np.ndarray
    var_error: float = 0.0
    es_error: float = 0.0


@dataclass(eq=False)
class Outlook:
    """`covariances` are those of the summed returns, by horizon; `missing` says why a horizon has none.

    status, message, fitted_to: of the fit behind the forecasts. assets: those that are in, which the covariances cover.
    marginals: by portfolio that holds something, its `marginal_risk` on all assets.
    """

    status: str
    message: str
    fitted_to: np.datetime64
    assets: tuple[str, ...]
    risks: list[Risk] = field(default_factory=list)
    covariances: dict[int, np.ndarray] = field(default_factory=dict)
    missing: dict[int, VolbenchError] = field(default_factory=dict)
    marginals: dict[str, np.ndarray] = field(default_factory=dict)


def issue(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    horizons: Sequence[int],
    paths: int | None,
    seed: int,
) -> Outlook:
    """Every portfolio's risk at every level and horizon, from the close of the last day."""
    day = DayAhead.tomorrow(finished, portfolios, seed)
    tomorrow, p, history = day.predictive, np.asarray(levels, dtype=float), finished.run.history
    (((row,), places),), (refit,), (window,) = tomorrow.parts(), tomorrow.refits, tomorrow.windows
    outlook = Outlook(refit.status, refit.message, history.dates[window.train[-1]], tomorrow.run.history.names(places))
    outlook.covariances[1] = submatrices(day.covariance, places).copy()
    for position in day.positions:
        w, (risk,) = position.weights, day.risk([position], levels)
        method, slopes = marginal_risk(day, position, p, risk)
        outlook.marginals[position.portfolio.name] = day.on_all_assets(slopes)
        moments = float(w @ day.means), float(np.sqrt(w @ day.covariance @ w))
        outlook.risks += _risks(day, position, 1, method, moments, p, np.vstack([risk, 0 * risk]), w * slopes)
    for horizon in (days for days in horizons if days > 1):
        try:
            period = day.period(day.positions, levels, horizon, paths)
        except VolbenchError as error:
            outlook.missing[horizon] = error
            continue
        outlook.covariances[horizon] = submatrices(period.covariance, places)
        for position, earned in zip(day.positions, period.earnings, strict=True):
            w, measures = position.weights, earned.risk(p)
            tails = _random_tails(earned.by_asset, earned.by_asset.sum(axis=0), COUNTS[earned.strata], p)
            parts = tails + (measures[:2] - tails.sum(axis=2))[..., None] * w * _betas(w, period.covariance)
            moments = earned.mean, earned.sigma
            outlook.risks += _risks(day, position, horizon, earned.method, moments, p, measures, parts)
    nothing = np.zeros(len(history.assets))
    outlook.risks += [
        Risk(portfolio.name, level, horizon, 0.0, 0.0, 0.0, 0.0, "nothing is held", True, nothing, nothing, nothing)
        for portfolio in portfolios
        if portfolio.book and not portfolio.held(history.dates)[row]
        for horizon in outlook.covariances
        for level in levels
    ]
    return outlook


def simulate(finished: FinishedRun, days: int, paths: int | None, seed: int) -> np.ndarray:
    """(paths, days, assets that are in) returns after the last day. A law without `draw` holds for their sum."""
    day = DayAhead.tomorrow(finished, [], seed)
    paths = day.simulation.issued_paths(paths, days)
    blocks = day.simulation.simulate(day.simulation.draw(day.law), days, paths, issued_seed(seed))
    returns = np.concatenate([returns for returns, _ in blocks], axis=2)[:, day.eligible].transpose(2, 0, 1)
    return np.maximum(returns, finished.run.history.floors[day.predictive.columns][day.eligible])


def marginal_risk(day: DayAhead, position: Position, levels: np.ndarray, risk: np.ndarray) -> tuple[str, np.ndarray]:
    """The method, and (2, levels, n): what a unit of weight in each asset adds to the day's VaR and ES, the `risk`.

    That is the asset's mean return where the portfolio's is at VaR, and where it is beyond. Scenarios give those,
    unless the law is elliptical or cannot draw whole vectors. What they leave of the total goes by the assets' betas.
    """
    (_, w, law), simulation = position, day.simulation
    method, tails = "formula", np.tile(day.means, (2, len(levels), 1))
    if isinstance(law, HistoricalShocks):
        returns = (law.residuals + day.means).T
        ordered = returns[:, np.argsort(w @ returns)]
        tails = np.array([ranked_quantile(ordered, levels).T, mean_of_first(ordered, levels).T])
    elif not law.elliptical and (draw := simulation.own_draw(law)):
        paths = max(simulation.issued_paths(None, _CONTRIBUTION_DAYS), PATHS)
        returns = np.hstack([block[0] for block, _ in simulation.simulate(draw, 1, paths, day.seed)])
        method = "formula, contributions by simulation"
        tails = _random_tails(returns, w @ returns, np.ones(paths, int), levels)
    return method, tails + (risk - tails @ w)[..., None] * _betas(w, day.covariance)


def _random_tails(by_asset: np.ndarray, results: np.ndarray, counts: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(2, levels, n): means over the paths whose `results` are near VaR, and beyond. Each counts `counts` times."""
    order, total = np.argsort(results), counts.sum()
    sizes = [max(round(level * total), 1) for level in levels.tolist()]
    worst = by_asset[:, np.repeat(order, counts[order])[: 2 * max(sizes) + 1]]
    near = [worst[:, size // 2 : size + size // 2 + 1].mean(axis=1) for size in sizes]
    return np.array([near, mean_of_first(worst, levels * total / worst.shape[1]).T])


def _betas(w: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Each asset's on the portfolio. Times the weights, they are the shares of its variance."""
    return covariance @ w / (w @ covariance @ w)


def _risks(
    day: DayAhead,
    position: Position,
    horizon: int,
    method: str,
    moments: tuple[float, float],
    levels: np.ndarray,
    measures: np.ndarray,
    parts: np.ndarray,
) -> Iterator[Risk]:
    """`moments` are the mean and sigma, `measures` as `Earnings.risk` gives them, and `parts` (2, levels, n)."""
    portfolio, money = position.portfolio, bool(position.portfolio.book)
    shown = day.on_all_assets(portfolio.shown(position.weights))
    for i, level in enumerate(levels.tolist()):
        var, es, var_error, es_error = measures[:, i].tolist()
        var_parts, es_parts = day.on_all_assets(parts[:, i])
        numbers, by_asset = (*moments, var, es), (var_parts, es_parts)
        yield Risk(portfolio.name, level, horizon, *numbers, method, money, shown, *by_asset, var_error, es_error)
