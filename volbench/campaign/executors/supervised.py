"""An executor whose evaluators have a time limit."""

from volbench.campaign.executors.executor import Executor, Order, Outcome, Overran
from volbench.campaign.executors.tasks import Comparing, ComparingLedgers, Scoring, Timed
from volbench.engine.scoring.clock import Clock


class Supervised(Executor):
    """A task whose worker was ended over an evaluator goes again without that call, and so loses nothing else."""

    def __init__(self, executor: Executor, clock: Clock) -> None:
        super().__init__()
        self._executor, self._clock = executor, clock

    @property
    def free(self) -> int:
        return self._executor.free

    def submit(self, order: Order) -> None:
        self.busy += 1
        self._send(order)

    def _send(self, order: Order) -> None:
        task = order.task
        if isinstance(task, Scoring | Comparing | ComparingLedgers):
            task = Timed(task, self._clock)
        self._executor.submit(Order(task, order.history, order))

    def collect(self, timeout: float) -> list[Outcome]:
        outcomes = []
        for sent, result in self._executor.collect(timeout):
            if isinstance(sent.task, Timed) and isinstance(result, Overran):
                self._clock.stop(sent.task.call(result.place, result.step), result.seconds)
                self._send(sent.subject)
            else:
                outcomes.append((sent.subject, result))
        self.busy -= len(outcomes)
        return outcomes

    def expect(self, seconds: float) -> None:
        self._executor.expect(seconds)

    def close(self) -> None:
        self._executor.close()
