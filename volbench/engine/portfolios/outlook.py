"""What a finished run expects after the data's last day, with each asset's part in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError, PluginError, VolbenchError
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import Predictive
from volbench.engine.forecasting.simulation import PATHS, Simulation
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.portfolios.holdings import Position, positions_on
from volbench.engine.portfolios.horizons import Earnings, require_reach, simulate_period
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.universe import submatrices
from volbench.numerics.laws.elliptical import UnitLaw
from volbench.numerics.laws.empirical import HistoricalShocks
from volbench.numerics.laws.scenarios import Scenarios, mean_of_first, ranked_quantile


class NoOutlook(InputError):
    """The run is of a kind that never issues a forecast, so that its lack is no failure."""


class Risk(NamedTuple):
    """One forecast. `positions` are weights, or in a book `money`; `var_parts` and `es_parts` are by asset."""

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


@dataclass(eq=False)
class Outlook:
    """`covariances` are those of the summed returns, by horizon; `missing` says why a horizon has none.

    status, message, fitted_to: of the fit behind the forecasts. assets: those that are in, which the covariances cover.
    """

    status: str
    message: str
    fitted_to: np.datetime64
    assets: tuple[str, ...]
    risks: list[Risk] = field(default_factory=list)
    covariances: dict[int, np.ndarray] = field(default_factory=dict)
    missing: dict[int, VolbenchError] = field(default_factory=dict)


def _through_tomorrow(finished: FinishedRun) -> FinishedRun:
    if finished.run.backtest.in_sample:
        raise NoOutlook("it is in sample, and only runs out of sample issue forecasts.")
    if not finished.run.source.has_covariances:
        raise NoOutlook("it is a VaR series made elsewhere, with no covariance to divide among the assets.")
    return finished.through_tomorrow()


def issue(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    horizons: Sequence[int],
    paths: int | None,
    seed: int,
) -> Outlook:
    """Every portfolio's risk at every level and horizon, from the close of the last day."""
    finished, p, history = _through_tomorrow(finished), np.asarray(levels, dtype=float), finished.run.history
    ((tomorrow, law, positions),) = positions_on(finished, portfolios, [len(history.dates)])
    (((row,), places),), (refit,), (window,) = tomorrow.parts(), tomorrow.refits, tomorrow.windows
    outlook = Outlook(refit.status, refit.message, history.dates[window.train[-1]], tomorrow.run.history.names(places))
    outlook.covariances[1] = submatrices(tomorrow.covariances(tomorrow.rows)[0], places).copy()
    simulation = tomorrow.simulation(row)
    for position in positions:
        outlook.risks += _one_day(tomorrow, simulation, position, p, seed)
    for horizon in (days for days in horizons if days > 1):
        try:
            require_reach(levels, count := simulation.issued_paths(paths, horizon))
            period = simulate_period(simulation, law, positions, horizon, count, seed)
        except VolbenchError as error:
            outlook.missing[horizon] = error
            continue
        outlook.covariances[horizon] = submatrices(period.covariance, places)
        for position, earned in zip(positions, period.earnings, strict=True):
            assert earned.by_asset is not None
            total = Scenarios(earned.by_asset.sum(axis=0)[None], np.ones(1))
            var, es = total.quantile(p)[0], total.shortfall(p)[0]
            parts = _contributions(
                position.weights, period.means, period.covariance, earned.by_asset, p, var, es, smooth=True
            )
            outlook.risks += _risks(position, earned, horizon, period.method, p, var, es, parts)
    nothing = np.zeros(len(history.assets))
    outlook.risks = [_on_all_assets(risk, tomorrow.columns, len(nothing)) for risk in outlook.risks]
    outlook.risks += [
        Risk(portfolio.name, level, horizon, 0.0, 0.0, 0.0, 0.0, "nothing is held", True, *[nothing] * 3)
        for portfolio in portfolios
        if portfolio.book and not portfolio.held(history.dates)[row]
        for horizon in outlook.covariances
        for level in levels
    ]
    return outlook


def simulate(finished: FinishedRun, days: int, paths: int | None, seed: int) -> np.ndarray:
    """(paths, days, assets that are in) returns after the last day. A law without `draw` holds for their sum."""
    ((tomorrow, law, _),) = positions_on(_through_tomorrow(finished), [], [len(finished.run.history.dates)])
    (((row,), places),) = tomorrow.parts()
    simulation = tomorrow.simulation(row)
    paths = simulation.issued_paths(paths, days)
    blocks = [returns for returns, _ in simulation.simulate(simulation.draw(law), days, paths, seed)]
    returns, floor = np.concatenate(blocks, axis=2)[:, places].transpose(2, 0, 1), finished.run.history.total_loss
    return returns if floor is None else np.maximum(returns, floor)


def _on_all_assets(risk: Risk, columns: np.ndarray, n: int) -> Risk:
    """With zeros for the assets that are not among the fit's `columns`."""
    wide = np.zeros((3, n))
    wide[:, columns] = risk.positions, risk.var_parts, risk.es_parts
    return risk._replace(positions=wide[0], var_parts=wide[1], es_parts=wide[2])


def _one_day(
    tomorrow: Predictive, simulation: Simulation, position: Position, levels: np.ndarray, seed: int
) -> Iterator[Risk]:
    """VaR and ES come from the law. Scenarios divide them, unless it is elliptical or cannot draw whole vectors."""
    (means,), (covariance,) = tomorrow.means(tomorrow.rows), tomorrow.covariances(tomorrow.rows)
    (portfolio, w, law), label = position, tomorrow.run.label
    with plugin_call(f"{label}: its shock law"):
        own = law.portfolio(covariance[None].copy(), w[None].copy())
        var, es = (measure(levels)[0] + w @ means for measure in (own.quantile, own.shortfall))
    if not np.isfinite([var, es]).all():
        raise PluginError(f"{label}: its shock law gave a VaR or an ES that is not finite.")
    var, es = np.maximum([var, es], portfolio.worst(w))
    by_asset, method, random = None, "formula", False
    if isinstance(law, HistoricalShocks):
        by_asset = w[:, None] * (law.residuals + means).T
    elif not isinstance(law, UnitLaw) and (draw := simulation.own_draw(law)):
        by_asset = w[:, None] * np.hstack([returns[0] for returns, _ in simulation.simulate(draw, 1, PATHS, seed)])
        method, random = "formula, contributions by simulation", True
    parts = _contributions(w, means, covariance, by_asset, levels, var, es, smooth=random)
    return _risks(position, Earnings.linear(w, means, covariance), 1, method, levels, var, es, parts)


def _contributions(
    w: np.ndarray,
    means: np.ndarray,
    covariance: np.ndarray,
    by_asset: np.ndarray | None,
    levels: np.ndarray,
    var: np.ndarray,
    es: np.ndarray,
    *,
    smooth: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Euler's (n, levels) parts: each asset's mean result where the portfolio's is at VaR, and where it is beyond.

    Random scenarios are `smooth`ed over those near VaR. What the scenarios leave of the total is divided by the shares
    of the variance, as all is under an elliptical law.
    """
    near = beyond = np.outer(w * means, np.ones(len(levels)))
    if by_asset is not None:
        ordered = by_asset[:, np.argsort(by_asset.sum(axis=0))]
        near, beyond = ranked_quantile(ordered, levels), mean_of_first(ordered, levels)
        if smooth:
            sizes = [max(round(level * ordered.shape[1]), 1) for level in levels.tolist()]
            near = np.column_stack([ordered[:, size // 2 : size + size // 2 + 1].mean(axis=1) for size in sizes])
    shares = w * (covariance @ w) / (w @ covariance @ w)
    return near + np.outer(shares, var - near.sum(axis=0)), beyond + np.outer(shares, es - beyond.sum(axis=0))


def _risks(
    position: Position,
    earned: Earnings,
    horizon: int,
    method: str,
    levels: np.ndarray,
    var: np.ndarray,
    es: np.ndarray,
    parts: tuple[np.ndarray, np.ndarray],
) -> Iterator[Risk]:
    portfolio, shown = position.portfolio, position.portfolio.shown(position.weights)
    for i, level in enumerate(levels.tolist()):
        numbers = earned.mean, earned.sigma, float(var[i]), float(es[i])
        by_asset = parts[0][:, i], parts[1][:, i]
        yield Risk(portfolio.name, level, horizon, *numbers, method, bool(portfolio.book), shown, *by_asset)
