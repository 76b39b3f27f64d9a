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
    result, (portfolio, level) = Scored(next(iter(runs.values())).dates), scope
    if len(runs) < 2:
        return result
    columns: dict[tuple[str, str], list[np.ndarray]] = {}
    for run in runs.values():
        for key, loss in run.losses:
            if loss.consistent and key[:2] == scope:
                columns.setdefault((key.evaluator, loss.metric), []).append(loss.values)
    comparison = Comparison(
        models=tuple(runs),
        dates=result.dates,
        losses={name: np.column_stack(found) for name, found in columns.items() if len(found) == len(runs)},
        cases={label: c for label, run in runs.items() for c in run.cases if (c.portfolio, c.level) == scope},
        portfolio=portfolio,
        level=level,
        same_weights=same_weights,
        metrics={key: metric for run in runs.values() for key, metric in run.metrics.items() if key in columns},
        condemned=frozenset(label for label, run in runs.items() if run.screen and run.screen.condemned),
        seed=seed,
    )
    for name, evaluator in evaluators.items():
        collect(result, Key(portfolio, level, name), evaluator, "compare", comparison, comparison.models)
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
