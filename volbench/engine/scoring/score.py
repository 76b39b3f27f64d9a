"""The one path from forecasts and their outcomes to losses and scores.

Backtests, longer horizons, the days that runs share, a report's period and `volbench evaluate` all take it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from volbench.api.evaluator import Case, Evaluator
from volbench.api.ledger import Ledger
from volbench.engine.scoring.calls import collect
from volbench.engine.scoring.covariances import CovarianceScores
from volbench.engine.scoring.results import Key, Scored


def score_forecasts(
    dates: np.ndarray,
    evaluators: Mapping[str, Evaluator],
    cases: Sequence[Case] = (),
    covariances: CovarianceScores | None = None,
    ledgers: Sequence[Ledger] = (),
) -> Scored:
    """`evaluators` are by the name to store. The cases in the result carry no law, so that they pickle small."""
    scored = Scored(dates, [replace(case, law=None) for case in cases])
    for case in cases:
        for name, evaluator in evaluators.items():
            if all(getattr(case, need, None) is not None for need in evaluator.needs):
                collect(scored, Key(case.portfolio, case.level, name), evaluator, "evaluate", case)
    if covariances:
        covariances.join(scored)
    for ledger in ledgers:
        for name, evaluator in evaluators.items():
            collect(scored, Key(ledger.portfolio, None, name), evaluator, "evaluate_ledger", ledger)
    return scored
