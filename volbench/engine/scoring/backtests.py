"""Scores a finished run: a day ahead, or over periods of several days that do not overlap."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from volbench.api.errors import InputError
from volbench.api.evaluator import Case, Evaluator
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import Predictive
from volbench.engine.history import History
from volbench.engine.portfolios.holdings import positions_on
from volbench.engine.portfolios.horizons import Outcome, period_starts, require_reach, simulate_period
from volbench.engine.portfolios.ledger import account
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import RiskMeasures, law_measures, level_cases
from volbench.engine.scoring.covariances import CovarianceScores
from volbench.engine.scoring.results import Scored
from volbench.engine.scoring.score import score_forecasts
from volbench.engine.scoring.screen import Screen, Screening
from volbench.engine.universe import submatrices
from volbench.numerics.laws.scenarios import Scenarios

_MOST_SCENARIOS = 50_000_000


def score_run(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    evaluators: Mapping[str, Evaluator],
    seed: int,
) -> Scored:
    """Risk measures, ledgers, losses and scores, in one pass over a run's predictives."""
    history = finished.run.history
    if cases := finished.run.source.cases(history, finished.rows, seed):
        scored = score_forecasts(finished.dates, evaluators, cases)
        scored.screen = Screen()
        return scored
    measures, screening = RiskMeasures(finished, portfolios, levels), Screening(finished)
    covariances = CovarianceScores(evaluators, seed)
    for predictive in finished.predictives():
        measures.add(predictive)
        screening.add(predictive)
        for rows, places in predictive.parts(_priced(history, predictive)):
            days, columns = finished.days(rows), predictive.columns[places]
            names, residuals = history.names(columns), finished.residuals[days].take(columns, axis=1)
            covariances.add(finished.dates[days], names, residuals, submatrices(predictive.covariances(rows), places))
    accounts = [account(holdings) for holdings in measures.holdings]
    scored = score_forecasts(
        finished.dates, evaluators, measures.cases(seed), covariances, [own.ledger for own in accounts]
    )
    scored.screen, scored.accounts = screening.found, accounts
    for holdings in measures.holdings:
        portfolio, weights = holdings.portfolio, holdings.weights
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
) -> Scored:
    """Risk measures, losses and scores of one run's periods, each dated by its last day."""
    history = finished.run.history
    if reason := finished.run.one_day_only:
        raise InputError(reason)
    starts = period_starts(finished.rows.start, len(history.dates), horizon)
    if not len(starts):
        raise InputError(f"its days hold no whole period of {horizon}.")
    outcomes: dict[str, list[Outcome]] = {portfolio.name: [] for portfolio in portfolios}
    dates, methods, covariances = history.dates[starts + horizon - 1], set(), CovarianceScores(evaluators, seed)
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
            _require_room(len(starts) * len(portfolios) * simulation.paths(paths))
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
        covariances.add(history.dates[ends], history.names(columns), np.array(residuals), np.array(matrices))
    held = {portfolio.name: dates[portfolio.held(history.dates)[starts]] for portfolio in portfolios}
    cases = [case for name, own in outcomes.items() if own for case in _cases(name, own, held[name], levels, seed)]
    scored = score_forecasts(dates, evaluators, cases, covariances)
    scored.method = "; ".join(sorted(methods))
    return scored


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


def _cases(
    portfolio: str,
    outcomes: Sequence[Outcome],
    dates: np.ndarray,
    levels: Sequence[float],
    seed: int,
) -> list[Case]:
    scenarios, realized, mean, sigma, var_error, es_error = map(np.array, zip(*outcomes, strict=True))
    law, shared = Scenarios(scenarios, sigma), {"dates": dates, "realized": realized, "mean": mean, "sigma": sigma}
    measures = law_measures(law, np.asarray(levels)) | {"var_error": var_error, "es_error": es_error}
    return level_cases(portfolio, levels, law, shared, measures, seed)
