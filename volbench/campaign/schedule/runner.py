"""Runs a campaign: hands tasks to the executor, and their results to the writer, until nothing is left."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any

from volbench.api.errors import InputError, VolbenchError
from volbench.api.interruptions import interruptible
from volbench.api.metric import Scope
from volbench.api.wording import day
from volbench.campaign.executors.dispatch import ATTEMPTS, Attempts
from volbench.campaign.executors.executor import Died, Executor, Order, Overran, available_cores
from volbench.campaign.executors.portable_plugin import PortablePlugin
from volbench.campaign.executors.processes import Growing, Processes
from volbench.campaign.executors.supervised import Supervised
from volbench.campaign.executors.tasks import (
    Advance,
    Comparing,
    ComparingLedgers,
    Failure,
    Fitting,
    Scoring,
    joined_comparison,
)
from volbench.campaign.schedule.horizons import score_horizons
from volbench.campaign.schedule.pending_windows import PendingWindows, Piece
from volbench.campaign.schedule.plan import CampaignRun, PendingFits, Plan, Race
from volbench.campaign.schedule.summary import Problem, Summary
from volbench.campaign.schedule.writer import READ_AHEAD_BYTES, Writer, share_fits
from volbench.campaign.spec import limits
from volbench.campaign.spec.campaign import Campaign
from volbench.engine.fitting.records import Step
from volbench.engine.scoring.clock import Clock
from volbench.engine.scoring.results import Scored
from volbench.engine.settings import Window
from volbench.store.file.connection import StoreError
from volbench.store.file.transaction import Transaction
from volbench.store.records import daily, ledgers, steps
from volbench.store.store import Store

_SLOW_SECONDS = 5

#: Hears the stage ("Fitting", "Scoring", "Comparing" or "Simulating"), its units done and its units in all.
Progress = Callable[[str, int, int], None]


def execute(
    campaign: Campaign,
    store: Store,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Do what the store lacks of the campaign. However this ends, the work that had finished is saved."""
    began, plan = time.perf_counter(), Plan(campaign)
    writer = Writer(store, plan)
    with interruptible(), closing(make_executor(plan, jobs, scheduler)) as executor:
        writer.begin()
        runner = _Runner(plan, writer, executor, progress)
        try:
            runner.run()
            runner.summary.problems += score_horizons(plan, writer, executor, progress)
            executor.close()
            writer.commit(finish=True)
        except StoreError:
            raise
        except BaseException:
            executor.close()
            with suppress(VolbenchError):
                writer.commit()
            raise
    summary = runner.summary
    summary.plan = plan
    summary.execution_no, summary.store_seconds = writer.execution_no, writer.seconds
    summary.seconds = time.perf_counter() - began
    return summary


def make_executor(plan: Plan, jobs: int | None, scheduler: str | None) -> Executor:
    """Evaluators have a time limit, but for the built-in ones, whose options bound their work."""
    registered = plan.campaign.registry.registered
    timed = [name for name, one in plan.campaign.evaluators.items() if not ((own := registered(one)) and own.built_in)]
    limit = max((work.packed.backtest.settings.fit_timeout or 0 for work in plan.works), default=0) or None
    executor = choose_executor(plan.portables, jobs, scheduler, fits_timed=bool(limit), evaluators_timed=bool(timed))
    clock = Clock(timed, limit, "Mend it, or give it longer with fit_timeout")
    return Supervised(executor, clock) if timed else executor


def choose_executor(
    portables: Sequence[PortablePlugin],
    jobs: int | None,
    scheduler: str | None,
    *,
    fits_timed: bool = False,
    evaluators_timed: bool = False,
) -> Executor:
    """This process, local workers or a cluster, for tasks that carry these plugins."""
    if jobs is not None and (isinstance(jobs, bool) or not hasattr(jobs, "__index__") or jobs < 1):
        raise InputError(f"jobs = {jobs!r}. Give the number of processes, from 1, or leave it out to use all cores.")
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs counts local processes, and a Dask cluster has its own. Give --jobs or --scheduler.")
    limits.check("jobs", jobs or 1)
    # Only from outside can a fit be stopped.
    if jobs == 1 and not fits_timed:
        return Executor()
    problem = next(filter(None, (portable.packed.problem for portable in portables)), None)
    if problem and fits_timed:
        raise InputError(f"fit_timeout needs a worker, but {problem} Or leave fit_timeout out.")
    if problem and (jobs or scheduler is not None):
        raise InputError(f"{problem} Or set jobs to 1.")
    if problem:
        logging.getLogger("volbench").warning(f"Running on one core: {problem}")
        return Executor()
    if scheduler is not None:
        from volbench.campaign.executors.cluster import Cluster

        return Cluster(scheduler)
    cores = jobs or available_cores()
    # A plugin file is code in the making. Only in a worker can it crash without ending the campaign.
    if jobs or fits_timed or evaluators_timed or any(portable.from_file for portable in portables):
        return Processes(cores)
    return Growing(cores) if cores > 1 else Executor()


class _Runner:
    """Windows are fitted, a run with all its windows is scored, and a group with all its runs is compared.

    Each stage reads the one before it back from the store, so a resumed campaign takes the same path as a fresh one.
    """

    def __init__(self, plan: Plan, writer: Writer, executor: Executor, progress: Progress | None) -> None:
        self.plan, self.writer, self.executor, self.progress = plan, writer, executor, progress
        self.summary = Summary(plan.campaign.name, len(plan.members))
        self.summary.reused = sum(w.fit_no in work.request.done for work in plan.works for w in work.request.windows)
        self.groups = [group for group in plan.groups if not group.compared]
        unscored = [member for member in plan.members if not member.settled]
        self.total = {
            Fitting: sum(work.left for work in plan.works),
            Scoring: len(unscored),
            Comparing: sum(len(group.scopes) for group in self.groups),
        }
        self.done: Counter[type] = Counter()
        self.paces: dict[type, deque[float]] = {stage: deque(maxlen=3) for stage in self.total}
        for member in plan.members:
            if (failure := plan.campaign.broken.get(member.request.run)) and not member.settled:
                self._fail(member.work, member.request.windows[0], failure)
        self.pending = PendingWindows(plan.works)
        self.to_score = deque(member for member in unscored if not member.work.left and not member.settled)
        self.to_compare: deque[tuple[Race, Scope]] = deque()
        self.loaded: deque[Order] = deque()
        self.attempts = Attempts()

    def run(self) -> None:
        executor = self.executor
        while True:
            while executor.free and (order := self._next_order()):
                executor.submit(order)
            due = self.writer.seconds_to_commit() == 0
            # With nothing else to do, the last scores are saved at once, so that their groups can be compared.
            idle = bool(executor.free and self.writer.has_scores and self.groups and not executor.busy)
            if (due or executor.free) and self._load(idle):
                continue
            if due and self.writer.pending:
                self.writer.commit()
                continue
            if not executor.busy:
                return
            order = None  # It may hold a whole run's forecasts.
            self._collect()

    def _collect(self) -> None:
        began, before = time.perf_counter(), self.done.copy()
        for order, result in self.executor.collect(max(self.writer.seconds_to_commit(), 0.01)):
            self._receive(order, result)
        self._report(time.perf_counter() - began, self.done - before)

    def _report(self, seconds: float, advanced: Counter[type]) -> None:
        for stage, count in advanced.items():
            self.paces[stage].append(seconds / count)
        # The best of three, since early tasks also import libraries and load kernels. Very slow ones need no third.
        trusted = {stage: min(p) for stage, p in self.paces.items() if len(p) == 3 or sum(p) > _SLOW_SECONDS}
        self.executor.expect(sum(pace * (self.total[stage] - self.done[stage]) for stage, pace in trusted.items()))
        if self.progress:
            for stage, total in self.total.items():
                self.progress(stage.__name__, self.done[stage], total)

    def _next_order(self) -> Order | None:
        if self.loaded:
            return self.loaded.popleft()
        if bundle := self.pending.take(self.executor.free):
            return Order(Fitting([piece.stretch() for piece in bundle]), bundle[0].work.request.run.history, bundle)
        return None

    def _load(self, anyway: bool) -> bool:
        """Read from the store what further tasks need. False if no task is waiting for that, unless `anyway`."""
        pieces, released = self.pending.wakeable(), self.pending.releasable()
        waiting = (self.to_score or self.to_compare) and not self.loaded
        if not (anyway or pieces or released or waiting or self._settled_groups()):
            return False
        with self.writer.opened() as db:
            for piece in pieces:
                assert piece.needs is not None
                piece.refit = steps.load_refit(db, piece.work.request, piece.needs)
            self.pending.wake(pieces)
            share_fits(db, released)
            self.pending.add(released)
            for group in self._settled_groups():
                self._open(group)
            room = 0.0 if self.loaded else READ_AHEAD_BYTES
            while self.to_score and room > 0:
                room -= self._load_scoring(db, self.to_score.popleft())
            while self.to_compare and room > 0:
                room -= self._load_comparing(db, room)
        return True

    def _settled_groups(self) -> list[Race]:
        return [group for group in self.groups if all(member.settled for member in group.members)]

    def _open(self, group: Race) -> None:
        self.groups.remove(group)
        if len(group.finished) > 1:
            self.to_compare += [(group, scope) for scope in group.scopes]
        else:
            self.done[Comparing] += len(group.scopes)

    def _load_scoring(self, db: Transaction, member: CampaignRun) -> int:
        task = self.plan.scoring(db, member)
        member.fit_statuses = Counter(row["status"] for row in task.stored.rows)
        self.loaded.append(Order(task, member.request.run.history, member))
        return task.nbytes

    def _load_comparing(self, db: Transaction, room: float) -> int:
        """Load the next scopes of one group, until they fill the room."""
        group, scopes = self.to_compare[0][0], list[Scope]()
        while self.to_compare and self.to_compare[0][0] is group and len(scopes) * group.scope_bytes < room:
            scopes.append(self.to_compare.popleft()[1])
        stored = daily.Comparable(db, [member.assessment_no or 0 for member in group.finished], scopes)
        history = group.members[0].request.run.history
        for scope in scopes:
            dates = history.dates[group.shared_rows(scope[0], group.finished)]
            members = [member for member in group.finished if member.request.run.source.covers(*scope)]
            numbers = {member.request.run.label: member.assessment_no or 0 for member in members}
            task: Comparing | ComparingLedgers
            if scope[0] is not None and scope[1] is None:
                task = ComparingLedgers(ledgers.load(db, numbers, dates, scope[0]), self.plan.comparers)
            else:
                longer = [member.request.run.label for member in members if len(member.rows(scope[0])) > len(dates)]
                evaluators = self.plan.evaluators if longer else self.plan.comparers
                runs = stored.runs(numbers, dates, scope)
                task = Comparing(runs, scope, group.same_weights(scope[0]), evaluators, longer)
            self.loaded.append(Order(task, history, (group, scope)))
        return len(scopes) * group.scope_bytes

    def _receive(self, order: Order, result: Any) -> None:
        if isinstance(order.task, Fitting):
            if isinstance(result, Died):
                self._retry(order.subject, result)
            elif isinstance(result, Overran):
                self._stop(order.subject, result)
            else:
                self._advance(order.subject, result)
            return
        if isinstance(result, Died) and not (result := self.attempts.failure(order, result)):
            self.loaded.append(order)
            return
        self.done[Scoring if isinstance(order.task, Scoring) else Comparing] += 1
        if isinstance(order.task, Scoring):
            self._scored(order.subject, result)
        else:
            group, scope = order.subject
            self._compared(group, scope, result)

    def _advance(self, bundle: Sequence[Piece], advances: Sequence[Advance]) -> None:
        begun = []
        for piece, advance in zip(bundle, advances, strict=False):
            if piece.work.failed:
                continue
            for step in advance.steps:
                self._keep(piece.work, step)
                piece.refit, piece.deaths = step.refit, 0
            del piece.windows[: len(advance.steps)]
            if advance.failure:
                self._fail(piece.work, piece.windows[0], advance.failure.message)
            elif advance.needs_previous:
                piece.needs = piece.windows[0].fit_no - 1
                self.pending.waiting.append(piece)
            elif piece.windows:
                begun.append(piece)
        self.pending.put_back(sorted([*begun, *bundle[len(advances) :]], key=lambda piece: piece.windows[0].fit_no > 0))

    def _keep(self, work: PendingFits, step: Step) -> None:
        done = work.request.done
        work.held.append(step)
        work.left -= 1
        self.done[Fitting] += 1
        if 0 in done or step.window.fit_no == 0:
            for held in work.held:
                if held.window.fit_no not in done:
                    self.summary.fitted += held.fitted
                    self.summary.reused += not held.fitted
                done[held.window.fit_no] = len(held.window.forecast)
                self.writer.add_step(work, held)
            work.held.clear()
        if not work.left:
            work.shared = {}
            self.to_score += work.members

    def _retry(self, bundle: Sequence[Piece], death: Died) -> None:
        """Each piece goes again by itself, so that only the one that kills its workers fails."""
        logging.getLogger("volbench").warning(f"A worker died with {death.how}.")
        for piece in reversed(bundle):
            piece.deaths += 1
            if piece.deaths < ATTEMPTS and not (death.retried and len(bundle) == 1):
                self.pending.put_back([piece])
            else:
                run, window = piece.work.request.run, piece.windows[0]
                where = f"the window that ends on {day(run.history.dates[window.train[-1]])} or one soon after"
                self._fail(piece.work, window, f"{run.label}: every worker died at {where}, the last with {death.how}.")

    def _stop(self, bundle: Sequence[Piece], overran: Overran) -> None:
        """How long a fit takes depends on the machine, so its run fails, and is tried again by the next execution."""
        work = bundle[overran.place].work
        run, window = work.request.run, work.request.windows[overran.step]
        message = (
            f"{run.label}: the fit to {day(run.history.dates[window.train[-1]])} was stopped after "
            f"{run.backtest.fit_timeout:g} s. Raise fit_timeout, or mend the model, and repeat the command."
        )
        self._fail(work, window, message)
        self.pending.put_back(bundle)

    def _fail(self, work: PendingFits, window: Window, message: str) -> None:
        if not work.failed:
            self.done[Fitting] += work.left
            self.done[Scoring] += len(work.members)
            work.failed, work.left, work.held = True, 0, []
            self._give_up(work.members, window, message)

    def _give_up(self, members: list[CampaignRun], window: Window | None, message: str) -> None:
        self.writer.add_failure(members, window, message)
        for member in members:
            member.failure = message
            self.summary.problems.append(Problem(member.request.run.dataset, member.request.run.label, message, True))

    def _scored(self, member: CampaignRun, result: Scored | Failure) -> None:
        if isinstance(result, Failure):
            self._give_up([member], None, result.message)
            return
        member.errors = result.errors
        self.writer.add_scores(member, result)
        request = member.request
        self.summary.problems += [
            Problem(request.run.dataset, request.run.label, text, False) for text in result.errors
        ]

    def _compared(self, group: Race, scope: Scope, result: Scored | Failure) -> None:
        request = group.members[0].request
        group.results[scope] = result
        if len(group.results) == len(group.scopes):
            whole = joined_comparison(request.run.history, [group.results.pop(scope) for scope in group.scopes])
            self.writer.add_comparison(group, whole)
            self.summary.problems += [Problem(request.run.dataset, None, text, False) for text in whole.errors]
