"""Scores a finished run: a day ahead, or over periods of several days that do not overlap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby

import numpy as np

from volbench.api.errors import InputError
from volbench.api.evaluator import Case, Evaluator, Score
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import Predictive
from volbench.engine.history import History
from volbench.engine.portfolios.holdings import positions_on
from volbench.engine.portfolios.horizons import Outcome, period_starts, require_reach, simulate_period
from volbench.engine.portfolios.ledger import account
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import JoinedLaw, RiskMeasures, joined_cases, law_measures, level_cases
from volbench.engine.portfolios.trading import rows_in_a_year
from volbench.engine.scoring.covariances import CovarianceScores
from volbench.engine.scoring.densities import Densities
from volbench.engine.scoring.proxy import Proxies
from volbench.engine.scoring.results import NO_PAST, Key, Past, Scored
from volbench.engine.scoring.score import score_forecasts
from volbench.engine.scoring.screen import Screen, Screening
from volbench.engine.universe import submatrices
from volbench.numerics.laws.scenarios import Scenarios

_MOST_SCENARIOS = 50_000_000
_METHOD_SEPARATOR = "; "
_SIMULATED = "the law of several days is simulated, and has no density"


def score_run(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    evaluators: Mapping[str, Evaluator],
    seed: int,
    past: Past = NO_PAST,
) -> Scored:
    """Risk measures, ledgers, losses and scores, in one pass over the predictives that the `past` does not cover."""
    history = finished.run.history
    if cases := finished.run.source.cases(history, finished.rows, seed):
        scored = score_forecasts(finished.dates, evaluators, cases)
        scored.screen = Screen()
        return scored
    measures, screening = RiskMeasures(finished, portfolios, levels, past.rows), Screening(finished)
    screening.resume(past.screen, past.rows)
    covariances = CovarianceScores(evaluators, seed, Proxies(history), past)
    densities = Densities(finished)
    for whole in finished.predictives(min(past.rows, screening.first, covariances.first)):
        measures.follow(whole)
        screening.add(whole)
        predictive, wanted = whole.since(covariances.first), covariances.wants_densities
        priced = _priced(history, predictive)
        # One pass serves both, since a law may be costly to rebuild.
        for block in (predictive if wanted else whole.since(past.rows)).laws():
            measures.add(whole, block)
            if wanted:
                densities.add(predictive, block, priced[block.rows.start - predictive.rows.start :][: len(block.rows)])
        for rows, places in predictive.parts(priced):
            days, columns = finished.days(rows), predictive.columns[places]
            names, residuals = history.names(columns), finished.residuals[days].take(columns, axis=1)
            matrices = submatrices(predictive.covariances(rows), places)
            covariances.add(finished.dates[days], names, residuals, matrices, densities.on(days) if wanted else None)
    accounts = [account(holdings) for holdings in measures.holdings]
    scored = score_forecasts(
        finished.dates, evaluators, measures.cases(seed, past.cases), covariances, [own.ledger for own in accounts]
    )
    scored.screen, scored.accounts = screening.found, accounts
    for holdings, own in zip(measures.holdings, accounts, strict=True):
        portfolio, weights = holdings.portfolio, holdings.weights
        if metric := portfolio.judged_by:
            loss = portfolio.loss(own.ledger, rows_in_a_year(history.dates))
            scored.metrics[metric.name, loss.metric] = replace(metric, name=loss.metric)
            for key in (Key(portfolio.name, level, metric.name) for level in levels):
                scored.losses.append((key, loss))
                scored.scores.append((key, Score(loss.metric, float(loss.values.mean()), n=len(loss.values))))
        if portfolio.fixed is None or (weights != portfolio.fixed).any():
            scored.weights[portfolio.name] = np.where(finished.eligible, portfolio.shown(weights), np.nan)[
                holdings.held
            ]
    return scored


def score_horizon(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    evaluators: Mapping[str, Evaluator],
    horizon: int,
    paths: int | None,
    seed: int,
    past: Past = NO_PAST,
) -> Scored:
    """Risk measures, losses and scores of one run's periods, each dated by its last day.

    The periods of the `past` are simulated again only for an evaluator that needs their matrices or their law.
    """
    history = finished.run.history
    if reason := finished.run.one_day_only:
        raise InputError(reason)
    starts = period_starts(finished.rows.start, len(history.dates), horizon)
    if not len(starts):
        raise InputError(f"its days hold no whole period of {horizon}.")
    covariances = CovarianceScores(evaluators, seed, Proxies(history, horizon), past)
    past = past if covariances.first else NO_PAST
    known = np.count_nonzero(starts + horizon <= past.rows)
    simulate = partial(_simulate, finished, portfolios, levels, horizon, paths, seed, len(starts))
    outcomes, methods = simulate(starts[known:], covariances)
    earlier = cache(lambda: simulate(starts[:known], CovarianceScores({}, seed, Proxies(history)))[0])

    def laws(name: str, new: Scenarios | None) -> Iterator[tuple[Scenarios, slice]]:
        if own := earlier()[name]:
            yield _law(own), slice(len(own))
        if new:
            yield new, slice(len(own), None)

    dates, cases = history.dates[starts + horizon - 1], []
    for portfolio in portfolios:
        name, held = portfolio.name, portfolio.held(history.dates)[starts]
        parts, new = [case for case in past.cases if case.portfolio == name], None
        if outcomes[name]:
            new = _law(outcomes[name])
            parts += _cases(name, outcomes[name], new, dates[known:][held[known:]], levels)
        cases += joined_cases(parts, JoinedLaw(partial(laws, name, new), held[held]), seed)
    scored = score_forecasts(dates, evaluators, cases, covariances)
    # A rule's own loss is daily, and no other may rank models in its place.
    judged = {portfolio.name for portfolio in portfolios if portfolio.judged_by}
    scored.losses = [(k, replace(x, consistent=False) if k.portfolio in judged else x) for k, x in scored.losses]
    methods.update(past.method.split(_METHOD_SEPARATOR) if past.method else ())
    scored.method = _METHOD_SEPARATOR.join(sorted(methods))
    return scored


def _simulate(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    horizon: int,
    paths: int | None,
    seed: int,
    n_periods: int,
    starts: np.ndarray,
    covariances: CovarianceScores,
) -> tuple[dict[str, list[Outcome]], set[str]]:
    """By portfolio, the outcomes of those of the run's `n_periods` that begin at `starts`; and the methods used."""
    history, methods = finished.run.history, set[str]()
    outcomes: dict[str, list[Outcome]] = {portfolio.name: [] for portfolio in portfolios}
    if not len(starts):
        return outcomes, methods
    periods = (
        (day.rows.start, np.flatnonzero(_priced(history, day, horizon)), day, law, positions)
        for day, law, positions in positions_on(finished, portfolios, starts.tolist())
    )
    # Periods on the same assets are scored together, unless their matrices may not pile up.
    apart = not finished.run.backtest.keep_forecasts
    for (_, *columns), block in groupby(periods, lambda period: (apart and period[0], *period[2].columns[period[1]])):
        ends, residuals, matrices = [], [], []
        for row, places, day, law, positions in block:
            simulation = day.simulation(row)
            _require_room(n_periods * len(portfolios) * simulation.paths(paths))
            require_reach(levels, simulation.paths(paths))
            period = simulate_period(simulation, law, positions, horizon, paths, seed)
            returns = history.values[row : row + horizon].take(day.columns, axis=1)
            ends.append(row + horizon - 1)
            residuals.append((returns.sum(axis=0) - period.means)[places])
            matrices.append(submatrices(period.covariance, places))
            methods.add(period.method)
            for (portfolio, weights, _), earned in zip(positions, period.earnings, strict=True):
                realized = weights @ portfolio.earned(returns)
                outcomes[portfolio.name].append(earned.outcome(realized, levels))
        covariances.add(
            history.dates[ends], history.names(columns), np.array(residuals), np.array(matrices), _SIMULATED
        )
    return outcomes, methods


def _priced(history: History, predictive: Predictive, horizon: int = 1) -> np.ndarray:
    """(days, n): the eligible assets that have a price at the horizon's end, or all of them if none has.

    The zero that stands for a missing return says nothing of a covariance.
    """
    eligible, rows = predictive.eligible_on(predictive.rows), predictive.rows
    if history.gaps is None:
        return eligible
    priced = eligible & ~history.gaps[rows.start + horizon - 1 : rows.stop + horizon - 1, predictive.columns]
    return np.where(priced.any(axis=1, keepdims=True), priced, eligible)


def _require_room(scenarios: int) -> None:
    if scenarios > _MOST_SCENARIOS:
        raise InputError(
            f"its periods, portfolios and paths make {scenarios:,} scenarios, and the limit is "
            f"{_MOST_SCENARIOS:,}. Set fewer paths, or a later first_forecast."
        )


def _law(outcomes: Sequence[Outcome]) -> Scenarios:
    return Scenarios(np.array([own.scenarios for own in outcomes]), np.array([own.sigma for own in outcomes]))


def _cases(
    portfolio: str, outcomes: Sequence[Outcome], law: Scenarios, dates: np.ndarray, levels: Sequence[float]
) -> list[Case]:
    realized, mean, sigma, var_error, es_error = map(np.array, zip(*(outcome[1:] for outcome in outcomes), strict=True))
    shared = {"dates": dates, "realized": realized, "mean": mean, "sigma": sigma}
    measures = law_measures(law, np.asarray(levels), realized - mean) | {"var_error": var_error, "es_error": es_error}
    return level_cases(portfolio, levels, shared, measures)
