"""A local worker process: pickled tasks in on standard input, results out on what was standard output."""

import logging
import os
import pickle
import queue
import signal
import sys
import threading
from typing import IO, Any

from numba.core import event


class _Forward(logging.Handler):
    def __init__(self, channel: IO[bytes]) -> None:
        super().__init__()
        self.channel = channel

    def emit(self, record: logging.LogRecord) -> None:
        self.send("notice", record.getMessage())

    def send(self, kind: str, content: Any) -> None:
        message = pickle.dumps((kind, content), protocol=5)
        self.acquire()
        try:
            self.channel.write(message)
            self.channel.flush()
        except OSError:
            os._exit(0)
        finally:
            self.release()


class _Clock(event.Listener):
    """Tells the campaign which fit is running against its time limit. Compiling kernels does not count."""

    def __init__(self, forward: _Forward) -> None:
        self._forward = forward
        self._compiling = 0
        self.fit: tuple[int, int, float] | None = None

    def watch(self, place: int, fit_no: int, limit: float) -> None:
        self.fit = place, fit_no, limit
        self._forward.send("clock", self.fit)

    def on_start(self, _: Any) -> None:
        self._compiling += 1
        if self.fit:
            self._forward.send("clock", None)

    def on_end(self, _: Any) -> None:
        self._compiling -= 1
        if self.fit and not self._compiling:
            self._forward.send("clock", self.fit)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Windows Ctrl-C reaches every process of the console.
    # A plugin may print or read; the channels move out of its way.
    inbound, outbound = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    forward = _Forward(outbound)
    logging.getLogger("volbench").addHandler(forward)
    from volbench.campaign.executors.tasks import perform

    clock = _Clock(forward)
    event.register("numba:compile", clock)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbound, inbox), daemon=True).start()
    forward.send("ready", None)
    history: Any = None
    while True:
        task, new_sample = inbox.get()
        history = new_sample or history
        forward.send("result", perform(task, history, clock.watch))
        clock.fit = None
        del task


def _listen(inbound: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes when the campaign ends or is killed, and the worker goes with it, even in mid-task."""
    try:
        while True:
            inbox.put(pickle.load(inbound))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        os._exit(1)
