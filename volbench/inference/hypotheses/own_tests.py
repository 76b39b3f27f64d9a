"""The tests that a model or its margin brings, as rows of the table."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice

import numpy as np

from volbench.api.evaluator import Score
from volbench.api.notes import collect_notes
from volbench.bases.two_stage import TwoStage
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.history import History
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.hypotheses.draws import draws_of
from volbench.inference.hypotheses.likelihood_ratio import bootstrap_p_value, warn_if_slow, without_bootstrap
from volbench.inference.hypotheses.row import HypothesisTest

DEFAULT_DRAWS = 99
_MOST_WORK = 3e6  # Of one draw, in parameters times the work of a pass: about a second.


def model_tests(estimate: Estimate, bootstrap: Bootstrap) -> list[HypothesisTest]:
    run = estimate.run
    quick = estimate.size * (estimate.n_obs * estimate.n**2 + 50_000) <= _MOST_WORK
    with collect_notes(), plugin_call(f"{run.label}: tests"):
        scores = _checked(run.model.tests(estimate.fit, estimate.residuals.copy(), estimate.uncertainty))
        return [row_of(score, estimate, bootstrap, DEFAULT_DRAWS if quick else 0) for score in scores]


def margin_tests(estimate: Estimate, bootstrap: Bootstrap) -> list[HypothesisTest]:
    run, model = estimate.run, estimate.run.model
    if not isinstance(model, TwoStage):
        return []
    assets = zip(run.history.assets, model.margin_fits(estimate.fit), estimate.residuals.T, strict=True)
    with collect_notes(), plugin_call(f"{run.label}: the tests of the margin {model.margin.name}"):
        return [
            row_of(score, estimate, bootstrap)._replace(test=f"{score.metric}[{asset}]")
            for i, (asset, fit, series) in enumerate(assets)
            for score in _checked(model.margin_of(i).tests(fit, series.copy()))
        ]


def row_of(
    score: Score, estimate: Estimate, bootstrap: Bootstrap, default_draws: int = DEFAULT_DRAWS
) -> HypothesisTest:
    value, p_value = (None if x is None or not math.isfinite(x) else x for x in (score.value, score.p_value))
    note = score.note or (f"the model gave {score.value}" if value is None else None)
    draws = None if value is None else score.null_draws(np.random.default_rng(bootstrap.seed))
    if value is not None and draws is not None:
        if most := default_draws if bootstrap.draws is None else bootstrap.draws:
            with closing(_null_draws(score, draws, most, bootstrap, estimate.run.history)) as values:
                draws = warn_if_slow(values, estimate, score.metric, most)
                p_value, method = bootstrap_p_value(value, score.df or 1, draws, most)
        else:
            p_value, method = None, without_bootstrap(bootstrap)
        note = "; ".join(filter(None, [note, method]))
    return HypothesisTest(score.metric, value, score.df, p_value, note)


def _null_draws(
    score: Score, draws: Iterator[float], most: int, bootstrap: Bootstrap, history: History
) -> Generator[float, None, None]:
    if score.separate_draws:
        yield from draws_of(partial(_first_draw, score), most, bootstrap, history)
    else:
        yield from islice(draws, most)


def _first_draw(score: Score, random: np.random.Generator) -> float:
    return next(iter(score.null_draws(random) or ()), math.nan)


def _checked(given: Iterable[Score]) -> list[Score]:
    scores = list(given)
    if not all(isinstance(score, Score) for score in scores):
        raise TypeError("it may yield only volbench.Score")
    return scores
