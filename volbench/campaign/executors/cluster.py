"""An existing Dask cluster as the executor. Its workers need volbench, but neither the store nor the data files."""

import logging
import pickle
import queue
import sys
import threading
import time
import warnings
from contextlib import suppress
from typing import Any

from volbench import __version__
from volbench.api.errors import InputError, VolbenchError
from volbench.campaign.executors.executor import Died, Executor, Order, Outcome
from volbench.campaign.executors.processes import Processes
from volbench.campaign.executors.tasks import Fitting, Timed, perform
from volbench.engine.history import History

_CONNECT_SECONDS = 10
_COUNT_SECONDS = 2
_helpers = threading.local()


class Cluster(Executor):
    """One task for each thread of the cluster. Workers may come and go; Dask repeats the tasks of those that go."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask. Install it with: pip install 'volbench[dask]'") from None
        self._address = address
        self._killed = distributed.KilledWorker
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address}: {str(error).splitlines()[0]}. "
                "Give the address that `dask scheduler` prints, as in tcp://HOST:8786."
            ) from None
        self._samples: dict[History, Any] = {}
        self._orders: dict[Any, Order] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._counted, self._threads = 0.0, -1
        try:
            self._count_workers()
        except BaseException:
            self.close()
            raise

    def _check_python(self) -> None:
        """Code travels as bytecode, which another version of Python misreads, often by crashing."""
        try:
            found = self._client.get_versions(check=False)
        except Exception as error:
            raise self._lost(error) from error
        places = {"the Dask scheduler": found["scheduler"]}
        places |= {f"the Dask worker {address}": versions for address, versions in found["workers"].items()}
        for place, versions in places.items():
            python = ".".join(versions.get("host", {}).get("python", _python()).split(".")[:2])
            if python != _python():
                raise VolbenchError(
                    f"{place} runs Python {python}, and this is Python {_python()}. Use the same version everywhere."
                )

    def _count_workers(self) -> None:
        try:
            threads = sum(self._client.nthreads(callback_timeout=60).values())
        except Exception as error:
            raise self._lost(error) from error
        if threads > self._threads:
            self._check_python()
        if threads == 0 != self._threads:
            notice = f"Waiting for workers: the cluster has none. Start one with: dask worker {self._address}"
            logging.getLogger("volbench").warning(notice)
        self._counted, self._threads, self.slots = time.monotonic(), threads, max(threads, 1)

    def submit(self, order: Order) -> None:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                if order.history not in self._samples:
                    # As a task's result, unlike scattered data, the history outlives the workers that hold it.
                    self._samples[order.history] = self._client.submit(bytes, pickle.dumps(order.history), pure=False)
                task = pickle.dumps(order.task, protocol=5)
                future = self._client.submit(volbench_task, _release(), self._samples[order.history], task, pure=False)
        except Exception as error:
            raise self._lost(error) from error
        self._orders[future] = order
        self.busy += 1
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[Outcome]:
        if time.monotonic() - self._counted > _COUNT_SECONDS:
            self._count_workers()
        outcomes = []
        with suppress(queue.Empty):
            future = self._finished.get(timeout=min(timeout, _COUNT_SECONDS))
            while True:
                if future in self._orders:
                    outcomes += self._outcome(future)
                future = self._finished.get_nowait()
        self.busy -= len(outcomes)
        return outcomes

    def _outcome(self, future: Any) -> list[Outcome]:
        try:
            result = pickle.loads(future.result(timeout=_CONNECT_SECONDS))
        except TimeoutError:  # The result died with its worker, and Dask is computing it again.
            self._finished.put(future)
            raise queue.Empty from None
        except self._killed:
            result = Died("no word to the scheduler", retried=True)
        except VolbenchError:
            raise
        except Exception as error:
            raise self._lost(error) from error
        return [(self._orders.pop(future), result)]

    def _lost(self, error: Exception) -> VolbenchError:
        return VolbenchError(
            f"the Dask cluster at {self._address} failed: {type(error).__name__}: {error}",
            "Check that it runs, and that its scheduler and workers have this Python and this volbench. "
            "What finished is saved; repeat the command to go on.",
        )

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_CONNECT_SECONDS)


def _python() -> str:
    return "{}.{}".format(*sys.version_info)


def _release() -> str:
    return f"{__version__} on Python {_python()}"


def volbench_task(release: str, history: bytes, task: bytes) -> bytes:
    """Runs on a Dask worker. Bytes in and out keep Dask from taking the arguments apart."""
    if release != _release():
        raise VolbenchError(f"a Dask worker has volbench {_release()}, not {release}. Install the same everywhere.")
    order = Order(pickle.loads(task), pickle.loads(history), None)
    timed = isinstance(order.task, Fitting) and any(
        s.packed.backtest.settings.fit_timeout for s in order.task.stretches
    )
    timed |= isinstance(order.task, Timed)
    return pickle.dumps(_in_a_process(order) if timed else perform(order.task, order.history), protocol=5)


def _in_a_process(order: Order) -> Any:
    """Dask cannot stop a task, so work with a time limit goes to a process that this thread keeps for the purpose."""
    pool = vars(_helpers).pop("pool", None) or Processes(1)
    pool.submit(order)
    while not (outcomes := pool.collect(_COUNT_SECONDS)):
        pass
    _helpers.pool = pool
    return outcomes[0][1]
