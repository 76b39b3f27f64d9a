"""Gathers finished work and saves it every few seconds, each time in one transaction."""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from volbench.campaign.schedule.plan import CampaignRun, PendingFits, Plan, Race
from volbench.engine.fitting.records import Step
from volbench.engine.scoring.results import Scored
from volbench.engine.settings import Window
from volbench.store.file.connection import Connection
from volbench.store.file.transaction import Transaction, transaction
from volbench.store.records import assessments, books, events, executions, outlook, runs, steps
from volbench.store.records.assessments import Assessment
from volbench.store.records.steps import load_shared
from volbench.store.store import Store, reading, writing

# The pause between commits is this many times the last one's length, within these bounds.
_PAUSE_FACTOR = 12
_PAUSE_SECONDS = (1.0, 4.0)
_BUFFER_BYTES = 32e6
#: So much is read from the store at once for tasks that have yet to begin.
READ_AHEAD_BYTES = 32e6


@dataclass(eq=False)
class AtHorizon:
    """A member's results at a horizon of several days, or the `message` that says why it has none."""

    assessment_no: int | None = None
    comparison_no: int | None = None
    message: str | None = None


def share_fits(db: Transaction, works: Sequence[PendingFits]) -> None:
    """Give each run the fits that others have made for the windows that it lacks."""
    if works:
        for work, shared in zip(works, load_shared(db, [work.request for work in works]), strict=True):
            work.shared = shared


class Writer:
    """The campaign's one writer. The file is locked only inside `begin`, `commit` and `opened`.

    horizons: by position and horizon. The numbers of new results are filled in when those are saved.
    """

    def __init__(self, store: Store, plan: Plan) -> None:
        self.store, self.plan = store, plan
        self.execution_no = 0
        self.seconds = 0.0
        self.horizons: dict[tuple[int, int], AtHorizon] = {}
        self._next_commit = 0.0
        self._clear()

    def _clear(self) -> None:
        self._steps: list[tuple[PendingFits, Step]] = []
        self._scored: list[tuple[CampaignRun, Assessment]] = []
        self._compared: list[tuple[Race, Assessment]] = []
        self._failed: list[tuple[list[CampaignRun], Window | None, str]] = []
        self._periods_scored: list[tuple[AtHorizon, Assessment]] = []
        self._periods_compared: list[tuple[list[AtHorizon], Assessment]] = []
        self._bytes = 0

    def begin(self) -> None:
        """Register the campaign and its runs, and take over the scores that the store has already."""
        plan = self.plan
        with self._connection(write=True) as connection, transaction(connection) as db:
            notices = runs.register(db, plan.requests)
            notices += executions.replacement_notices(db, plan.campaign.name, plan.requests)
            self.execution_no = executions.begin(db, plan.describe(), plan.requests)
            events.save(db, plan.campaign.name, plan.campaign.review.events)
            held = {name: books.StoredBook(book.amounts, book.shares) for name, book in plan.campaign.books.items()}
            books.save(db, plan.campaign.name, held)
            for work in plan.works:
                work.left = len(work.missing())
            share_fits(db, [work for work in plan.works if work.left])
            known = assessments.find(db, (member.key for member in plan.members if not member.work.left))
            cached = {m.position: known[m.key] for m in plan.members if m.key in known}
            executions.complete(db, self.execution_no, cached, {})
            for position, number in cached.items():
                plan.members[position].assessment_no = number
            self._take_over_horizons(db, [plan.members[position] for position in cached])
            scored = [group for group in plan.groups if group.finished == group.members]
            known = assessments.find(db, (group.key for group in scored))
            for group in scored:
                if group.key in known:
                    executions.compared(db, self.execution_no, [m.position for m in group.members], known[group.key])
                    group.compared = True
        for notice in notices:
            logging.getLogger("volbench").warning(notice)
        self._next_commit = time.monotonic() + _PAUSE_SECONDS[0]

    def _take_over_horizons(self, db: Transaction, members: Sequence[CampaignRun]) -> None:
        plan = self.plan
        keys = {(m.position, days): plan.horizon_key(m, days) for m in members for days in plan.campaign.horizons[1:]}
        known = assessments.find(db, keys.values())
        self.horizons = {place: AtHorizon(known[key]) for place, key in keys.items() if key in known}
        self._save_horizons(db)

    def _save_horizons(self, db: Transaction) -> None:
        executions.set_horizons(db, self.execution_no, {place: vars(own) for place, own in self.horizons.items()})

    def add_step(self, work: PendingFits, step: Step) -> None:
        self._steps.append((work, step))
        self._bytes += step.forecasts.covariances.nbytes

    def add_scores(self, member: CampaignRun, scored: Scored) -> None:
        self._scored.append((member, Assessment(member.key, scored, member.fit_statuses, self.plan.basis(member, 1))))
        self._bytes += _size(scored)

    def add_period_scores(self, member: CampaignRun, horizon: int, scored: Scored) -> None:
        key, basis = self.plan.horizon_key(member, horizon), self.plan.basis(member, horizon)
        own = self.horizons[member.position, horizon] = AtHorizon()
        self._periods_scored.append((own, Assessment(key, scored, Counter(), basis)))
        self._bytes += _size(scored)

    def add_period_comparison(self, compared: list[AtHorizon], key: str, scored: Scored) -> None:
        self._periods_compared.append((compared, Assessment(key, scored, Counter())))

    def add_comparison(self, group: Race, scored: Scored) -> None:
        self._compared.append((group, Assessment(group.key, scored, Counter())))

    def add_failure(self, members: list[CampaignRun], window: Window | None, message: str) -> None:
        """With a `window` the run itself failed there; without, only its scoring."""
        self._failed.append((members, window, message))

    @property
    def pending(self) -> bool:
        return bool(self._awaited or self._compared or self._periods_compared or self._failed)

    @property
    def _awaited(self) -> bool:
        """Whether it holds what a later stage reads back."""
        return bool(self._steps or self._scored or self._periods_scored)

    @property
    def has_scores(self) -> bool:
        return bool(self._scored)

    def seconds_to_commit(self) -> float:
        if not self.pending:
            return _PAUSE_SECONDS[0]
        return 0.0 if self._bytes > _BUFFER_BYTES else max(self._next_commit - time.monotonic(), 0.0)

    def commit(self, *, finish: bool = False) -> None:
        """Save what has been gathered. After an interruption it can be called again: nothing is saved twice."""
        if self.pending or finish:
            with self._connection(write=True) as connection:
                self._commit(connection, finish)

    def _commit(self, connection: Connection, finish: bool) -> None:
        number = self.execution_no
        with transaction(connection) as db:
            executions.campaign_of(db, number)
            if self._steps:
                steps.save_steps(db, [(work.request, step) for work, step in self._steps])
            for members, window, message in self._failed:
                executions.fail(db, number, [member.position for member in members], message)
                if window:
                    steps.save_failure(db, members[0].request, window, message)
            saved = self._save_assessments(db)
            if finish:
                campaign = self.plan.campaign
                executions.finish(db, number, campaign.name)
                histories = {run.dataset: run.history for run in campaign.runs}
                outlook.settle(db, campaign.name, histories, self.plan.units, self.plan.payoffs)
        for member, assessment in self._scored:
            member.assessment_no = saved[assessment.key]
        self._clear()

    def _save_assessments(self, db: Transaction) -> dict[str, int]:
        number, gathered = (
            self.execution_no,
            (self._scored, self._compared, self._periods_scored, self._periods_compared),
        )
        results = [assessment for kind in gathered for _, assessment in kind]
        saved = assessments.save(db, results) if results else {}
        errors = {m.position: "; ".join(a.scored.errors) for m, a in self._scored if a.scored.errors}
        executions.complete(db, number, {m.position: saved[a.key] for m, a in self._scored}, errors)
        for group, assessment in self._compared:
            executions.compared(db, number, [member.position for member in group.finished], saved[assessment.key])
        for own, assessment in self._periods_scored:
            own.assessment_no = saved[assessment.key]
        for compared, assessment in self._periods_compared:
            for own in compared:
                own.comparison_no = saved[assessment.key]
        self._save_horizons(db)
        return saved

    @contextmanager
    def opened(self) -> Iterator[Transaction]:
        """Look at the store, with all the windows and scores so far. Opening the file is slow, so it is done once."""
        with self._connection(write=self._awaited) as connection:
            if self._awaited:
                self._commit(connection, finish=False)
            with transaction(connection) as db:
                executions.campaign_of(db, self.execution_no)
                yield db

    @contextmanager
    def _connection(self, *, write: bool) -> Iterator[Connection]:
        began = time.monotonic()
        with (writing if write else reading)(self.store) as connection:
            yield connection
        ended = time.monotonic()
        self.seconds += ended - began
        if write:
            self._next_commit = ended + min(max(_PAUSE_FACTOR * (ended - began), _PAUSE_SECONDS[0]), _PAUSE_SECONDS[1])


def _size(scored: Scored) -> int:
    """About how much memory its daily results take."""
    weights = sum(weights.nbytes for weights in scored.weights.values())
    return weights + scored.dates.nbytes * (12 * len(scored.cases) + len(scored.losses))
