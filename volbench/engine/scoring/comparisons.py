"""Scores across runs, on the days that they share."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from volbench.api.evaluator import Comparison, Evaluator, Score
from volbench.api.ledger import Ledger
from volbench.api.metric import Scope
from volbench.engine.scoring.calls import collect
from volbench.engine.scoring.results import Key, Scored
from volbench.engine.scoring.score import score_forecasts


def compare_runs(
    runs: Mapping[str, Scored], scope: Scope, evaluators: Mapping[str, Evaluator], *, same_weights: bool, seed: int = 0
) -> Scored:
    """Scores across runs, by label, whose cases and losses in the scope have the same dates. Each names its `model`.

    same_weights: the portfolio, if the scope has one, does not follow the forecasts.
    """
    result = Scored(next(iter(runs.values())).dates)
    losses: dict[tuple[str, str], dict[str, np.ndarray]] = {}
    for label, run in runs.items():
        for key, loss in run.losses:
            if loss.consistent and key[:2] == scope:
                losses.setdefault((key.evaluator, loss.metric), {})[label] = loss.values
    # Some laws have no density, which must not keep the others from being ranked by theirs.
    groups = dict.fromkeys([tuple(runs), *(map(tuple, losses.values()) if scope == (None, None) else ())])
    for models in (models for models in groups if len(models) > 1):
        own = [runs[label] for label in models]
        comparison = Comparison(
            models=models,
            dates=result.dates,
            losses={name: np.column_stack([*found.values()]) for name, found in losses.items() if (*found,) == models},
            cases={label: c for label in models for c in runs[label].cases if (c.portfolio, c.level) == scope},
            portfolio=scope[0],
            level=scope[1],
            same_weights=same_weights,
            metrics={key: metric for run in own for key, metric in run.metrics.items() if key in losses},
            condemned=frozenset(label for label in models if (screen := runs[label].screen) and screen.condemned),
            seed=seed,
        )
        for name, evaluator in evaluators.items():
            collect(result, Key(*scope, name), evaluator, "compare", comparison, models)
    # A score that depends on no loss comes again from each group, and that of all runs stands.
    distinct: dict[tuple[object, ...], tuple[Key, Score]] = {}
    for key, score in result.scores:
        distinct.setdefault((key, score.metric, score.model, score.versus), (key, score))
    result.scores = list(distinct.values())
    return result


def compare_ledgers(ledgers: Mapping[str, Ledger], evaluators: Mapping[str, Evaluator]) -> Scored:
    """Scores across the runs' ledgers of one portfolio, which have the same dates. Each score names its `model`."""
    some = next(iter(ledgers.values()))
    result = Scored(some.dates)
    for name, evaluator in evaluators.items() if len(ledgers) > 1 else ():
        collect(result, Key(some.portfolio, None, name), evaluator, "compare_ledgers", dict(ledgers), tuple(ledgers))
    return result


def score_shared_days(
    runs: Mapping[str, Scored], longer: Collection[str], evaluators: Mapping[str, Evaluator]
) -> list[tuple[Key, Score]]:
    """The scores of the `longer` runs, whose cases and consistent losses were cut to the days that all share.

    The cases have no law, so an evaluator that fails without one gives no score, and no error.
    """
    found = []
    for model, run in ((model, runs[model]) for model in runs if model in longer):
        scored = score_forecasts(run.dates, evaluators, run.cases)
        scores = {(key, score.metric): score for key, score in scored.scores if score.note not in scored.errors}
        for key, loss in run.losses:
            scores.setdefault((key, loss.metric), Score(loss.metric, float(loss.values.mean()), n=len(run.dates)))
        found += [(key, replace(score, model=model)) for (key, _), score in scores.items()]
    return found
