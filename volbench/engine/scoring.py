"""Runs the evaluators on one run, and on several at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from volbench.api.evaluator import Case, Comparison, CovarianceCase, Evaluator, Loss, Score
from volbench.api.metric import Metric
from volbench.engine.contract import describe
from volbench.engine.portfolios import Portfolio
from volbench.engine.risk import FinishedRun, RunLaw, make_cases
from volbench.engine.screen import Screen, screen
from volbench.numerics.outside import Aligned, risk_only


class Key(NamedTuple):
    """What a loss or score belongs to. `portfolio` and `level` are None for the whole covariance."""

    portfolio: str | None
    level: float | None
    evaluator: str


@dataclass(eq=False)
class Scored:
    """Evaluators' results over `dates`. An evaluator that fails adds to `errors` and leaves a NULL score "error".

    The cases, losses and weights of a book cover only the dates on which it holds something.

    weights: by name, the (days, n) weights of each portfolio that is not fixed.
    method: over several days, how the numbers were made.
    metrics: what the results are, by evaluator and metric.
    shared: in a comparison, the scores over the shared days of those runs that have more days of their own.
    """

    dates: np.ndarray
    cases: list[Case] = field(default_factory=list)
    losses: list[tuple[Key, Loss]] = field(default_factory=list)
    scores: list[tuple[Key, Score]] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    screen: Screen | None = None
    weights: dict[str, np.ndarray] = field(default_factory=dict)
    metrics: dict[tuple[str, str], Metric] = field(default_factory=dict)
    shared: list[tuple[Key, Score]] = field(default_factory=list)
    method: str | None = None


def score_run(
    finished: FinishedRun,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    evaluators: Mapping[str, Evaluator],
    seed: int,
) -> Scored:
    """Risk measures, losses and scores of one run. `evaluators` are keyed by the name to store."""
    sample = finished.run.sample
    if given := risk_only(finished.run.model):
        return _score_given_risk(finished, given, portfolios, evaluators, seed)
    cases = make_cases(finished, portfolios, levels, seed)
    scored = score_cases(cases, evaluators) if cases else Scored(sample.dates)
    scored.dates = sample.dates[finished.rows]
    own = {portfolio.name: portfolio for portfolio in portfolios if portfolio.fixed is None}
    for case in cases:
        if case.portfolio in own and isinstance(case.law, RunLaw):
            scored.weights[case.portfolio] = own[case.portfolio].shown(case.law.weights[case.law.held])
    scored.screen = screen(finished)
    covariances = finished.forecasts.covariances.view()
    covariances.flags.writeable = False
    whole = CovarianceCase(
        dates=scored.dates, assets=sample.assets, residuals=finished.residuals, covariances=covariances, seed=seed
    )
    score_covariances(scored, whole, evaluators)
    return scored


def score_covariances(scored: Scored, whole: CovarianceCase, evaluators: Mapping[str, Evaluator]) -> None:
    """Add the losses and scores of the whole covariance."""
    for name, evaluator in evaluators.items():
        _collect(scored, Key(None, None, name), evaluator, "evaluate_covariance", whole)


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
    for array in arrays.values():
        array.flags.writeable = False
    scored = score_cases([Case(level=level, portfolio=name, seed=seed, **arrays)], evaluators)
    scored.screen = Screen()
    return scored


def score_cases(cases: Sequence[Case], evaluators: Mapping[str, Evaluator]) -> Scored:
    """Losses and scores of cases on the same dates. The cases in the result carry no law, so they pickle small."""
    scored = Scored(cases[0].dates, [replace(case, law=None) for case in cases])
    for case in cases:
        for name, evaluator in evaluators.items():
            if all(getattr(case, need, None) is not None for need in evaluator.needs):
                _collect(scored, Key(case.portfolio, case.level, name), evaluator, "evaluate", case)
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
            _collect(result, Key(portfolio, level, name), evaluator, "compare", comparison, comparison.models)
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


def _collect(
    scored: Scored, key: Key, evaluator: Evaluator, method: str, case: Any, models: Sequence[str] = ()
) -> None:
    days = len(case.dates)
    try:
        items = list(getattr(evaluator, method)(case))
        losses = [_checked_loss(item, days) for item in items if isinstance(item, Loss) and not models]
        scores = [item for item in items if isinstance(item, Score)]
        if len(losses) + len(scores) < len(items):
            raise TypeError(f"it may yield only {'volbench.Score' if models else 'volbench.Loss and volbench.Score'}")
        own = {score.metric for score in scores}
        scores += [
            Score(loss.metric, getattr(loss.values, loss.summary)())
            for loss in losses
            if loss.summary and loss.metric not in own
        ]
        scores = [_checked_score(score, days, models) for score in scores]
        for names in ([loss.metric for loss in losses], [(s.metric, s.model, s.versus) for s in scores]):
            if len(set(names)) < len(names):
                raise ValueError("it yielded one metric twice")
        scored.metrics |= _declared(evaluator, key.evaluator, scores)
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError):
            raise
        message = f"evaluator {key.evaluator} failed with {describe(error)}"
        if message not in scored.errors:
            scored.errors.append(message)
        failed = Score("error", None, n=days, note=message)
        losses, scores = [], [replace(failed, model=model) for model in models] or [failed]
    scored.losses += [(key, loss) for loss in losses]
    scored.scores += [(key, score) for score in scores]


def _declared(evaluator: Evaluator, name: str, scores: Sequence[Score]) -> dict[tuple[str, str], Metric]:
    declared = evaluator.declares
    if declared is None:
        declared = [Metric(s.metric, "test") for s in scores if s.p_value is not None and s.model is None]
    if not (isinstance(declared, Sequence) and all(isinstance(metric, Metric) for metric in declared)):
        raise TypeError("its attribute declares must be a tuple of volbench.Metric")
    given = {metric.name: metric for metric in declared}
    return {(name, score.metric): found for score in scores if (found := given.get(score.metric, given.get("*")))}


def _checked_loss(loss: Loss, days: int) -> Loss:
    values = np.array(loss.values, dtype=float)
    if values.shape != (days,):
        raise ValueError(f"the loss {loss.metric} has the shape {values.shape}; give one value for each of {days} days")
    if not np.isfinite(values).all():
        raise ValueError(f"the loss {loss.metric} is not finite on {np.sum(~np.isfinite(values))} days")
    return replace(loss, values=values)


def _checked_score(score: Score, days: int, models: Sequence[str]) -> Score:
    if models and (score.model not in models or score.versus not in (None, *models)):
        raise ValueError(f"the score {score.metric} must name its model, one of comparison.models")
    value, p_value = (None if x is None or not np.isfinite(x) else float(x) for x in (score.value, score.p_value))
    note = score.note or (f"the evaluator gave {score.value}" if value is None else None)
    return replace(score, value=value, p_value=p_value, note=note, n=days if score.n is None else int(score.n))
