"""One call of an evaluator, with the checks that its answer must pass."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from volbench.api.capabilities import can
from volbench.api.evaluator import Evaluator, Loss, Score
from volbench.api.metric import Metric
from volbench.engine.plugin_calls import describe
from volbench.engine.scoring.clock import Overdue, timed
from volbench.engine.scoring.results import Key, Scored


def collect(
    scored: Scored,
    key: Key,
    evaluator: Evaluator,
    method: str,
    case: Any,
    models: Sequence[str] = (),
    inputs: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Add the results of one of the evaluator's methods. `models` are those of a comparison, `inputs` its keywords."""
    days = len(scored.dates if models else case.dates)
    scores_only = bool(models) or key.of_ledger
    try:
        with timed((key.evaluator, method), days, len(models or getattr(case, "assets", ()))):
            items = list(getattr(evaluator, method)(case, **inputs or {}))
        losses = [_checked_loss(item, days) for item in items if isinstance(item, Loss) and not scores_only]
        scores = [item for item in items if isinstance(item, Score)]
        if len(losses) + len(scores) < len(items):
            raise TypeError(f"it may yield only {'' if scores_only else 'volbench.Loss and '}volbench.Score")
        if scores and method == "evaluate_covariance" and is_day_by_day(evaluator):
            raise TypeError("with day_by_day = True, evaluate_covariance may yield only volbench.Loss")
        own = {score.metric for score in scores}
        scores += _summaries([loss for loss in losses if loss.metric not in own])
        scores = [_checked_score(score, days, models) for score in scores]
        for names in ([loss.metric for loss in losses], [(s.metric, s.model, s.versus) for s in scores]):
            if len(set(names)) < len(names):
                raise ValueError("it yielded one metric twice")
        scored.metrics |= _declared(evaluator, key.evaluator, scores)
    except (Exception, SystemExit, Overdue) as error:
        if isinstance(error, MemoryError):
            raise
        overdue = isinstance(error, Overdue)
        message = str(error) if overdue else f"evaluator {key.evaluator} failed with {describe(error)}"
        if message not in scored.errors:
            scored.errors.append(message)
        failed = Score("error", None, n=days, note=message)
        losses, scores = [], [replace(failed, model=model) for model in models] or [failed]
    scored.losses += [(key, loss) for loss in losses]
    scored.scores += [(key, score) for score in scores]


def recall(scored: Scored, key: Key, evaluator: Evaluator, losses: Sequence[Loss]) -> None:
    """Add what `collect` did when the evaluator yielded these losses."""
    scores = [_checked_score(score, len(losses[0].values), ()) for score in _summaries(losses)]
    scored.metrics |= _declared(evaluator, key.evaluator, scores)
    scored.losses += [(key, loss) for loss in losses]
    scored.scores += [(key, score) for score in scores]


def skip(scored: Scored, key: Key, evaluator: Evaluator, note: str) -> None:
    """Add the scores that the evaluator declares, without a value and with the reason."""
    names = [metric.name for metric in evaluator.declares or () if metric.name != "*"] or ["loss"]
    scores = [Score(name, None, n=len(scored.dates), note=note) for name in names]
    scored.metrics |= _declared(evaluator, key.evaluator, scores)
    scored.scores += [(key, score) for score in scores]


def is_day_by_day(evaluator: Evaluator) -> bool:
    """Whether it declares that a day's covariance losses depend on that day alone."""
    return can(evaluator, "day_by_day") and evaluator.day_by_day


def _summaries(losses: Sequence[Loss]) -> list[Score]:
    return [Score(loss.metric, getattr(loss.values, loss.summary)()) for loss in losses if loss.summary]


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
