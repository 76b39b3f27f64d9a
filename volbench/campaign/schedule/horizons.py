"""Scores and compares a campaign's finished runs at each horizon of more than one day."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from volbench.api.capabilities import can
from volbench.campaign.executors.dispatch import results_of
from volbench.campaign.executors.executor import Executor, Order
from volbench.campaign.executors.tasks import Comparing, Failure, joined_comparison
from volbench.campaign.schedule.plan import CampaignRun, Plan, Race
from volbench.campaign.schedule.summary import Problem
from volbench.campaign.schedule.writer import Writer
from volbench.engine.forecasting.simulation import PATHS
from volbench.engine.portfolios.horizons import period_starts
from volbench.engine.scoring.results import Scored
from volbench.host.run_identity import digest
from volbench.store.file.transaction import Transaction
from volbench.store.records import assessments, executions
from volbench.store.records.assessments import Assessment

# About that of the quickest models, by which the executor judges whether workers are worth starting.
_PATH_DAY_SECONDS = 1e-7


def score_horizons(
    plan: Plan, writer: Writer, executor: Executor, progress: Callable[[str, int, int], None] | None
) -> list[Problem]:
    """A run that cannot have a horizon says so, and keeps its other results."""
    problems: list[Problem] = []
    for horizon in plan.campaign.horizons[1:]:
        work = _Horizon(plan, writer, executor, horizon)
        work.score(progress)
        for group in plan.groups:
            work.compare(group)
        problems += work.problems
    return problems


class _Horizon:
    def __init__(self, plan: Plan, writer: Writer, executor: Executor, horizon: int) -> None:
        self.plan, self.writer, self.executor, self.horizon = plan, writer, executor, horizon
        self.problems: list[Problem] = []
        self.numbers: dict[CampaignRun, int] = {}

    def score(self, progress: Callable[[str, int, int], None] | None) -> None:
        with self.writer.opened(write=True) as db:
            members = [member for member in self.plan.members if member.assessment_no is not None]
            keys = {member: self.plan.horizon_key(member, self.horizon) for member in members}
            known = assessments.find(db, keys.values())
            self.numbers = {member: known[key] for member, key in keys.items() if key in known}
            for member, number in self.numbers.items():
                self._record(db, member, assessment_no=number)
        left = [member for member in members if member not in self.numbers]
        path_days = sum(member.request.n_days for member in left) * (self.plan.campaign.paths or PATHS)
        self.executor.expect(_PATH_DAY_SECONDS * path_days * (len(left) > 1))
        for member in left:
            if not (can(member.request.run.model, "stepper") or member.request.run.one_day_only):
                logging.getLogger("volbench").warning(
                    f"{member.request.run.label} has no stepper, so its paths go through filter, which may take long. "
                    "Fewer paths or a later first_forecast make that shorter."
                )
        for done, (member, result) in enumerate(results_of(map(self._scoring, left), self.executor), 1):
            run = member.request.run
            with self.writer.opened(write=True) as db:
                if isinstance(result, Failure):
                    self._record(db, member, message=result.message)
                else:
                    saved = assessments.save(db, [Assessment(keys[member], result, Counter())])
                    self.numbers[member] = saved[keys[member]]
                    self._record(db, member, assessment_no=self.numbers[member])
            if isinstance(result, Failure) and result.inherent:
                logging.getLogger("volbench").warning(
                    f"{run.label} on {run.dataset} has no backtest at the horizon {self.horizon}: {result.message}"
                )
            else:
                self._note(run.dataset, run.label, result)
            if progress:
                progress("Simulating", done, len(left))

    def compare(self, group: Race) -> None:
        members = [member for member in group.members if member in self.numbers]
        if len(members) < 2:
            return
        key = digest([(member.request.run.label, self.numbers[member]) for member in members], self.horizon)
        with self.writer.opened() as db:
            number = assessments.find(db, [key]).get(key)
        if number is None:
            results = dict(results_of(self._comparings(group, members), self.executor))
            whole = joined_comparison(members[0].request.run.history, [results[place] for place in sorted(results)])
            self._note(members[0].request.run.dataset, None, whole)
        with self.writer.opened(write=True) as db:
            number = number or assessments.save(db, [Assessment(key, whole, Counter())])[key]
            for member in members:
                self._record(db, member, assessment_no=self.numbers[member], comparison_no=number)

    def _scoring(self, member: CampaignRun) -> Order:
        with self.writer.opened() as db:
            task = replace(self.plan.scoring(db, member), horizon=self.horizon, paths=self.plan.campaign.paths)
        return Order(task, member.request.run.history, member)

    def _comparings(self, group: Race, members: list[CampaignRun]) -> Iterator[Order]:
        history = members[0].request.run.history
        numbers = {member.request.run.label: self.numbers[member] for member in members}
        periods = period_starts(0, len(history.dates), self.horizon)
        with self.writer.opened() as db:
            screens = assessments.condemned(db, (member.assessment_no or 0 for member in members))
        for place, scope in enumerate(group.scopes):
            starts = np.intersect1d(periods, group.shared_rows(scope[0], members))
            if not len(starts) or (scope[0] is not None and scope[1] is None):  # A longer horizon has no ledger.
                continue
            with self.writer.opened() as db:
                runs = assessments.load_scope(db, numbers, history.dates[starts + self.horizon - 1], *scope)
            for member in members:  # A run that is condemned a day ahead is so at every horizon.
                runs[member.request.run.label].screen = screens.get(member.assessment_no or 0)
            yield Order(Comparing(runs, scope, group.same_weights(scope[0]), self.plan.comparers, ()), history, place)

    def _record(self, db: Transaction, member: CampaignRun, **columns: Any) -> None:
        executions.set_horizon(db, self.writer.execution_no, member.position, self.horizon, **columns)

    def _note(self, dataset: str, model: str | None, result: Scored | Failure) -> None:
        texts = [result.message] if isinstance(result, Failure) else result.errors
        self.problems += [Problem(dataset, model, f"at the horizon {self.horizon}, {text}", False) for text in texts]
