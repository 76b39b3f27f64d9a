"""The time limit on each call of an evaluator. This imports nothing heavy, since every command starts a clock."""

import logging
import signal
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

# The seconds for any call, and the further ones for each day, and for each day and pair of assets or of models.
_SECONDS, _DAY_SECONDS, _PAIR_SECONDS = 600.0, 1e-2, 1e-4
_LONGEST = 1e6

#: An evaluator's label and the name of one of its methods.
Call = tuple[str, str]
#: Stops the call in its block after so many seconds.
Alarm = Callable[[Call, float], AbstractContextManager[None]]


class Overdue(BaseException):
    """A call passed its limit. It is no `Exception`, so that the evaluator does not take it for one of its own."""


@dataclass
class Clock:
    """`timed` are the labels of the evaluators that have a limit, by default all. `seconds` replaces the usual limit.

    stopped: each call that passed its limit, with that limit. It is not made again, for it would take as long again.
    """

    timed: Collection[str] | None = None
    seconds: float | None = None
    way_out: str = "Mend it, or leave it out"
    stopped: dict[Call, float] = field(default_factory=dict)

    def limit(self, days: int, width: int) -> float:
        """For a call that is given `width` assets or models over `days`."""
        return self.seconds or min(_SECONDS + days * (_DAY_SECONDS + _PAIR_SECONDS * width**2), _LONGEST)

    def stop(self, call: Call, seconds: float) -> None:
        """Note that the call passed its limit, and say so at once, since the other work may take long."""
        if call not in self.stopped:
            # A thread may be sending the clock to a worker, so the dictionary is not changed in place.
            self.stopped = self.stopped | {call: seconds}
            logging.getLogger("volbench").warning(f"The evaluator {call[0]} passed its time limit, and was stopped.")

    def message(self, call: Call) -> str:
        seconds = f"{self.stopped[call]:,.0f}" if self.stopped[call] >= 100 else f"{self.stopped[call]:.3g}"
        return f"evaluator {call[0]} was stopped after {seconds} s in {call[1]}, and not called again. {self.way_out}"


_running: ContextVar[tuple[Clock, Alarm] | None] = ContextVar("clock", default=None)


@contextmanager
def running(clock: Clock | None, alarm: Alarm | None = None) -> Iterator[None]:
    """Time the evaluators that the block calls. Without an `alarm` they are stopped by a signal."""
    token = _running.set((clock, alarm or _signalled) if clock else None)
    try:
        yield
    finally:
        _running.reset(token)


@contextmanager
def timed(call: Call, days: int, width: int) -> Iterator[None]:
    """Raises `Overdue`, with a message for the user, if the block passes its limit or did so before."""
    clock, alarm = _running.get() or (Clock(timed=()), _signalled)
    if clock.timed is not None and call[0] not in clock.timed:
        yield
        return
    if call not in clock.stopped:
        limit = clock.limit(days, width)
        try:
            with alarm(call, limit):
                yield
            return
        except Overdue:
            clock.stop(call, limit)
    raise Overdue(clock.message(call))


@contextmanager
def _signalled(_call: Call, seconds: float) -> Iterator[None]:
    """A signal reaches only the main thread, and Windows has none for this. Compiled code does not hear it."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        if armed:
            raise Overdue

    armed, handler = True, signal.signal(signal.SIGALRM, ring)
    # It rings again each second, in case a bare `except` swallows it.
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, 1)
    try:
        yield
    finally:
        armed = False
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)
