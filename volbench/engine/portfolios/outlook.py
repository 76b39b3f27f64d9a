"""What a finished run expects after the data's last day, with each asset's part in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError, PluginError, VolbenchError
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import Predictive
from volbench.engine.forecasting.simulation import PATHS, Simulation
from volbench.engine.forecasting.strata import COUNTS
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.portfolios.holdings import Position, positions_on
from volbench.engine.portfolios.horizons import issue_period, issued_seed, require_reach
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.universe import submatrices
from volbench.numerics.laws.elliptical import UnitLaw
from volbench.numerics.laws.empirical import HistoricalShocks
from volbench.numerics.laws.scenarios import mean_of_first, ranked_quantile

# One day's contributions get as many draws as a forecast of so many days starts with, since VaR's rest on few of them.
_CONTRIBUTION_DAYS = 5
# Two (n, levels) arrays.
_VarAndEs = tuple[np.ndarray, np.ndarray]


class NoOutlook(InputError):
    """The run is of a kind that never issues a forecast, so that its lack is no failure."""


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
            require_reach(levels, simulation.issued_paths(paths, horizon))
            period = issue_period(simulation, law, positions, horizon, paths, seed)
        except VolbenchError as error:
            outlook.missing[horizon] = error
            continue
        outlook.covariances[horizon] = submatrices(period.covariance, places)
        for position, earned in zip(positions, period.earnings, strict=True):
            var, es, *errors = earned.risk(p)
            tails = _random_tails(earned.by_asset, COUNTS[earned.strata], p)
            parts = _contributions(position.weights, period.covariance, tails, var, es)
            moments = earned.mean, earned.sigma
            outlook.risks += _risks(position, horizon, earned.method, moments, p, np.array([var, es, *errors]), parts)
    nothing = np.zeros(len(history.assets))
    outlook.risks = [_on_all_assets(risk, tomorrow.columns, len(nothing)) for risk in outlook.risks]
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
    ((tomorrow, law, _),) = positions_on(_through_tomorrow(finished), [], [len(finished.run.history.dates)])
    (((row,), places),) = tomorrow.parts()
    simulation = tomorrow.simulation(row)
    paths = simulation.issued_paths(paths, days)
    blocks = [returns for returns, _ in simulation.simulate(simulation.draw(law), days, paths, issued_seed(seed))]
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
    method, tails = "formula", (np.outer(w * means, np.ones(len(levels))),) * 2
    if isinstance(law, HistoricalShocks):
        by_asset = w[:, None] * (law.residuals + means).T
        ordered = by_asset[:, np.argsort(by_asset.sum(axis=0))]
        tails = ranked_quantile(ordered, levels), mean_of_first(ordered, levels)
    elif not isinstance(law, UnitLaw) and (draw := simulation.own_draw(law)):
        paths = max(simulation.issued_paths(None, _CONTRIBUTION_DAYS), PATHS)
        by_asset = w[:, None] * np.hstack([returns[0] for returns, _ in simulation.simulate(draw, 1, paths, seed)])
        method, tails = "formula, contributions by simulation", _random_tails(by_asset, np.ones(paths, int), levels)
    moments, measures = (float(w @ means), float(np.sqrt(w @ covariance @ w))), np.array([var, es, 0 * var, 0 * es])
    return _risks(position, 1, method, moments, levels, measures, _contributions(w, covariance, tails, var, es))


def _random_tails(by_asset: np.ndarray, counts: np.ndarray, levels: np.ndarray) -> _VarAndEs:
    """Each asset's mean result over the paths near VaR, and over those beyond it. A path counts `counts` times."""
    order, total = np.argsort(by_asset.sum(axis=0)), counts.sum()
    sizes = [max(round(level * total), 1) for level in levels.tolist()]
    worst = by_asset[:, np.repeat(order, counts[order])[: 2 * max(sizes) + 1]]
    near = np.column_stack([worst[:, size // 2 : size + size // 2 + 1].mean(axis=1) for size in sizes])
    return near, mean_of_first(worst, levels * total / worst.shape[1])


def _contributions(
    w: np.ndarray, covariance: np.ndarray, tails: _VarAndEs, var: np.ndarray, es: np.ndarray
) -> _VarAndEs:
    """Euler's parts, from each asset's mean result where the portfolio's is at VaR, and where it is beyond.

    What those `tails` leave of the total is divided by the shares of the variance, as all is under an elliptical law.
    """
    (near, beyond), shares = tails, w * (covariance @ w) / (w @ covariance @ w)
    return near + np.outer(shares, var - near.sum(axis=0)), beyond + np.outer(shares, es - beyond.sum(axis=0))


def _risks(
    position: Position,
    horizon: int,
    method: str,
    moments: tuple[float, float],
    levels: np.ndarray,
    measures: np.ndarray,
    parts: _VarAndEs,
) -> Iterator[Risk]:
    """`moments` are the mean and sigma. `measures` are as `Earnings.risk` gives them."""
    portfolio, shown = position.portfolio, position.portfolio.shown(position.weights)
    money, (var_parts, es_parts) = bool(portfolio.book), parts
    for i, level in enumerate(levels.tolist()):
        var, es, var_error, es_error = measures[:, i].tolist()
        numbers, by_asset = (*moments, var, es), (var_parts[:, i], es_parts[:, i])
        yield Risk(portfolio.name, level, horizon, *numbers, method, money, shown, *by_asset, var_error, es_error)
