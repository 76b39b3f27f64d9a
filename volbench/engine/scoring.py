"""Runs the evaluators on one run, and on several at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from volbench.api.evaluator import Case, Comparison, Evaluator, Score
from volbench.api.ledger import Ledger
from volbench.bases.outside import Aligned, risk_only
from volbench.engine.covariance_scores import CovarianceScores
from volbench.engine.finished import FinishedRun
from volbench.engine.ledger import account
from volbench.engine.portfolios import Portfolio
from volbench.engine.records import all_read_only
from volbench.engine.risk import RiskMeasures
from volbench.engine.scored import Key, Scored, collect
from volbench.engine.screen import Screen, Screening
from volbench.engine.universe import submatrices


def score_run(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    evaluators: Mapping[str, Evaluator],
    seed: int,
) -> Scored:
    """Risk measures, ledgers, losses and scores, in one pass over a run. `evaluators` are by the name to store."""
    sample = finished.run.sample
    if given := risk_only(finished.run.model):
        return _score_given_risk(finished, given, portfolios, evaluators, seed)
    measures, screening = RiskMeasures(finished, portfolios, levels), Screening(finished)
    whole, quoted = CovarianceScores(evaluators, seed), _quoted(finished)
    for span in finished.spans():
        measures.add(span)
        screening.add(span)
        for days, places in span.parts(quoted):
            columns = span.columns[places]
            names, residuals = sample.names(columns), finished.residuals[days].take(columns, axis=1)
            whole.add(finished.dates[days], names, residuals, submatrices(span.covariances(days), places))
    cases = measures.cases(seed)
    scored = score_cases(cases, evaluators) if cases else Scored(finished.dates)
    scored.dates, scored.screen = finished.dates, screening.found
    whole.join(scored)
    for law in measures.laws:
        portfolio = law.portfolio
        if portfolio.fixed is None or (law.weights != portfolio.fixed).any():
            scored.weights[portfolio.name] = np.where(finished.eligible, portfolio.shown(law.weights), np.nan)[law.held]
        scored.accounts.append(own := account(finished, portfolio, law.weights, ", ".join(sorted(law.methods)) or None))
        score_ledger(scored, own.ledger, evaluators)
    return scored


def _quoted(finished: FinishedRun) -> np.ndarray:
    """The eligible assets with a return, since the zero of a hole says nothing of a covariance; or if none has, all."""
    if (gaps := finished.run.sample.gaps) is None:
        return finished.eligible
    quoted = finished.eligible & ~gaps[finished.rows]
    return np.where(quoted.any(axis=1, keepdims=True), quoted, finished.eligible)


def score_ledger(scored: Scored, ledger: Ledger, evaluators: Mapping[str, Evaluator]) -> None:
    """Add the scores of a ledger."""
    for name, evaluator in evaluators.items():
        collect(scored, Key(ledger.portfolio, None, name), evaluator, "evaluate_ledger", ledger)


def compare_ledgers(ledgers: Mapping[str, Ledger], evaluators: Mapping[str, Evaluator]) -> Scored:
    """Scores across the runs' ledgers of one portfolio, which have the same dates. Each score names its `model`."""
    some = next(iter(ledgers.values()))
    result = Scored(some.dates)
    for name, evaluator in evaluators.items() if len(ledgers) > 1 else ():
        collect(result, Key(some.portfolio, None, name), evaluator, "compare_ledgers", dict(ledgers), tuple(ledgers))
    return result


def _score_given_risk(
    finished: FinishedRun,
    given: Aligned,
    portfolios: Sequence[Portfolio],
    evaluators: Mapping[str, Evaluator],
    seed: int,
) -> Scored:
    """One portfolio's VaR at one level is all that such a run has."""
    assert given.case is not None
    (name, level), sample, rows = given.case, finished.run.sample, finished.rows
    (weights,) = (portfolio.fixed for portfolio in portfolios if portfolio.name == name)
    arrays = dict(zip(("var", "es"), given.values[:-1][rows].T.copy(), strict=False))
    arrays |= {"dates": sample.dates[rows], "realized": (np.array(weights) * sample.values[rows]).sum(axis=1)}
    scored = score_cases([Case(level=level, portfolio=name, seed=seed, **all_read_only(arrays))], evaluators)
    scored.screen = Screen()
    return scored


def score_cases(cases: Sequence[Case], evaluators: Mapping[str, Evaluator]) -> Scored:
    """Losses and scores of cases on the same dates. The cases in the result carry no law, so they pickle small."""
    scored = Scored(cases[0].dates, [replace(case, law=None) for case in cases])
    for case in cases:
        for name, evaluator in evaluators.items():
            if all(getattr(case, need, None) is not None for need in evaluator.needs):
                collect(scored, Key(case.portfolio, case.level, name), evaluator, "evaluate", case)
    return scored


def compare_runs(
    runs: Mapping[str, Scored], portfolios: Sequence[Portfolio], evaluators: Mapping[str, Evaluator], seed: int
) -> Scored:
    """Scores across runs, by label, over the dates they share. Each score names its `model`.

    The runs must be of one sample and all in sample or all out of sample; they then end on the same day.
    """
    days = min(len(scored.dates) for scored in runs.values())
    some = next(iter(runs.values()))
    result = Scored(some.dates[-days:])
    if len(runs) < 2:
        return result
    same_weights = {portfolio.name: not portfolio.follows_forecasts for portfolio in portfolios}
    for portfolio, level in [(None, None), *((case.portfolio, case.level) for case in some.cases)]:
        columns: dict[tuple[str, str], list[np.ndarray]] = {}
        for scored in runs.values():
            for key, loss in scored.losses:
                if loss.consistent and key[:2] == (portfolio, level):
                    columns.setdefault((key.evaluator, loss.metric), []).append(loss.values[-days:])
        comparison = Comparison(
            models=tuple(runs),
            dates=result.dates,
            losses={name: np.column_stack(found) for name, found in columns.items() if len(found) == len(runs)},
            cases={
                label: _last_days(case, days)
                for label, scored in runs.items()
                for case in scored.cases
                if (case.portfolio, case.level) == (portfolio, level)
            },
            portfolio=portfolio,
            level=level,
            same_weights=portfolio is None or same_weights[portfolio],
            metrics={key: metric for run in runs.values() for key, metric in run.metrics.items() if key in columns},
            condemned=frozenset(label for label, run in runs.items() if run.screen and run.screen.condemned),
            seed=seed,
        )
        for name, evaluator in evaluators.items():
            collect(result, Key(portfolio, level, name), evaluator, "compare", comparison, comparison.models)
    return result


def score_shared_days(model: str, run: Scored, evaluators: Mapping[str, Evaluator]) -> Scored:
    """The scores of a run whose cases and consistent losses were cut to the days that it shares with others.

    The cases have no law, so an evaluator that fails without one gives no score, and no error.
    """
    scored = score_cases(run.cases, evaluators) if run.cases else Scored(run.dates)
    scores = {(key, score.metric): score for key, score in scored.scores if score.note not in scored.errors}
    for key, loss in run.losses:
        scores.setdefault((key, loss.metric), Score(loss.metric, float(loss.values.mean()), n=len(run.dates)))
    return Scored(run.dates, scores=[(key, replace(score, model=model)) for (key, _), score in scores.items()])


def _last_days(case: Case, days: int) -> Case:
    cut: dict[str, Any] = {name: value[-days:] for name, value in vars(case).items() if isinstance(value, np.ndarray)}
    return replace(case, **cut)
