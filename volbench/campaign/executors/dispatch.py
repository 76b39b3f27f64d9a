"""Sees orders through an executor. One whose worker dies is tried again."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any

from volbench.campaign.executors.executor import Died, Executor, Order
from volbench.campaign.executors.tasks import Failure

#: Work that has killed this many workers has failed.
ATTEMPTS = 3


class Attempts:
    """Counts the deaths over each subject."""

    def __init__(self) -> None:
        self._deaths: Counter[Any] = Counter()

    def failure(self, order: Order, death: Died) -> Failure | None:
        """None if the order should go again."""
        self._deaths[order.subject] += 1
        if death.retried or self._deaths[order.subject] >= ATTEMPTS:
            return Failure(f"every worker that took it on died, the last with {death.how}.")
        return None


def results_of(orders: Iterable[Order], executor: Executor) -> Iterator[tuple[Any, Any]]:
    """Each order's subject with its result. An order is made only when a worker is free for it."""
    waiting, again, attempts = iter(orders), deque[Order](), Attempts()
    while True:
        while executor.free and (order := again.popleft() if again else next(waiting, None)):
            executor.submit(order)
        if not executor.busy:
            return
        for done, result in executor.collect(1.0):
            if isinstance(result, Died) and not (result := attempts.failure(done, result)):
                again.append(done)
            else:
                yield done.subject, result
