"""Ctrl-C and `os._exit` inside other people's code, turned into exceptions that cannot pass for anything else."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_pressed = False
_real_exit = os._exit
_guarded: list[tuple[int, int]] = []
_lock = threading.Lock()


class ExitCalled(BaseException):
    """Code called `os._exit`. It is no `Exception`, so that nothing takes it for a fit that failed."""

    def __init__(self, status: int) -> None:
        super().__init__(f"os._exit({status}) was called to end the process")


def _on_ctrl_c(*_: object) -> None:
    global _pressed
    _pressed = True
    raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C the block ends in `KeyboardInterrupt`. Compiled code may swallow that, or turn it into another."""
    global _pressed
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    outermost = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        if outermost:
            signal.signal(signal.SIGINT, _on_ctrl_c)
        yield
    except KeyboardInterrupt:
        raise
    except BaseException:
        if _pressed:
            raise KeyboardInterrupt from None
        raise
    else:
        if _pressed:
            raise KeyboardInterrupt
    finally:
        if outermost:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _pressed = False


@contextmanager
def ctrl_c_deferred() -> Iterator[None]:
    """Ctrl-C takes effect when the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    presses = []
    signal.signal(signal.SIGINT, lambda *press: presses.append(press))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if presses:
            handler(*presses[0])


def _guarded_exit(status: int) -> NoReturn:
    if (os.getpid(), threading.get_ident()) in _guarded:
        raise ExitCalled(status)
    _real_exit(status)


@contextmanager
def exit_refused() -> Iterator[None]:
    """In the block `os._exit` raises `ExitCalled`. Other threads and forked children still have the real one."""
    global _real_exit
    here = os.getpid(), threading.get_ident()
    with _lock:
        if os._exit is not _guarded_exit:
            _real_exit, os._exit = os._exit, _guarded_exit
        _guarded.append(here)
    try:
        yield
    finally:
        with _lock:
            _guarded.remove(here)
            if not _guarded:
                os._exit = _real_exit
