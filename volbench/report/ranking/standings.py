"""What the verdict says of each model's VaR, for the forecasts that are issued."""

from collections.abc import Sequence
from typing import NamedTuple

from volbench.api.errors import InputError
from volbench.report.ranking.boards import make_boards
from volbench.report.ranking.coverage import coverage
from volbench.report.ranking.recommend import answers
from volbench.report.results import Results
from volbench.store.store import StoreLike

_DECIDED = ("use", "doubtful", "none")


class Standing(NamedTuple):
    """What the verdict says of one model's VaR: the columns of the view `outlook` of the same names."""

    recommended: bool = False
    outcome: str = "untested"
    verdict_horizon: int = 1
    coverage: str = "untested"


def standings(
    store: StoreLike, campaign: str, horizons: Sequence[int]
) -> dict[tuple[str, str | None, float | None, int, str], Standing]:
    """By dataset, portfolio, level, horizon and model. Where a horizon cannot tell, one day's verdict holds."""
    found: dict[tuple[str, str | None, float | None, int, str], Standing] = {}
    for horizon in sorted({1, *horizons}):
        found |= {(*key[:3], horizon, key[4]): standing for key, standing in found.items() if key[3] == 1}
        try:
            results = Results(store, campaign, horizon=horizon)
        except InputError:  # No run was backtested at this horizon.
            continue
        for group in (group for group in results.groups if not group.in_sample):
            for answer in answers(make_boards(results, group, None, None, None, 0.9)):
                if answer.question == "var" and (horizon == 1 or answer.outcome in _DECIDED):
                    where, tested = (group.dataset, *answer.scope, horizon), coverage(group, answer.scope)
                    for model in [key[4] for key in found if key[:4] == where] + list(tested):
                        state = tested[model].state if model in tested else "untested"
                        found[*where, model] = Standing(model == answer.model, answer.outcome, horizon, state)
    return found
