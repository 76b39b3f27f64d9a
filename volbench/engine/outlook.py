"""What a finished run expects after the data's last day, with each asset's part in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError, PluginError, VolbenchError
from volbench.bases.outside import risk_only
from volbench.engine.contract import plugin_call
from volbench.engine.finished import FinishedRun
from volbench.engine.horizons import Held, Result, origins, require_reach, simulate_period
from volbench.engine.portfolios import Portfolio
from volbench.engine.race import eligible
from volbench.engine.records import Forecasts
from volbench.engine.simulation import PATHS, Origin, own_draw, portfolio_draw
from volbench.engine.steps import take_step
from volbench.engine.universe import submatrices
from volbench.engine.validation import check_assets, require_some_asset
from volbench.numerics.laws.elliptical import UnitLaw
from volbench.numerics.laws.historical import HistoricalShocks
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


def with_tomorrow(finished: FinishedRun) -> FinishedRun:
    """The run one row longer, by the steps that the backtest will take."""
    run = finished.run
    if run.backtest.in_sample:
        raise NoOutlook("it is in sample, and only runs out of sample issue forecasts.")
    if risk_only(run.model):
        raise NoOutlook("it is a VaR series made elsewhere, with no covariance to divide among the assets.")
    run = replace(run, sample=run.sample.with_tomorrow())
    window, refits, past = run.windows()[-1], finished.refits, finished.forecasts
    check_assets(run, [window])
    require_some_asset(run.sample, eligible(run.sample, {run.backtest, *finished.race}))
    step = take_step(run, window, refits[-1])
    new = step.forecasts
    forecasts = past and Forecasts(
        np.vstack([past.means, new.means[-1:]]), np.vstack([past.covariances, new.covariances[-1:]])
    )
    return FinishedRun(run, [*refits[: window.fit_no], step.refit], forecasts, finished.race)


def issue(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    horizons: Sequence[int],
    paths: int | None,
    seed: int,
) -> Outlook:
    """Every portfolio's risk at every level and horizon, from the close of the last day."""
    longer, p = with_tomorrow(finished), np.asarray(levels, dtype=float)
    sample = finished.run.sample
    ((origin, law, holdings, columns, places),) = origins(longer, portfolios, [len(sample.dates)])
    means, covariance = (
        longer.means[-1, columns],
        longer.forecasts.covariances[-1] if longer.forecasts else origin.covariance,
    )
    fit, fitted_to = longer.refits[-1], sample.dates[longer.windows[-1].train[-1]]
    outlook = Outlook(fit.status, fit.message, fitted_to, sample.names(columns[places]))
    outlook.covariances[1] = submatrices(covariance, places)
    for held in holdings:
        w = held.weights
        with plugin_call(f"{longer.run.label}: its shock law"):
            tomorrow = held.law.portfolio(covariance[None].copy(), w[None].copy())
            var, es = (measure(p)[0] + w @ means for measure in (tomorrow.quantile, tomorrow.shortfall))
        if not np.isfinite([var, es]).all():
            raise PluginError(f"{longer.run.label}: its shock law gave a VaR or an ES that is not finite.")
        var, es = np.maximum([var, es], held.portfolio.worst(w))
        result, method = Result.linear(w, means, covariance), "formula"
        if exact := isinstance(held.law, HistoricalShocks):
            result = result._replace(by_asset=w[:, None] * (held.law.residuals + means).T)
        elif (by_asset := _tomorrows_results(origin, held, seed)) is not None:
            result, method = result._replace(by_asset=by_asset), "formula, contributions by simulation"
        parts = _contributions(w, means, covariance, result.by_asset, p, var, es, smooth=not exact)
        outlook.risks += _risks(held, result, 1, method, p, var, es, parts)
    for horizon in (days for days in horizons if days > 1):
        try:
            require_reach(levels, count := origin.issued_paths(paths, horizon))
            period = simulate_period(origin, law, holdings, horizon, count, seed)
        except VolbenchError as error:
            outlook.missing[horizon] = error
            continue
        outlook.covariances[horizon] = submatrices(period.covariance, places)
        for held, result in zip(holdings, period.results, strict=True):
            assert result.by_asset is not None
            total = Scenarios(result.by_asset.sum(axis=0)[None], np.ones(1))
            var, es = total.quantile(p)[0], total.shortfall(p)[0]
            parts = _contributions(
                held.weights, period.means, period.covariance, result.by_asset, p, var, es, smooth=True
            )
            outlook.risks += _risks(held, result, horizon, period.method, p, var, es, parts)
    nothing = np.zeros(len(sample.assets))
    outlook.risks = [_on_all_assets(risk, columns, len(nothing)) for risk in outlook.risks]
    outlook.risks += [
        Risk(portfolio.name, level, horizon, 0.0, 0.0, 0.0, 0.0, "nothing is held", True, *[nothing] * 3)
        for portfolio in portfolios
        if portfolio.book and not portfolio.held(longer.run.sample.dates)[-1]
        for horizon in outlook.covariances
        for level in levels
    ]
    return outlook


def simulate(finished: FinishedRun, days: int, paths: int | None, seed: int) -> np.ndarray:
    """(paths, days, assets that are in) returns after the last day. A law without `draw` holds for their sum."""
    ((origin, law, _, _, places),) = origins(with_tomorrow(finished), [], [len(finished.run.sample.dates)])
    draw = own_draw(law, origin) or portfolio_draw(law, origin, np.ones(len(origin.covariance)))
    blocks = [returns for returns, _ in origin.simulate(draw, days, origin.issued_paths(paths, days), seed)]
    returns, floor = np.concatenate(blocks, axis=2)[:, places].transpose(2, 0, 1), finished.run.sample.total_loss
    return returns if floor is None else np.maximum(returns, floor)


def _on_all_assets(risk: Risk, columns: np.ndarray, n: int) -> Risk:
    """With zeros for the assets that are not among the fit's `columns`."""
    wide = np.zeros((3, n))
    wide[:, columns] = risk.positions, risk.var_parts, risk.es_parts
    return risk._replace(positions=wide[0], var_parts=wide[1], es_parts=wide[2])


def _tomorrows_results(origin: Origin, held: Held, seed: int) -> np.ndarray | None:
    """Scenarios to divide the risk by, unless the law is elliptical or knows nothing of single assets."""
    if isinstance(held.law, UnitLaw) or (draw := own_draw(held.law, origin)) is None:
        return None
    return held.weights[:, None] * np.hstack([returns[0] for returns, _ in origin.simulate(draw, 1, PATHS, seed)])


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
    held: Held,
    result: Result,
    horizon: int,
    method: str,
    levels: np.ndarray,
    var: np.ndarray,
    es: np.ndarray,
    parts: tuple[np.ndarray, np.ndarray],
) -> Iterator[Risk]:
    portfolio, positions = held.portfolio, held.portfolio.shown(held.weights)
    for i, level in enumerate(levels.tolist()):
        numbers = result.mean, result.sigma, float(var[i]), float(es[i])
        by_asset = parts[0][:, i], parts[1][:, i]
        yield Risk(portfolio.name, level, horizon, *numbers, method, bool(portfolio.book), positions, *by_asset)
