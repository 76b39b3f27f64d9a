"""What every executor of tasks does, and the one that runs them in this process."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from volbench.api.interruptions import exit_refused, interruptible
from volbench.campaign.executors.tasks import Task, perform
from volbench.engine.history import History


@dataclass(frozen=True, eq=False)
class Order:
    """A task on its way. `subject` is the runner's own note of what it is for, and stays at home."""

    task: Task
    history: History
    subject: Any


@dataclass(frozen=True)
class Died:
    """The worker died over a task. `retried` is true if the executor has already tried it on others."""

    how: str
    retried: bool = False


@dataclass(frozen=True)
class Overran:
    """The worker was ended because it passed a time limit of `seconds`.

    It was at the window `step` of the task's stretch `place`, or at the method `step` of its evaluator `place`.
    """

    place: int
    step: int
    seconds: float


Outcome = tuple[Order, Any]


class Executor:
    """Runs one task at a time in this process. Subclasses run more, elsewhere."""

    def __init__(self) -> None:
        self.slots = 1
        self.busy = 0
        self._next: list[Order] = []

    @property
    def free(self) -> int:
        return max(self.slots - self.busy, 0)

    def submit(self, order: Order) -> None:
        self.busy += 1
        self._next.append(order)

    def collect(self, timeout: float) -> list[Outcome]:
        """The tasks that finish within about `timeout` seconds, each with its result, `Died` or `Overran`."""
        order = self._next.pop()
        with interruptible(), exit_refused():
            result = perform(order.task, order.history)
        self.busy -= 1
        return [(order, result)]

    def expect(self, seconds: float) -> None:
        """Hear how long the work that is left would take on one core."""

    def close(self) -> None:
        """Stop the work in progress and let the workers go."""


def available_cores() -> int:
    """The cores that this process may use, allowing for CPU affinity and a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(min(cores, round(int(quota) / int(period))), 1)
    except (OSError, ValueError):
        return cores
