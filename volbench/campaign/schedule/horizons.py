"""Scores and compares a campaign's finished runs at each horizon of more than one day."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from statistics import fmean

import numpy as np

from volbench.api.capabilities import can
from volbench.api.metric import Scope
from volbench.campaign.executors.dispatch import results_of
from volbench.campaign.executors.executor import Executor, Order
from volbench.campaign.executors.tasks import Comparing, Failure, joined_comparison
from volbench.campaign.schedule.plan import CampaignRun, Plan, Race
from volbench.campaign.schedule.summary import Problem
from volbench.campaign.schedule.writer import READ_AHEAD_BYTES, AtHorizon, Writer
from volbench.engine.forecasting.simulation import PATHS
from volbench.engine.portfolios.horizons import period_starts
from volbench.engine.scoring.results import Scored
from volbench.host.run_identity import digest
from volbench.store.records import assessments, daily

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

    def score(self, progress: Callable[[str, int, int], None] | None) -> None:
        if self.writer.has_scores:  # A member has its number only once its daily scores are saved.
            self.writer.commit()
        members = [member for member in self.plan.members if member.assessment_no is not None]
        left = [member for member in members if (member.position, self.horizon) not in self.writer.horizons]
        for done, (member, result) in enumerate(results_of(self._scorings(deque(left)), self.executor), 1):
            run = member.request.run
            if isinstance(result, Failure):
                self.writer.horizons[member.position, self.horizon] = AtHorizon(message=result.message)
            else:
                self.writer.add_period_scores(member, self.horizon, result)
            if not self.writer.seconds_to_commit():
                self.writer.commit()
            if isinstance(result, Failure) and result.inherent:
                logging.getLogger("volbench").warning(
                    f"{run.label} on {run.dataset} has no backtest at the horizon {self.horizon}: {result.message}"
                )
            else:
                self._note(run.dataset, run.label, result)
            if progress:
                progress("Simulating", done, len(left))

    def _scorings(self, members: deque[CampaignRun]) -> Iterator[Order]:
        while members:
            loaded, room, days = deque[Order](), READ_AHEAD_BYTES, []
            with self.writer.opened() as db:
                while members and room > 0:
                    task = self.plan.scoring(db, member := members.popleft(), self.horizon)
                    run = member.request.run
                    loaded.append(Order(task, run.history, member))
                    days.append(min(member.request.n_days, len(run.history.dates) - task.past.rows))
                    room -= task.nbytes
                    if not (task.past.rows or can(run.model, "stepper") or run.one_day_only):
                        logging.getLogger("volbench").warning(
                            f"{run.label} has no stepper, so its paths go through filter, which may take long. "
                            "Fewer paths or a later first_forecast make that shorter."
                        )
            if (runs := len(loaded) + len(members)) > 1:
                self.executor.expect(_PATH_DAY_SECONDS * runs * fmean(days) * (self.plan.campaign.paths or PATHS))
            while loaded:
                yield loaded.popleft()

    def compare(self, group: Race) -> None:
        with self.writer.opened() as db:
            own = {member: self.writer.horizons.get((member.position, self.horizon)) for member in group.members}
            scored = {member: found for member, found in own.items() if found and found.assessment_no}
            if len(scored) < 2:
                return
            numbers = {member.request.run.label: found.assessment_no or 0 for member, found in scored.items()}
            key = digest(list(numbers.items()), self.horizon)
            if number := assessments.find(db, [key]).get(key):
                for found in scored.values():
                    found.comparison_no = number
                return
        run = group.members[0].request.run
        results = dict(results_of(self._comparings(group, list(scored), numbers), self.executor))
        whole = joined_comparison(run.history, [results[scope] for scope in group.scopes if scope in results])
        self._note(run.dataset, None, whole)
        self.writer.add_period_comparison(list(scored.values()), key, whole)

    def _comparings(self, group: Race, members: list[CampaignRun], numbers: dict[str, int]) -> Iterator[Order]:
        history, last_days = members[0].request.run.history, dict[Scope, np.ndarray]()
        periods = period_starts(0, len(history.dates), self.horizon)
        for scope in group.scopes:
            starts = np.intersect1d(periods, group.shared_rows(scope[0], members))
            if len(starts) and (scope[0] is None or scope[1] is not None):  # A longer horizon has no ledger.
                last_days[scope] = history.dates[starts + self.horizon - 1]
        scopes, at_once = list(last_days), math.ceil(READ_AHEAD_BYTES * self.horizon / group.scope_bytes)
        for batch in (scopes[first : first + at_once] for first in range(0, len(scopes), at_once)):
            with self.writer.opened() as db:
                stored = daily.Comparable(db, list(numbers.values()), batch)
                screens = daily.condemned(db, (member.assessment_no or 0 for member in members))
            for scope in batch:
                runs = stored.runs(numbers, last_days[scope], scope)
                for member in members:  # A run that is condemned a day ahead is so at every horizon.
                    runs[member.request.run.label].screen = screens.get(member.assessment_no or 0)
                yield Order(
                    Comparing(runs, scope, group.same_weights(scope[0]), self.plan.comparers, ()), history, scope
                )

    def _note(self, dataset: str, model: str | None, result: Scored | Failure) -> None:
        texts = [result.message] if isinstance(result, Failure) else result.errors
        self.problems += [Problem(dataset, model, f"at the horizon {self.horizon}, {text}", False) for text in texts]
