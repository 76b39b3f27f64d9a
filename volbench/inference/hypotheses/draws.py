"""A bootstrap's draws, in this process or in several. Each has its own random numbers, so the jobs change no result."""

import pickle
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache

import cloudpickle
import numpy as np

from volbench.api.errors import InputError, PluginError
from volbench.api.notes import collect_notes
from volbench.campaign.executors.dispatch import results_of
from volbench.campaign.executors.executor import Executor, Order
from volbench.campaign.executors.processes import Growing
from volbench.campaign.executors.tasks import Failure
from volbench.engine.history import History
from volbench.engine.plugin_calls import describe
from volbench.host import PluginFile, Registry
from volbench.inference.hypotheses.bootstrap import Bootstrap

#: The statistic on one sample under the null, given that sample's random numbers.
Statistic = Callable[[np.random.Generator], float]


@dataclass(frozen=True)
class _Packed:
    """A statistic on its way to a worker, which must load the plugin files before it can unpickle their classes."""

    files: tuple[PluginFile, ...]
    content: bytes

    def __call__(self, random: np.random.Generator) -> float:
        return _unpacked(self)(random)


@lru_cache(maxsize=1)
def _unpacked(packed: _Packed) -> Statistic:
    Registry(packed.files)
    statistic: Statistic = pickle.loads(packed.content)
    return statistic


@dataclass(frozen=True)
class _Draw:
    statistic: Statistic
    seed: tuple[int, int]

    def run(self, history: History) -> float | Failure:
        try:
            with collect_notes():
                return float(self.statistic(np.random.default_rng(self.seed)))
        except Exception as error:
            return Failure(f"it raised {describe(error)}")


def draws_of(statistic: Statistic, count: int, bootstrap: Bootstrap, history: History) -> Generator[float, None, None]:
    """`count` draws in order, made as they are read. Close the generator to end its workers.

    Workers start only once the draws that are left would repay that.
    """
    executor = Executor() if bootstrap.jobs == 1 else Growing(bootstrap.jobs)
    sent = statistic if bootstrap.jobs == 1 else _packed(statistic, bootstrap.registry)
    orders = (Order(_Draw(sent, (bootstrap.seed, number)), history, number) for number in range(count))
    finished: dict[int, float | Failure] = {}
    with closing(executor):
        results = results_of(orders, executor)
        for number in range(count):
            began = time.perf_counter()
            while number not in finished:
                finished.update([next(results)])
            if number:  # The first may have compiled kernels.
                executor.expect((time.perf_counter() - began) * (count - number - 1))
            if isinstance(result := finished.pop(number), Failure):
                raise PluginError(f"draw {number + 1} of the bootstrap failed: {result.message}")
            yield result


def _packed(statistic: Statistic, registry: Registry) -> _Packed:
    try:
        return _Packed(registry.files, cloudpickle.dumps(statistic))
    except Exception as error:
        raise InputError(
            f"the model cannot be sent to a worker ({error}). Put it in a plugin file, or leave jobs out."
        ) from error
