import numpy as np

import volbench as vb
from volbench.engine.scoring.score import score_forecasts
from volbench.host import Registry

REGISTRY = Registry()


def make_case(realized, var, level=0.05, **more):
    realized = np.asarray(realized, dtype=float)
    arrays = {
        name: np.broadcast_to(np.asarray(x, dtype=float), realized.shape) for name, x in {"var": var, **more}.items()
    }
    return vb.Case(level=level, dates=np.arange(len(realized)).astype("datetime64[D]"), realized=realized, **arrays)


def with_hits(hit_days, days, level=0.05):
    """A case with hits on the given days, counted from 1."""
    realized = np.zeros(days)
    realized[np.asarray(list(hit_days), dtype=int) - 1] = -3
    return make_case(realized, -2, level, es=-2.5)


def scores(name, case, **options):
    """By metric, as the host stores them."""
    scored = score_forecasts(case.dates, {name: REGISTRY.build(vb.Evaluator, name, options)}, [case])
    assert not scored.errors
    return {score.metric: score for _, score in scored.scores}
