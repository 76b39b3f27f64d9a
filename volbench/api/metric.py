"""What an evaluator's results are, so that `compare` and the report can show them without knowing the evaluator."""

from dataclasses import dataclass
from typing import Literal, get_args

#: The portfolio and level of a score. Both are None for the whole covariance, and the level alone for a ledger.
Scope = tuple[str | None, float | None]
#: The metric under which a rule's own loss is stored. Its `judged_by` stands in the place of an evaluator.
OBJECTIVE = "objective"
Role = Literal[
    "test",
    "coverage-test",
    "calibration-test",
    "hits",
    "hit-rate",
    "zone",
    "past-zone",
    "limit",
    "loss",
    "main-loss",
    "density-loss",
    "proxy-loss",
    "portfolio-loss",
    "confidence-set",
    "pairwise-test",
    "pairwise",
]


@dataclass(frozen=True)
class Metric:
    """The `role` of the loss or score `name`, a short `header` for its column, and its `title` in a sentence.

    The name "*" stands for any. The roles are:
    test: its p-value gets a column, and the verdict tells of a rejection.
    coverage-test: a test that also decides whether a VaR holds.
    calibration-test: a test of the whole distribution. It stands beside the density-loss, and has no say on a VaR.
    hits, hit-rate: the number of hits, and their share with a test of it.
    zone: 0, 1 or 2 for green, yellow or red. Red rules out a one-day VaR at 1%, for which these are Basel's zones.
    past-zone: a zone that the verdict reports, but that rules nothing out.
    limit: 1 if a limit on a one-day VaR is broken, which rules it out.
    loss: a consistent loss, which `--by` can rank by. main-loss: one that ranks by default.
    density-loss: a consistent loss of the whole distribution, which ranks in a table of its own.
    proxy-loss: one against a realised input, which the leaderboard shows with its own confidence set.
    portfolio-loss: a consistent loss that ranks portfolios whose weights come from each model's own forecasts.
    confidence-set, pairwise-test: scores across runs, each with the name of a loss as its metric.
    pairwise: any other score of two models.

    >>> import volbench as vb
    >>> class Worst(vb.Evaluator):
    ...     name = "worst"
    ...     declares = (vb.Metric("depth", "test", "Depth", "the test of the deepest hit"),)
    >>> Worst.declares[0].header
    'Depth'
    """

    name: str
    role: Role
    header: str = ""
    title: str = ""

    def __post_init__(self) -> None:
        if self.role not in get_args(Role):
            raise ValueError(f"a Metric has no role {self.role!r}. Choose from: {', '.join(get_args(Role))}.")


def loss_name(evaluator: str, metric: str, declared: Metric | None) -> str:
    """The name of a consistent loss in `--by` and in the scores across runs."""
    alone = metric == "loss" or (declared is not None and declared.role == "portfolio-loss")
    return evaluator if alone else f"{evaluator}/{metric}"
