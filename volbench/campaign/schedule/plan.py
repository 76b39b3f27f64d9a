"""A campaign in the store's terms: its runs, the keys of their results, and what is left to do."""

import json
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from volbench import __version__
from volbench.api.capabilities import can
from volbench.api.digest import text_digest
from volbench.api.metric import Scope
from volbench.api.plugin import input_names
from volbench.campaign.executors.portable_plugin import PortableBacktest, PortablePlugin
from volbench.campaign.executors.tasks import Failure, PackedRun, Scoring
from volbench.campaign.spec.books import payoff_of
from volbench.campaign.spec.campaign import Campaign
from volbench.engine.fitting.records import Step
from volbench.engine.portfolios.book import Payoff, Unit
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.run import Run
from volbench.engine.scoring.results import NO_PAST, Scored
from volbench.engine.settings import Window
from volbench.host import Identities, run_identity
from volbench.host.run_identity import backtest_columns, digest
from volbench.store.file.transaction import Transaction, transaction
from volbench.store.records import assessments, daily, runs, steps
from volbench.store.records.assessments import Basis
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
    """A member of the campaign. `key` identifies its scores; it is settled once they are saved or it has failed.

    terms: the digest of what its daily results depend on, apart from the run, the books and the evaluators.
    """

    position: int
    request: RunRequest
    work: PendingFits
    portfolios: Sequence[Portfolio]
    key: str
    terms: str
    race: Sequence[PortableBacktest] = ()
    failure: str | None = None
    assessment_no: int | None = None
    errors: Sequence[str] = ()
    fit_statuses: Counter[str] = field(default_factory=Counter)

    def rows(self, portfolio: str | None) -> np.ndarray:
        """The rows of the history on which the portfolio, or with None the whole covariance, is scored."""
        dates = self.request.run.history.dates
        rows = np.arange(len(dates) - self.request.n_days, len(dates))
        return next((rows[p.held(dates)[rows]] for p in self.portfolios if p.book and p.name == portfolio), rows)

    def unit(self, portfolio: str) -> Unit | None:
        return next(own.unit for own in self.portfolios if own.name == portfolio)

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
    def scope_bytes(self) -> int:
        """About how much memory the runs' daily results of one scope take."""
        return 16 * 8 * sum(member.request.n_days for member in self.members)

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
        self.loss_basis = digest(
            [judge for judge in judges if can(campaign.evaluators[judge[0]], "evaluate_covariance")]
        )
        described = {
            d: [(p.name, p.fixed, p.unit, p.cost, p.rule and identities.of(p.rule)) for p in own]
            for d, own in held.items()
        }
        contents = {history: history.digest() for history in {run.history for run in campaign.runs}}
        histories = {run.dataset: run.history for run in campaign.runs}
        amounts = {d: _amounts(held[d], history.dates) for d, history in histories.items()}
        sent = {other: PortableBacktest(other, identities) for race in campaign.races.values() for other in race}
        windows: dict[Any, list[Window]] = {}
        works: dict[tuple[Any, ...], PendingFits] = {}
        groups: dict[tuple[str, bool], Race] = {}
        self.members: list[CampaignRun] = []
        for position, run in enumerate(campaign.runs):
            portfolios = [replace(portfolio, rule=None) for portfolio in held[run.dataset]]
            if (layout := (run.history, run.backtest, run.stages[-1].chain_length)) not in windows:
                windows[layout] = run.windows()
            packed = PackedRun.of(run, identities)
            known_by = (
                identities.version(run.model),
                run_identity.recipe(run, identities),
                run_identity.fit_keys(run, identities),
            )
            request = RunRequest(run, *known_by, windows[layout])
            same = request.recipe, contents[run.history], *run.history.input_digests(run.input_names)
            work = works.setdefault(same, PendingFits(request, packed))
            race = campaign.races[run.dataset, run.backtest.in_sample]
            settings = campaign.levels, list(map(backtest_columns, race)), run.history.total_loss, __version__
            terms = digest(identities.of(run.shocks), described[run.dataset], *settings)
            key = digest(same, terms, judges, amounts[run.dataset], *self._scoring_inputs(run))
            member = CampaignRun(position, request, work, portfolios, key, terms, [sent[other] for other in race])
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
        fitted = (portable for work in self.works for portable in work.packed.portables)
        return [*fitted, *self.evaluators.values(), *rules]

    @property
    def units(self) -> dict[str, Unit | None]:
        return {name: Unit.of(dataset.whole, dataset.log) for name, dataset in self.campaign.datasets.items()}

    @property
    def payoffs(self) -> dict[str, Payoff]:
        """Those of the datasets with differences, which have no one unit."""
        return {name: payoff_of(own, "") for name, own in self.campaign.datasets.items() if own.spec.differences}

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
        return Description(
            campaign.name, fingerprint, settings, campaign.source, campaign.levels, weights, inputs, campaign.periods
        )

    def horizon_key(self, member: CampaignRun, horizon: int) -> str:
        """Identifies the member's scores at that horizon."""
        return member.key if horizon == 1 else digest(member.key, horizon, self.campaign.paths, self.campaign.holding)

    def basis(self, member: CampaignRun, horizon: int) -> Basis:
        """That of the member's daily results at that horizon."""
        rows = len(member.request.run.history.dates)
        return Basis(self._basis(member, horizon, rows), self.loss_basis, rows)

    def _basis(self, member: CampaignRun, horizon: int, rows: int) -> str:
        """A run's data only grows, so the `run_id` and the number of rows stand for those rows."""
        history, campaign = member.request.run.history, self.campaign
        periods = (horizon, campaign.paths, campaign.holding) if horizon > 1 else None
        books, read = _amounts(member.portfolios, history.dates[:rows]), self._scoring_inputs(member.request.run, rows)
        return digest(member.request.run_id, rows, history.gaps is None, member.terms, books, periods, *read)

    def _scoring_inputs(self, run: Run, rows: int | None = None) -> list[tuple[str, str]]:
        """The digests of the inputs that the run's rules and the evaluators read."""
        plugins = [*self.campaign.evaluators.values(), *(rule.open() for rule in self.rules[run.dataset].values())]
        names = [name for plugin in plugins for name in input_names(plugin)]
        return run.history.input_digests(names, rows)

    def _find_past(self, db: Transaction, member: CampaignRun, horizon: int) -> Any:
        return daily.find_past(db, partial(self._basis, member, horizon), len(member.request.run.history.dates))

    def stored_run(self, db: Transaction, member: CampaignRun, forecasts: bool = True) -> Scoring:
        """A run with all its refits, perhaps its past `forecasts`, and its rules' trades as far as they are stored."""
        run, stored = member.request.run, steps.load_run(db, member.request, forecasts)
        rules, trades = self.rules[run.dataset], {}
        if rules and run.source.has_covariances and (found := self._find_past(db, member, 1)):
            traded = [portfolio.name for portfolio in member.portfolios if not portfolio.stated]
            trades = daily.load_trades(db, found, traded, len(run.history.assets))
        judged = member.portfolios, rules, self.campaign.levels, self.evaluators
        return Scoring(member.work.packed, stored, *judged, run_identity.seed(run), member.race, trades)

    def scoring(self, db: Transaction, member: CampaignRun, horizon: int = 1) -> Scoring:
        """The task that scores such a run, from where its stored results end."""
        found = self._find_past(db, member, horizon)
        past = daily.load_past(db, found, self.loss_basis) if found else NO_PAST
        return replace(self.stored_run(db, member), past=past, horizon=horizon, paths=self.campaign.paths)


def _amounts(portfolios: Sequence[Portfolio], dates: np.ndarray) -> list[str]:
    """The digest of what each book held and traded over these days. Its later rows do not count."""
    books = [portfolio.book for portfolio in portfolios if portfolio.book]
    held = [np.vstack([b.over(dates)[:-1], *b.trades(dates), b.whole, b.changes]) for b in books]
    return [text_digest(amounts.tobytes(), 16) for amounts in held]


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
