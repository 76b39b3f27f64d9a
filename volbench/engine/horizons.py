"""Risk over several days: each portfolio's scenarios from one origin, and a run's periods that do not overlap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volbench.api.errors import InputError
from volbench.api.evaluator import Case, CovarianceCase, Evaluator
from volbench.api.law import ShockLaw
from volbench.engine.portfolios import Portfolio
from volbench.engine.risk import FinishedRun, RunLaw, law_measures
from volbench.engine.scoring import Scored, score_cases, score_covariances
from volbench.engine.simulation import Draw, Origin, own_draw, portfolio_draw
from volbench.numerics.laws.empirical import _Scenarios
from volbench.numerics.outside import refuse_outside

_MOST_SCENARIOS = 50_000_000


class Holding(NamedTuple):
    """A portfolio's weights at an origin, and the shock law that applies to it."""

    portfolio: Portfolio
    weights: np.ndarray
    law: ShockLaw


@dataclass(frozen=True, eq=False)
class Period:
    """The mean and covariance of the returns summed over some days, and each holding's (n, paths) results by asset."""

    means: np.ndarray
    covariance: np.ndarray
    results: list[np.ndarray]
    method: str


def period_starts(first_row: int, rows: int, horizon: int) -> np.ndarray:
    """The first rows of the whole periods. They are counted from the data's first row, so all runs share them."""
    return np.arange(-(-first_row // horizon) * horizon, rows - horizon + 1, horizon)


def origins(
    finished: FinishedRun, portfolios: Sequence[Portfolio], rows: Sequence[int]
) -> Iterator[tuple[Origin, ShockLaw, list[Holding]]]:
    """For each of the ascending rows: the close before it, its shock law, and the portfolios that are held then."""
    run, first, windows = finished.run, finished.rows.start, finished.run.windows()
    laws, blocks = [RunLaw(finished, portfolio) for portfolio in portfolios], finished.shock_laws()
    days, _, shocks = next(blocks)
    for row in rows:
        window = windows[(row - first) // run.backtest.refit_every]
        refit = finished.refits[window.fit_no]
        while days.stop <= row - first:
            days, _, shocks = next(blocks)
        held = [
            Holding(portfolio, law.weights[row - first], law.learnt(window.train, shocks))
            for portfolio, law in zip(portfolios, laws, strict=True)
            if law.held[row - first]
        ]
        yield Origin(run, refit, window.train.start, row), shocks, held


def look_ahead(
    origin: Origin, law: ShockLaw, holdings: Sequence[Holding], days: int, paths: int | None, seed: int
) -> Period:
    """Each holding keeps its weights through the days. Those whose law can draw whole vectors share their paths."""
    n, paths, daily = len(origin.covariance), origin.paths(paths), origin.expected(days)
    how = f"{paths:,} paths{' through filter' * origin.through_filter}"
    method = f"simulation ({how})" if daily is None else f"simulation ({how}), sigma by formula"
    sharing: dict[Draw, list[int]] = {}
    if daily is None:  # The covariance comes from paths that are the same whatever is held.
        sharing[own_draw(law, origin) or portfolio_draw(law, origin, np.ones(n))] = []
    for i, (_, weights, own) in enumerate(holdings):
        sharing.setdefault(own_draw(own, origin) or portfolio_draw(own, origin, weights), []).append(i)
    results = [np.zeros((n, paths)) for _ in holdings]
    for draw, places in sharing.items():
        total, done = np.zeros((days, n, n)), 0
        for returns, sums in origin.simulate(draw, days, paths, seed):
            total, block = total + sums, slice(done, done := done + returns.shape[2])
            for i in places:
                results[i][:, block] = holdings[i].weights[:, None] * holdings[i].portfolio.earned(returns).sum(axis=0)
        daily = total / paths if daily is None else daily
    assert daily is not None
    return Period(*origin.moments(daily), results, method)


def score_horizon(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    evaluators: Mapping[str, Evaluator],
    horizon: int,
    paths: int | None,
    seed: int,
) -> Scored:
    """Risk measures, losses and scores of one run's periods, each dated by its last day."""
    sample = finished.run.sample
    if finished.run.backtest.in_sample:
        raise InputError("it is in sample, and only forecasts out of sample look further ahead.")
    refuse_outside(finished.run.model)
    starts = period_starts(finished.rows.start, len(sample.dates), horizon)
    if not len(starts):
        raise InputError(f"its days hold no whole period of {horizon}.")
    rows: dict[str, list[tuple[np.ndarray, float, float, float]]] = {portfolio.name: [] for portfolio in portfolios}
    residuals, covariances, methods = [], [], set()
    for origin, law, holdings in origins(finished, portfolios, starts.tolist()):
        if (count := len(starts) * len(portfolios) * origin.paths(paths)) > _MOST_SCENARIOS:
            raise InputError(
                f"its periods, portfolios and paths make {count:,} scenarios, and the limit is {_MOST_SCENARIOS:,}. "
                "Set fewer paths, or a later first_forecast."
            )
        period, returns = look_ahead(origin, law, holdings, horizon, paths, seed), sample.values[origin.row :][:horizon]
        residuals.append(returns.sum(axis=0) - period.means)
        covariances.append(period.covariance)
        methods.add(period.method)
        for (portfolio, w, _), results in zip(holdings, period.results, strict=True):
            realized, mean = w @ portfolio.earned(returns).sum(axis=0), w @ period.means
            rows[portfolio.name].append(
                (results.sum(axis=0) - mean, realized, mean, np.sqrt(w @ period.covariance @ w))
            )
    dates = sample.dates[starts + horizon - 1]
    held = {portfolio.name: dates[portfolio.held(sample.dates)[starts]] for portfolio in portfolios}
    cases = [case for name, own in rows.items() if own for case in _cases(name, own, held[name], levels, seed)]
    scored = score_cases(cases, evaluators) if cases else Scored(dates)
    scored.dates, scored.method = dates, "; ".join(sorted(methods))
    whole = CovarianceCase(
        dates=dates, assets=sample.assets, residuals=np.array(residuals), covariances=np.array(covariances), seed=seed
    )
    score_covariances(scored, whole, evaluators)
    return scored


def _cases(
    portfolio: str,
    rows: Sequence[tuple[np.ndarray, float, float, float]],
    dates: np.ndarray,
    levels: Sequence[float],
    seed: int,
) -> Iterator[Case]:
    scenarios, realized, mean, sigma = map(np.array, zip(*rows, strict=True))
    law = _Scenarios(scenarios, sigma)
    measures = law_measures(law, np.asarray(levels))
    for name in ("var", "es", "tail_q1", "tail_q3"):
        measures[name] += mean[:, None]
    shared = {"dates": dates, "realized": realized, "mean": mean, "sigma": sigma}
    for i, level in enumerate(levels):
        arrays = shared | {name: values[:, i].copy() for name, values in measures.items()}
        for array in arrays.values():
            array.flags.writeable = False
        yield Case(level=level, portfolio=portfolio, law=law, seed=seed, **arrays)
