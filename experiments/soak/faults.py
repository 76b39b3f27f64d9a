"""Runs one command in a fork of this process, under one fault. Needs Linux."""

import faulthandler
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from volbench.campaign.executors import worker
from volbench.cli import main
from volbench.host import PluginFile
from volbench.store.file import migrate, transaction

PLUGIN = Path(__file__).with_name("plugin.py")
KINDS = ("kill", "Ctrl-C", "full disk", "dead worker", "no memory")
_STRUCK = "<struck>"
_HUNG_SECONDS = 120
# What a fork takes to reach the command line, before which a signal would test only this file.
_STARTING_SECONDS = 0.015


class Ending(NamedTuple):
    """`strikes` counts the faults that met the command. `seconds` is its processor time."""

    status: int
    messages: str
    strikes: int
    seconds: float


def attempt(
    arguments: list[str], store: Path, kind: str | None, rng: random.Random, span: float, small_disk: bool = False
) -> Ending:
    """`span` is the processor time within which a signal comes. A small disk is filled for real."""
    seed, moment = rng.random(), _STARTING_SECONDS + span * rng.random()
    ballast = store.with_name("ballast")
    if filled := kind == "full disk" and small_disk and rng.random() < 0.5:
        with ballast.open("wb") as file:
            room = shutil.disk_usage(store.parent).free - int(2 ** rng.uniform(10, 23))
            os.posix_fallocate(file.fileno(), 0, max(room, 1))
    reading, writing = os.pipe()
    sys.stdout.flush()
    if not (pid := os.fork()):
        _command([*arguments, "--store", str(store)], writing, None if filled else kind, random.Random(seed))
    os.close(writing)
    sent = _wait(pid, {"kill": signal.SIGKILL, "Ctrl-C": signal.SIGINT}.get(kind or ""), moment)
    _, code, usage = os.wait4(pid, 0)
    with os.fdopen(reading, errors="replace") as pipe:
        messages = pipe.read()
    ballast.unlink(missing_ok=True)
    full = kind == "full disk" and any(words in messages for words in ("No space left", "File too large"))
    strikes = sent + full + messages.count(_STRUCK)
    return Ending(os.waitstatus_to_exitcode(code), messages, strikes, usage.ru_utime + usage.ru_stime)


def _wait(pid: int, number: int | None, moment: float) -> bool:
    """Wait for the process to end, sending the signal at that moment of its processor time. True if it was sent."""
    clock, sent, deadline = ~pid << 3 | 2, False, time.monotonic() + _HUNG_SECONDS  # As clock_getcpuclockid gives it.
    while not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        with suppress(OSError):
            if number and not sent and time.clock_gettime(clock) > moment:
                os.kill(pid, number)
                sent = True
        if time.monotonic() > deadline:
            os.kill(pid, signal.SIGABRT)
        time.sleep(0.002 if number and not sent else 0.01)
    return sent


def _command(arguments: list[str], messages: int, kind: str | None, rng: random.Random) -> None:
    status: Any = 1
    try:
        os.dup2(messages, 2)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        faulthandler.enable(2)  # A command that hangs is aborted, and then says where it was.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if kind == "full disk":
            size = int(2 ** rng.uniform(12, 23))
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
        elif kind == "no memory":
            _run_out_of_memory(rng, running=arguments[0] == "run")
        elif kind == "dead worker":
            subprocess.Popen = partial(_forked_worker, subprocess.Popen, rng)
        if arguments[0] == "run":
            arguments += ["--jobs", "2" if kind == "dead worker" else "1"]
        main(arguments)
    except SystemExit as stop:
        status = stop.code
    except BaseException:
        traceback.print_exc()
    finally:
        try:
            sys.stderr.flush()
        finally:
            os._exit(status)


def _sabotage(owner: Any, name: str, call: int, fault: Callable[[], None]) -> None:
    """Make the fault strike at that call of a function."""
    original = getattr(owner, name)

    def sabotaged(*arguments: Any, **options: Any) -> Any:
        nonlocal call
        call -= 1
        if call == 0:
            os.write(2, _STRUCK.encode())
            fault()
        return original(*arguments, **options)

    setattr(owner, name, sabotaged)


def _plugin_methods() -> list[tuple[Any, str, int]]:
    """Each with about the calls that it gets early in a run."""
    plugin = PluginFile.read(PLUGIN).load()
    return [
        (plugin.Tiny, "fit", 6),
        (plugin.Tiny, "filter", 12),
        (plugin.Gap, "evaluate", 2),
        (plugin.Gap, "compare", 2),
    ]


def _run_out_of_memory(rng: random.Random, *, running: bool) -> None:
    statements = (transaction.ConnectionWrapper, "cursor", 40)
    places = (
        [*_plugin_methods(), statements, statements] if running else [statements, statements, (migrate, "_copy", 1)]
    )
    owner, name, calls = rng.choice(places)
    in_duckdb = name == "cursor" and rng.random() < 0.5

    def fault() -> None:
        raise duckdb.OutOfMemoryException("Out of Memory Error") if in_duckdb else MemoryError

    _sabotage(owner, name, rng.randint(1, calls), fault)


def _forked_worker(popen: Any, rng: random.Random, command: list[str], **options: Any) -> Any:
    """A worker that is forked, which spares it the imports, and that most likely dies in the middle of a task."""
    if "volbench.campaign.executors.worker" not in command[-1]:
        return popen(command, **options)
    owner, name, calls = rng.choice(_plugin_methods())
    call = rng.randint(1, calls)

    def serve() -> None:
        os.closerange(3, 1024)
        _sabotage(owner, name, call, lambda: os.kill(os.getpid(), signal.SIGKILL))
        worker.serve()

    return popen(command, preexec_fn=serve, **options)
