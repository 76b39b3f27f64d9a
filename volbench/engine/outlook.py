"""What a finished run expects after the data's last day, with each asset's part in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError, PluginError, VolbenchError
from volbench.engine.book import Unit
from volbench.engine.contract import plugin_call
from volbench.engine.finished import FinishedRun
from volbench.engine.horizons import Holding, Period, origins, simulate_period
from volbench.engine.portfolios import Portfolio
from volbench.engine.race import eligible
from volbench.engine.records import Forecasts, Sample
from volbench.engine.simulation import PATHS, Origin, own_draw, portfolio_draw
from volbench.engine.steps import take_step
from volbench.engine.universe import submatrices
from volbench.engine.validation import check_assets, require_some_asset
from volbench.numerics.laws.elliptical import UnitLaw
from volbench.numerics.laws.scenarios import Scenarios
from volbench.numerics.outside import risk_only


class NoOutlook(InputError):
    """The run is of a kind that never issues a forecast, so that its lack is no failure."""


class Risk(NamedTuple):
    """One forecast. `positions` are weights or, with a `unit`, money; `var_parts` and `es_parts` are by asset."""

    portfolio: str
    level: float
    horizon: int
    mean: float
    sigma: float
    var: float
    es: float
    method: str
    unit: Unit | None
    positions: np.ndarray
    var_parts: np.ndarray
    es_parts: np.ndarray


@dataclass(eq=False)
class Outlook:
    """`covariances` are those of the summed returns, by horizon; `missing` says why a horizon has none.

    status, message: those of the fit behind the forecasts. assets: those that are in, which the covariances cover.
    closed: by portfolio of fixed weights, the assets that are cash from this forecast on.
    """

    status: str
    message: str
    assets: tuple[str, ...]
    risks: list[Risk] = field(default_factory=list)
    covariances: dict[int, np.ndarray] = field(default_factory=dict)
    missing: dict[int, VolbenchError] = field(default_factory=dict)
    closed: dict[str, tuple[str, ...]] = field(default_factory=dict)


def with_tomorrow(finished: FinishedRun) -> FinishedRun:
    """The run one row longer, by the steps that the backtest will take. No forecast sees the row, which is zero."""
    run, sample = finished.run, finished.run.sample
    if run.backtest.in_sample:
        raise NoOutlook("it is in sample, and only runs out of sample issue forecasts.")
    if risk_only(run.model):
        raise NoOutlook("it is a VaR series made elsewhere, with no covariance to divide among the assets.")
    dates = np.append(sample.dates, sample.dates[-1] + np.timedelta64(1, "D"))
    run = replace(run, sample=Sample.of(dates, sample.assets, np.vstack([sample.returns, 0 * sample.values[:1]])))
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
    outlook = Outlook(longer.refits[-1].status, longer.refits[-1].message, sample.names(columns[places]))
    outlook.covariances[1] = submatrices(covariance, places)
    left = longer.eligible[-2] & ~longer.eligible[-1]
    for portfolio in portfolios:
        if portfolio.fixed and (closed := np.flatnonzero(left * portfolio.fixed)).size:
            outlook.closed[portfolio.name] = sample.names(closed)
    for holding in holdings:
        w = holding.weights
        with plugin_call(f"{longer.run.label}: its shock law"):
            tomorrow = holding.law.portfolio(covariance[None].copy(), w[None].copy())
            var, es = (measure(p)[0] + w @ means for measure in (tomorrow.quantile, tomorrow.shortfall))
        if not np.isfinite([var, es]).all():
            raise PluginError(f"{longer.run.label}: its shock law gave a VaR or an ES that is not finite.")
        results = _tomorrows_results(origin, holding, seed)
        method = "formula" if results is None else "formula, contributions by simulation"
        outlook.risks += _risks(holding, Period(means, covariance, [], method), results, 1, p, var, es)
    for horizon in (days for days in horizons if days > 1):
        try:
            period = simulate_period(origin, law, holdings, horizon, paths, seed)
        except VolbenchError as error:
            outlook.missing[horizon] = error
            continue
        outlook.covariances[horizon] = submatrices(period.covariance, places)
        for holding, results in zip(holdings, period.results, strict=True):
            total = Scenarios(results.sum(axis=0)[None], np.ones(1))
            outlook.risks += _risks(holding, period, results, horizon, p, total.quantile(p)[0], total.shortfall(p)[0])
    nothing = np.zeros(len(sample.assets))
    outlook.risks = [_on_all_assets(risk, columns, len(nothing)) for risk in outlook.risks]
    outlook.risks += [
        Risk(portfolio.name, level, horizon, 0.0, 0.0, 0.0, 0.0, "nothing is held", portfolio.book.unit, *[nothing] * 3)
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
    blocks = [returns for returns, _ in origin.simulate(draw, days, origin.paths(paths), seed)]
    return np.concatenate(blocks, axis=2)[:, places].transpose(2, 0, 1)


def _on_all_assets(risk: Risk, columns: np.ndarray, n: int) -> Risk:
    """With zeros for the assets that are not among the fit's `columns`."""
    wide = np.zeros((3, n))
    wide[:, columns] = risk.positions, risk.var_parts, risk.es_parts
    return risk._replace(positions=wide[0], var_parts=wide[1], es_parts=wide[2])


def _tomorrows_results(origin: Origin, holding: Holding, seed: int) -> np.ndarray | None:
    """Scenarios to divide the risk by, unless the law is elliptical or knows nothing of single assets."""
    if isinstance(holding.law, UnitLaw) or (draw := own_draw(holding.law, origin)) is None:
        return None
    return holding.weights[:, None] * np.hstack([returns[0] for returns, _ in origin.simulate(draw, 1, PATHS, seed)])


def _risks(
    holding: Holding,
    period: Period,
    results: np.ndarray | None,
    horizon: int,
    levels: np.ndarray,
    var: np.ndarray,
    es: np.ndarray,
) -> Iterator[Risk]:
    """Euler's contributions: each asset's mean result where the portfolio's is at VaR, and where it is beyond.

    What the scenarios leave of the total is divided by the shares of the variance, as all is under an elliptical law.
    """
    (portfolio, w, _), unit = holding, holding.portfolio.book.unit if holding.portfolio.book else None
    variance = w @ period.covariance @ w
    shares = w * (period.covariance @ w) / variance
    ordered = None if results is None else results[:, np.argsort(results.sum(axis=0))]
    for level, own_var, own_es in zip(levels.tolist(), var.tolist(), es.tolist(), strict=True):
        near = beyond = w * period.means
        if ordered is not None:
            size = max(round(level * ordered.shape[1]), 1)
            near, beyond = ordered[:, size // 2 : size + size // 2 + 1].mean(axis=1), ordered[:, :size].mean(axis=1)
        parts = near + (own_var - near.sum()) * shares, beyond + (own_es - beyond.sum()) * shares
        numbers = float(w @ period.means), float(np.sqrt(variance)), own_var, own_es
        yield Risk(portfolio.name, level, horizon, *numbers, period.method, unit, portfolio.shown(w), *parts)
