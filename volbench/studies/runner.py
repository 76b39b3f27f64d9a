"""Runs a study: hands the samples that the store lacks to an executor, and saves their outcomes as they come."""

import logging
import time
from contextlib import closing, suppress
from typing import NamedTuple

from volbench.api.errors import PluginError, VolbenchError
from volbench.api.interruptions import interruptible
from volbench.campaign.executors.dispatch import results_of
from volbench.campaign.executors.executor import Order
from volbench.campaign.executors.tasks import Failure
from volbench.campaign.schedule.runner import Progress, choose_executor
from volbench.store.file.transaction import transaction
from volbench.store.records import studies
from volbench.store.store import Store, writing
from volbench.studies.plan import Plan
from volbench.studies.sample import Replication

# The most finished work that a kill can lose.
_SAVE_SECONDS = 2.0
# After so many samples in a row that their workers could not do, the rest would fare no better.
_MOST_FAULTS = 3


class Work(NamedTuple):
    """How many samples were `done` now and `reused`. `faults` say, by sample, why others were left undone."""

    done: int
    reused: int
    faults: dict[int, str]


def execute(plan: Plan, store: Store, jobs: int | None, scheduler: str | None, progress: Progress | None) -> Work:
    """Do what the store lacks of the study. However this ends, the samples that had finished are saved."""
    with interruptible(), closing(choose_executor(plan.design.portables, jobs, scheduler)) as executor:
        _check_models(plan)
        writer = _Writer(plan, store)
        missing, done, faults, in_a_row = writer.begin(), 0, dict[int, str](), 0
        orders = (Order(Replication(plan.design, at, keys), plan.history, at) for at, keys in missing.items())
        last = time.monotonic()
        try:
            for number, result in results_of(orders, executor):
                if isinstance(result, Failure):
                    faults[number], in_a_row = result.message, in_a_row + 1
                    if in_a_row == _MOST_FAULTS:
                        break
                    continue
                done, in_a_row = done + 1, 0
                executor.expect((time.monotonic() - last) * (len(missing) - done))
                writer.add(result)
                last = time.monotonic()
                if progress:
                    progress("Drawing", plan.samples - len(missing) + done, plan.samples)
        except BaseException:
            executor.close()
            with suppress(VolbenchError):
                writer.save()
            raise
    writer.save()
    return Work(done, plan.samples - len(missing), faults)


def _check_models(plan: Plan) -> None:
    """Refuse a model that cannot take the samples. A draw that fails is an outcome, and is counted with the rest."""
    if plan.design.models:
        with suppress(PluginError):
            returns, _ = plan.design.draw(plan.history, 0)
            for label in plan.design.models:
                plan.design.run_on(returns, label)


class _Writer:
    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan, self._store, self._keys = plan, store, [member.key for member in plan.members]
        self._pending: list[studies.Outcome] = []
        self._saved_at = time.monotonic()

    def begin(self) -> dict[int, dict[str | None, str]]:
        """Record the study. Returns, for each sample that lacks outcomes, their keys by model."""
        plan = self._plan
        with writing(self._store) as connection, transaction(connection) as db:
            replaced = studies.begin(db, plan.name, plan.settings, plan.members)
            done = studies.done(db, self._keys)
        if replaced:
            logging.getLogger("volbench").warning(
                f"This replaces an earlier study called {plan.name}, whose truth, models or settings differ. To keep "
                "both in the views, give each a name."
            )
        lacking = (
            (sample, {member.model: member.key for member in plan.members if (member.key, sample) not in done})
            for sample in range(plan.samples)
        )
        return {sample: keys for sample, keys in lacking if keys}

    def add(self, outcomes: list[studies.Outcome]) -> None:
        self._pending += outcomes
        if time.monotonic() - self._saved_at > _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        with writing(self._store) as connection, transaction(connection) as db:
            studies.save(db, self._plan.name, self._keys, self._pending)
        self._pending, self._saved_at = [], time.monotonic()
