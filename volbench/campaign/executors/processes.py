"""Local worker processes.

The pool is our own, since concurrent.futures cannot stop one task that overruns, and fails them all if a worker dies.
The workers are plain subprocesses: multiprocessing's either fork a process that has threads, or run the user's script
again.
"""

import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from volbench.api.errors import VolbenchError
from volbench.campaign.executors.executor import Died, Executor, Order, Outcome, Overran
from volbench.engine.history import History

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# A worker takes about two seconds to import the libraries and load the kernels.
_WORTH_WORKERS_SECONDS = 4.0
_FAILED_STARTS = 3
# A worker that is stuck in compiled code cannot notice that the campaign has gone. This small process does, when its
# standard input closes, and ends the worker together with any process that the worker started.
_WARDEN = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.stdin.buffer.read()
try:
    getattr(os, "killpg", os.kill)(int(sys.argv[1]), 9)
except OSError:
    pass
"""


class Processes(Executor):
    """Up to `jobs` workers, each started when there is first a task for it."""

    def __init__(self, jobs: int) -> None:
        super().__init__()
        self.slots = jobs
        self.ready = threading.Event()
        self._inbox: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[tuple[Order | None, Any]] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._guard = threading.Lock()
        self._closed = False
        self._said: set[str] = set()

    def start(self, workers: int) -> None:
        while len(self._threads) < min(workers, self.slots):
            self._threads.append(threading.Thread(target=self._attend, daemon=True))
            self._threads[-1].start()

    def submit(self, order: Order) -> None:
        self.busy += 1
        self.start(self.busy)
        self._inbox.put(order)

    def collect(self, timeout: float) -> list[Outcome]:
        outcomes = []
        with suppress(queue.Empty):
            order, result = self._outbox.get(timeout=timeout)
            while True:
                if order is not None:
                    outcomes.append((order, result))
                elif isinstance(result, Exception):
                    raise VolbenchError(
                        f"cannot run a worker process: {str(result) or repr(result)}. Try --jobs 1."
                    ) from result
                elif result not in self._said:
                    self._said.add(result)
                    logging.getLogger("volbench").warning(result)
                order, result = self._outbox.get_nowait()
        self.busy -= len(outcomes)
        return outcomes

    def close(self) -> None:
        with self._guard:
            self._closed = True
            for process in self._processes:
                _kill(process)
        for _ in self._threads:
            self._inbox.put(None)
        for thread in self._threads:
            thread.join(timeout=5)

    def _attend(self) -> None:
        """Keep one worker going, and pass tasks to it."""
        failed_starts = 0
        try:
            while process := self._launch():
                try:
                    with _warden(process):
                        if self._serve(process):
                            continue
                finally:
                    self._end(process)
                failed_starts += 1
                if failed_starts == _FAILED_STARTS:
                    raise OSError(f"it ended with {_how(process.returncode)} as it started")
        except Exception as error:
            self._outbox.put((None, error))

    def _launch(self) -> "subprocess.Popen[bytes] | None":
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        with self._guard:
            if self._closed:
                return None
            # In a session of its own the worker does not get the terminal's Ctrl-C, which is for the campaign.
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", "from volbench.campaign.executors.worker import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1") | {"PYTHONPATH": paths},
                start_new_session=True,
            )
            self._processes.add(process)
        return process

    def _serve(self, process: "subprocess.Popen[bytes]") -> bool:
        """Work until the worker dies or the pool closes. False if the worker never became ready."""
        assert process.stdin
        held: History | None = None
        order = None
        alarm = _Alarm(process)
        try:
            self._answer(process, alarm)
            self.ready.set()
            while order := self._inbox.get():
                pickle.dump((order.task, None if order.history is held else order.history), process.stdin, protocol=5)
                process.stdin.flush()
                held = order.history
                self._outbox.put((order, self._answer(process, alarm)))
                del order
                if alarm.overran:  # The answer came just too late to save the worker.
                    break
        except (EOFError, OSError, pickle.UnpicklingError):
            self._end(process)
            if order is None:
                return False
            self._outbox.put((order, alarm.overran or Died(_how(process.returncode))))
        return True

    def _answer(self, process: "subprocess.Popen[bytes]", alarm: "_Alarm") -> Any:
        assert process.stdout
        try:
            while True:
                kind, content = pickle.load(process.stdout)
                if kind == "clock":
                    alarm.set(content)
                elif kind == "notice":
                    self._outbox.put((None, content))
                else:
                    return content
        finally:
            alarm.set(None)

    def _end(self, process: "subprocess.Popen[bytes]") -> None:
        with suppress(subprocess.TimeoutExpired):
            process.wait(timeout=1)
        _kill(process)
        process.wait()
        for pipe in filter(None, (process.stdin, process.stdout)):
            with suppress(OSError):
                pipe.close()
        with self._guard:
            self._processes.discard(process)


class _Alarm:
    """Ends a worker whose fit or evaluator passes its time limit."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = process
        self._timer: threading.Timer | None = None
        self.overran: Overran | None = None

    def set(self, work: tuple[int, int, float] | None) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()
        self._timer = None
        if work and not self.overran and (overran := Overran(*work)).seconds:
            self._timer = threading.Timer(overran.seconds, self._ring, [overran])
            self._timer.daemon = True
            self._timer.start()

    def _ring(self, overran: Overran) -> None:
        self.overran = overran
        _kill(self._process)


@contextmanager
def _warden(process: "subprocess.Popen[bytes]") -> Iterator[None]:
    command = [sys.executable, "-I", "-S", "-c", _WARDEN, str(process.pid)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True) as warden:
        try:
            yield
        finally:
            warden.kill()


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a worker and, where it leads a group, the processes that it started, which may hold its pipes open."""
    if sys.platform != "win32" and process.returncode is None:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()


def _how(code: int) -> str:
    if code >= 0:
        return f"exit status {code if code < 256 else hex(code)}"  # Windows documents its crashes in hexadecimal.
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    return f"{name}, which often means that memory ran out" if name == "SIGKILL" else name


class Growing(Executor):
    """Begins in this process, and moves to workers once the work proves long enough to repay starting them."""

    def __init__(self, jobs: int) -> None:
        super().__init__()
        self._pool = Processes(jobs)
        self._moved = False

    def expect(self, seconds: float) -> None:
        if not self._moved and seconds > _WORTH_WORKERS_SECONDS:
            self._pool.start(int(seconds / 2))

    def submit(self, order: Order) -> None:
        if self._moved:
            self._pool.submit(order)
            self.busy += 1
        else:
            super().submit(order)

    def collect(self, timeout: float) -> list[Outcome]:
        if self._moved:
            outcomes = self._pool.collect(timeout)
            self.busy -= len(outcomes)
            return outcomes
        outcomes = super().collect(timeout)
        if self._pool.ready.is_set():
            self._moved, self.slots = True, self._pool.slots
        return outcomes

    def close(self) -> None:
        self._pool.close()
