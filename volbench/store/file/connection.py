"""Opens a DuckDB file for as short a time as possible, and waits when another program holds it."""

import errno
import logging
import math
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from volbench.api.errors import InputError, VolbenchError
from volbench.api.interruptions import ctrl_c_deferred

Connection = duckdb.DuckDBPyConnection
Answer = TypeVar("Answer")

# Without external access no statement reaches another file or the network. The storage version keeps the file
# readable by the older DuckDB clients in R and DBeaver.
_CONFIG: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "storage_compatibility_version": "v1.2.0",
}
_LOCKED = re.compile(r"Could not set lock|Conflicting lock|already open in|used by another process")
_DAMAGED = re.compile(r"Could not read (enough|all) bytes|Corrupt database file|Failed to deserialize")
_QUIET_SECONDS = 1.0

# The operating system's lock tells processes apart, not threads.
_threads: dict[Path, threading.RLock] = {}
_most_seconds = ContextVar("most_seconds", default=math.inf)


class StoreError(VolbenchError):
    """The store could not be read or written, through no mistake in the input."""


class NoLocks(InputError):
    """The file system cannot lock a file, so nothing would keep two writers apart."""

    @classmethod
    def at(cls, path: Path) -> "NoLocks":
        return cls(
            f"cannot lock {path}: its file system has no locks, as with some network drives. "
            "Keep the store on a local disk, and name it with --store."
        )


def in_memory() -> Connection:
    """With no file to keep safe, a checkpoint would only cost time. DuckDB would count cores that we may not use."""
    config = _CONFIG | {"temp_directory": "", "checkpoint_threshold": "1TB"}
    connection = duckdb.connect(":memory:", config=config)
    if hasattr(os, "sched_getaffinity"):
        ((threads,),) = connection.execute("SELECT current_setting('threads')").fetchall()
        connection.execute(f"SET threads = {min(threads, len(os.sched_getaffinity(0)))}")
    return connection


@contextmanager
def opened(path: Path, *, write: bool, attaches: bool = False) -> Iterator[Connection]:
    """A connection to the file at the absolute `path`, which is locked until the block ends.

    DuckDB answers Ctrl-C by abandoning its query, which can keep the file from ever opening again in this process.
    So a writer's block is not interrupted, and a long query goes through `stoppable`. Only a connection that
    `attaches` can reach another file.
    """
    with _threads.setdefault(path, threading.RLock()):
        connection = _connect(path, write, _CONFIG | {"enable_external_access": attaches})
        with ctrl_c_deferred() if write else nullcontext(), connection:
            yield connection


@contextmanager
def waiting_at_most(seconds: float | None) -> Iterator[None]:
    """Within the block, give up on a store that another program holds for longer. With None there is no limit."""
    if seconds is not None and (isinstance(seconds, bool) or not isinstance(seconds, Real) or not seconds >= 0):
        raise InputError(f"wait (--wait) is {seconds!r}. Give seconds from 0, or leave it out to wait without limit.")
    token = _most_seconds.set(_most_seconds.get() if seconds is None else seconds)
    try:
        yield
    finally:
        _most_seconds.reset(token)


def checkpoint(connection: Connection, path: Path) -> None:
    """Move what was committed from the log into the file. Closing would do so too, but hides a failure."""
    try:
        connection.execute("CHECKPOINT")
    except duckdb.Error as error:
        raise damage(path, error) or StoreError(
            f"cannot write to {path}: {first_line(error)}",
            f"Nothing saved is lost, but the latest of it is only in {path.name}.wal, so keep the two files together. "
            "Free some space or mend the cause, then repeat the command to go on from there.",
        ) from error


def stoppable(connection: Connection, call: Callable[[], Answer]) -> Answer:
    """Make the call on another thread, so that this one can hear Ctrl-C and cancel the connection's query."""
    answers: list[Answer] = []
    errors: list[BaseException] = []
    done = threading.Event()

    def work() -> None:
        try:
            answers.append(call())
        except BaseException as error:
            errors.append(error)
        finally:
            done.set()

    thread = threading.Thread(target=work, daemon=True)
    try:
        thread.start()
        while not done.wait(0.1):  # On Windows a wait without a timeout is deaf to Ctrl-C.
            pass
    finally:
        while thread.ident and not done.is_set():
            connection.interrupt()
            done.wait(0.01)
    if errors:
        raise errors.pop()
    return answers.pop()


def literal(text: str) -> str:
    """`text` as an SQL string. Binding it as a parameter would make DuckDB import pandas, which takes 0.4 s."""
    return "'" + text.replace("'", "''") + "'"


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]


def damage(path: Path, error: BaseException) -> StoreError | None:
    """What to tell the user, if the error means that the file is not as DuckDB wrote it."""
    if not _DAMAGED.search(str(error)):
        return None
    return StoreError(
        f"{path} is cut short or damaged, as after a copy that did not finish: {first_line(error)}",
        "It cannot be mended. Copy it again or restore a backup, or run the campaigns into a new store with --store.",
    )


def not_a_store(path: Path) -> InputError:
    return InputError(f"{path} is not a volbench store, and was left untouched. Name another file with --store.")


def _connect(path: Path, write: bool, config: dict[str, Any]) -> Connection:
    began, announced = time.monotonic(), None
    while True:
        try:
            before, connection = _file_number(path), duckdb.connect(path, read_only=not write, config=config)
            if before in (None, _file_number(path)):
                return connection
            connection.close()  # `store prune` put another file in its place between the opening and the lock.
            continue
        except duckdb.Error as error:
            if not _LOCKED.search(str(error)):
                raise _explain(path, error) from None
            holder = _holder(str(error))
            if "locks are not supported" in str(error) or not _has_locks(path):
                raise NoLocks.at(path) from None
        if (waited := time.monotonic() - began) >= (most := _most_seconds.get()):
            raise StoreError(
                f"{holder} still has {path} open after {most:g} s. Nothing saved is lost. Close that program or "
                "wait longer, and repeat the command."
            )
        if waited > _QUIET_SECONDS and holder != announced:
            announced = holder
            logging.getLogger("volbench").warning(f"Waiting for {path}, which {holder} has open. Nothing is lost.")
        time.sleep(min(0.01 + waited / 10, 0.1))


def _file_number(path: Path) -> int | None:
    return path.stat().st_ino if os.path.exists(path) else None


def _has_locks(path: Path) -> bool:
    """DuckDB reports a lock that cannot exist like one that is taken. We hold none to lose by asking."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
    return True


def _holder(message: str) -> str:
    found = re.search(r"(?:held in|already open in)\s+(.*?)\s*\(PID (\d+)\)", message, flags=re.DOTALL)
    if found:
        return f"process {found[2]} ({found[1]})"
    found = re.search(r"PID (\d+)", message)
    return f"process {found[1]}" if found else "another program"


def _explain(path: Path, error: duckdb.Error) -> VolbenchError:
    text = first_line(error)
    if isinstance(error, duckdb.ConnectionException) or "file handle conflict" in text:
        return InputError(f"{path} is open elsewhere in this Python process. Close that DuckDB connection first.")
    # DuckDB takes a CSV or SQLite file for something to import, which the configuration then forbids.
    if isinstance(error, duckdb.CatalogException | duckdb.PermissionException) or "not a valid DuckDB" in text:
        return not_a_store(path)
    if "version number" in text or "storage version" in text.lower():
        return InputError(f"{path} was written by a newer DuckDB, and was left untouched. Upgrade the duckdb package.")
    if any(words in text for words in ("Permission denied", "Read-only file system", "Access is denied")):
        return InputError(f"cannot open {path}: permission denied. Change its permissions, or use a copy.")
    return damage(path, error) or StoreError(f"cannot open {path}: {text}")
