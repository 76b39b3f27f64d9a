"""A campaign in the store's terms: its runs, the keys of their results, and what is left to do."""

import json
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volbench import __version__
from volbench.api.capabilities import can
from volbench.api.metric import Scope
from volbench.campaign.executors.portable_plugin import PortablePlugin
from volbench.campaign.executors.tasks import Failure, PackedRun, Scoring
from volbench.campaign.spec.campaign import Campaign
from volbench.engine.fitting.records import Step
from volbench.engine.portfolios.book import Book, Unit
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.scoring.results import Scored
from volbench.engine.settings import Backtest, Window
from volbench.host import Identities, run_identity
from volbench.host.run_identity import backtest_columns, digest
from volbench.store.file.transaction import Transaction, transaction
from volbench.store.records import assessments, runs, steps
from volbench.store.records.codec import Shared
from volbench.store.records.executions import Description, replacement_notices
from volbench.store.records.runs import RunRequest
from volbench.store.store import Store, exists, reading


@dataclass(eq=False)
class PendingFits:
    """One run's fitting. Members that ask for the same run under different labels share it.

    left: the windows still to finish. held: steps that wait until the first window has passed the look-ahead check.
    shared: the fits that other runs have made for its windows.
    """

    request: RunRequest
    packed: PackedRun
    members: list["CampaignRun"] = field(default_factory=list)
    left: int = 0
    held: list[Step] = field(default_factory=list)
    failed: bool = False
    shared: Shared = field(default_factory=dict)

    def missing(self) -> list[Window]:
        """The windows that have no fit, or too few days."""
        done = self.request.done
        return [window for window in self.request.windows if done.get(window.fit_no, 0) < len(window.forecast)]


@dataclass(eq=False)
class CampaignRun:
    """A member of the campaign. `key` identifies its scores; it is settled once they are saved or it has failed."""

    position: int
    request: RunRequest
    work: PendingFits
    portfolios: Sequence[Portfolio]
    key: str
    race: Sequence[Backtest] = ()
    failure: str | None = None
    assessment_no: int | None = None
    errors: Sequence[str] = ()
    fit_statuses: Counter[str] = field(default_factory=Counter)

    def rows(self, portfolio: str | None) -> np.ndarray:
        """The rows of the history on which the portfolio, or with None the whole covariance, is scored."""
        dates = self.request.run.history.dates
        rows = np.arange(len(dates) - self.request.n_days, len(dates))
        return next((rows[p.held(dates)[rows]] for p in self.portfolios if p.book and p.name == portfolio), rows)

    @property
    def settled(self) -> bool:
        return self.failure is not None or self.assessment_no is not None


@dataclass(eq=False)
class Race:
    """Runs that are compared with each other: those on one dataset, either all in sample or all out of sample."""

    members: list[CampaignRun]
    scopes: list[Scope]
    compared: bool = False
    results: dict[Scope, Scored | Failure] = field(default_factory=dict)

    def same_weights(self, portfolio: str | None) -> bool:
        """Whether the runs hold the same in this portfolio, since it does not follow their forecasts."""
        return not any(own.follows_forecasts for own in self.members[0].portfolios if own.name == portfolio)

    def shared_rows(self, portfolio: str | None, members: Sequence[CampaignRun] = ()) -> np.ndarray:
        """Those of the member, by default of any, that starts last. The runs end together."""
        return min(members or self.members, key=lambda member: member.request.n_days).rows(portfolio)

    @property
    def finished(self) -> list[CampaignRun]:
        return [member for member in self.members if member.assessment_no is not None]

    @property
    def key(self) -> str:
        return digest([(member.request.run.label, member.key, bool(member.errors)) for member in self.finished])


class Plan:
    """The members of a campaign, the work behind them and the groups that they form."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        identities = Identities(campaign.registry)
        self.evaluators = {name: PortablePlugin(plugin, identities) for name, plugin in campaign.evaluators.items()}
        self.comparers = {
            name: portable
            for name, portable in self.evaluators.items()
            if can(portable.open(), "compare") or can(portable.open(), "compare_ledgers")
        }
        judges = [(name, identities.of(plugin)) for name, plugin in campaign.evaluators.items()]
        held = campaign.portfolios.by_dataset
        self.rules = {d: {p.name: PortablePlugin(p.rule, identities) for p in own if p.rule} for d, own in held.items()}
        books = {
            d: [(p.name, p.fixed, p.unit, p.cost, identities.of(p.rule) if p.rule else _digest_of(p.book)) for p in own]
            for d, own in held.items()
        }
        contents = {history: history.digest() for history in {run.history for run in campaign.runs}}
        windows: dict[Any, list[Window]] = {}
        works: dict[tuple[str, str], PendingFits] = {}
        groups: dict[tuple[str, bool], Race] = {}
        self.members: list[CampaignRun] = []
        for position, run in enumerate(campaign.runs):
            portfolios = [replace(portfolio, rule=None) for portfolio in held[run.dataset]]
            if (layout := (run.history, run.backtest, run.stages[-1].chain_length)) not in windows:
                windows[layout] = run.windows()
            packed = PackedRun(PortablePlugin(run.model, identities), run.backtest, run.label)
            known_by = (
                identities.version(run.model),
                run_identity.recipe(run, identities),
                run_identity.fit_keys(run, identities),
            )
            request = RunRequest(run, *known_by, windows[layout])
            same = request.recipe, contents[run.history]
            work = works.setdefault(same, PendingFits(request, packed))
            race = campaign.races[run.dataset, run.backtest.in_sample]
            scoring = books[run.dataset], campaign.levels, judges, list(map(backtest_columns, race)), __version__
            key = digest(same, identities.of(run.shocks), *scoring)
            member = CampaignRun(position, request, work, portfolios, key, race)
            scopes: list[Scope] = [(None, None), *((p.name, level) for p in portfolios for level in campaign.levels)]
            scopes += [(portfolio.name, None) for portfolio in portfolios if portfolio.follows_forecasts]
            groups.setdefault((run.dataset, run.backtest.in_sample), Race([], scopes)).members.append(member)
            work.members.append(member)
            self.members.append(member)
        for group in groups.values():
            idle = {p.name for p in group.members[0].portfolios if p.book and not len(group.shared_rows(p.name))}
            group.scopes = [scope for scope in group.scopes if scope[0] not in idle]
        self.works = list(works.values())
        self.groups = [group for group in groups.values() if len(group.members) > 1 and self.comparers]

    @property
    def requests(self) -> list[RunRequest]:
        return [member.request for member in self.members]

    @property
    def portables(self) -> list[PortablePlugin]:
        rules = (portable for own in self.rules.values() for portable in own.values())
        return [*(work.packed.model for work in self.works), *self.evaluators.values(), *rules]

    @property
    def units(self) -> dict[str, Unit | None]:
        return {name: Unit.of(dataset.whole, dataset.log) for name, dataset in self.campaign.datasets.items()}

    def describe(self) -> Description:
        campaign = self.campaign
        histories = {run.dataset: run.history for run in campaign.runs}
        weights = [
            {
                "dataset": dataset,
                "portfolio": portfolio.name,
                "rule": campaign.portfolios.rules[portfolio.name],
                "asset": asset,
                "weight": None if portfolio.fixed is None else portfolio.fixed[i],
                "money": portfolio.book is not None,
                "follows_forecasts": portfolio.follows_forecasts,
            }
            for dataset, portfolios in campaign.portfolios.by_dataset.items()
            for portfolio in portfolios
            for i, asset in enumerate(histories[dataset].assets)
        ]
        settings, inputs = json.dumps(campaign.settings, ensure_ascii=False), json.dumps(campaign.inputs)
        fingerprint = digest(
            [(m.request.run.dataset, m.request.run.label, m.key) for m in self.members], settings, inputs
        )
        return Description(campaign.name, fingerprint, settings, campaign.source, campaign.levels, weights, inputs)

    def horizon_key(self, member: CampaignRun, horizon: int) -> str:
        """Identifies the member's scores at that horizon."""
        return member.key if horizon == 1 else digest(member.key, horizon, self.campaign.paths, self.campaign.holding)

    def scoring(self, db: Transaction, member: CampaignRun) -> Scoring:
        """The task that scores a run with all its windows, from what the store holds of it."""
        run, stored = member.request.run, steps.load_run(db, member.request)
        rules, levels = self.rules[run.dataset], self.campaign.levels
        return Scoring(
            member.work.packed,
            stored,
            member.portfolios,
            rules,
            levels,
            self.evaluators,
            run_identity.seed(run),
            member.race,
        )


def _digest_of(book: Book | None) -> str | None:
    return digest(book.dates.tolist(), book.amounts.tolist(), book.whole) if book else None


def preview(campaign: Campaign, store: Store) -> list[dict[str, Any]]:
    """For each run, what is done and what is left. Changes nothing, and creates no store."""
    plan, scored = Plan(campaign), {}
    if exists(store):
        with reading(store) as connection, transaction(connection) as db:
            replaced = replacement_notices(db, campaign.name, plan.requests)
            for notice in (*runs.survey(db, plan.requests).notices, *replaced):
                logging.getLogger("volbench").warning(notice)
            scored = assessments.find(db, (plan.horizon_key(m, h) for m in plan.members for h in campaign.horizons))
    rows = []
    for member in plan.members:
        request = member.request
        left = sum(window.fit_no not in request.done for window in request.windows)
        days_left = sum(max(len(w.forecast) - request.done.get(w.fit_no, 0), 0) for w in request.windows)
        horizons = (1,) if request.run.one_day_only else campaign.horizons
        is_scored = all(plan.horizon_key(member, horizon) in scored for horizon in horizons)
        rows.append(
            {
                "dataset": request.run.dataset,
                "model": request.run.label,
                "fits": len(request.windows),
                "fits_done": len(request.windows) - left,
                "fits_left": left,
                "days": request.n_days,
                "days_left": days_left,
                "to_do": "fit" if left else "forecast" if days_left else "nothing" if is_scored else "score",
            }
        )
    return rows
