"""The runs of a campaign that may be compared, with their scores."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from volbench.api.metric import OBJECTIVE, Role, Scope
from volbench.report.stored.portfolios import PortfolioPerformance
from volbench.report.stored.scores import Scores


class RunRow(NamedTuple):
    """A row of campaign_runs, with its troubled fits and its row of the screen."""

    model: str
    run_id: str
    dataset: str
    status: str
    message: str | None
    plugin: str
    options: str
    scheme: str
    window_size: int | None
    refit_every: int | None
    mean: str
    first_date: datetime
    last_date: datetime
    n_days: int
    n_fits: int
    not_converged: int
    carried: int
    dataset_id: str
    assets: list[str]
    collapsed: int | None
    exploded: int | None
    condemned_from: datetime | None
    condemned_for: str | None
    plugin_version: str = ""
    keep_forecasts: bool = True
    source: str = "model"

    @property
    def outside(self) -> bool:
        """Whether some of its forecasts were made elsewhere."""
        return self.source != "model"

    @property
    def var_only(self) -> bool:
        return self.source == "imported-var"


@dataclass(eq=False)
class Group:
    """The finished runs on one dataset, all in sample or all out of sample, over the `days` that they share.

    period: the word for one of those days, such as "week".
    own_weights: the portfolios whose weights come from each model's own forecasts.
    books: for each portfolio in money, how many of the days it is held.
    pairs: the scores of two models, where they were computed here and are not the store's.
    lacking: the evaluators that scored the runs' own days and could not score the shared ones.
    assets_in: if the data is ragged, the fewest and the most assets of a refit.
    performance: by portfolio, if it was asked for. A store of an early release has none.
    log: whether the data are known to be log returns.
    joined: whether the runs are those of several campaigns.
    """

    dataset: str
    in_sample: bool
    runs: dict[str, RunRow]
    first_date: datetime
    last_date: datetime
    days: int
    period: str = "day"
    portfolios: dict[str, str] = field(default_factory=dict)
    own_weights: set[str] = field(default_factory=set)
    books: dict[str, int] = field(default_factory=dict)
    scores: dict[Scope, dict[tuple[str, str], Scores]] = field(default_factory=dict)
    pairs: list[tuple[object, ...]] | None = None
    lacking: list[str] = field(default_factory=list)
    assets_in: tuple[int, int] | None = None
    performance: dict[str, PortfolioPerformance] | None = None
    log: bool = False
    joined: bool = False

    @property
    def rescored(self) -> bool:
        """Whether any of the stored scores cover other days or another field."""
        return self.joined or any(run.n_days > self.days for run in self.runs.values())

    @property
    def compared_afresh(self) -> bool:
        """A campaign's stored comparisons cover its shortest run's days, and stand unless that is cut too."""
        return self.joined or all(run.n_days > self.days for run in self.runs.values())

    @property
    def ragged(self) -> bool:
        """Whether some asset lacks a return on some date."""
        return self.assets_in is not None

    @property
    def schedules(self) -> list[RunRow]:
        """One run for each timetable of refits, the shortest first. On ragged data each has its own assets."""
        found: dict[tuple[object, ...], RunRow] = {}
        for run in sorted(self.runs.values(), key=lambda run: (run.var_only, run.n_days)):
            found.setdefault((run.scheme, run.window_size, run.refit_every, run.n_days), run)
        return list(found.values())

    @property
    def staggered(self) -> bool:
        """Whether the runs start or end on different dates."""
        return len({(run.first_date, run.last_date) for run in self.runs.values()}) > 1

    @property
    def assets(self) -> list[str]:
        return next(iter(self.runs.values())).assets

    @property
    def sample(self) -> str:
        return "in sample" if self.in_sample else "out of sample"

    def days_of(self, portfolio: str | None) -> int:
        return self.books.get(portfolio or "", self.days)

    def has(self, model: str, scope: Scope) -> bool:
        """A VaR series made elsewhere has one portfolio and level, and no covariance."""
        scored = self.scores.get(scope, {}).values()
        return not self.runs[model].var_only or any(model in scores.by_model for scores in scored)

    def condemned(self, model: str) -> bool:
        return self.runs[model].condemned_from is not None

    def with_role(self, scope: Scope, *roles: Role) -> list[Scores]:
        """In the order of `roles`. Of an evaluator that ran with several sets of options, the first by name."""
        found: dict[tuple[str, str], Scores] = {}
        for (evaluator, metric), scores in sorted(self.scores.get(scope, {}).items()):
            if scores.role in roles:
                found.setdefault((evaluator.partition(":")[0], metric), scores)
        return sorted(found.values(), key=lambda scores: (roles.index(scores.role), scores.title))

    def losses(self, scope: Scope) -> dict[str, Scores]:
        """The consistent losses by name, the one to rank by first."""
        found = [scores for scores in self.scores.get(scope, {}).values() if scores.consistent]
        found.sort(key=lambda s: (s.metric != OBJECTIVE, s.role != "main-loss", s.role is None, s.name))
        return {scores.name: scores for scores in found}

    def objective(self, portfolio: str) -> Scores | None:
        """The loss that the portfolio's rule is judged by, if it has its own."""
        losses = (x for scope in self.scores if scope[0] == portfolio for x in self.fair_losses(scope).values())
        return next((loss for loss in losses if loss.metric == OBJECTIVE), None)

    def fair_losses(self, scope: Scope) -> dict[str, Scores]:
        """Those that can rank the models. Where weights differ by model, a VaR loss would reward the calmer returns."""
        own = scope[0] in self.own_weights
        return {name: loss for name, loss in self.losses(scope).items() if (loss.role == "portfolio-loss") == own}
