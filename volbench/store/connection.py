"""Opens a DuckDB file for as short a time as possible, and waits when another program holds it."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb

from volbench.api.errors import InputError, VolbenchError

Connection = duckdb.DuckDBPyConnection

# Without external access no statement reaches another file or the network. The storage version keeps the file
# readable by the older DuckDB clients in R and DBeaver.
_CONFIG: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "storage_compatibility_version": "v1.2.0",
}
_LOCKED = re.compile(r"Could not set lock|Conflicting lock|already open in|used by another process")
_QUIET_SECONDS = 1.0

# The operating system's lock tells processes apart, not threads.
_threads: dict[Path, threading.RLock] = {}


class StoreError(VolbenchError):
    """The store could not be read or written, through no mistake in the input."""


def in_memory() -> Connection:
    return duckdb.connect(":memory:", config=_CONFIG | {"temp_directory": ""})


@contextmanager
def opened(path: Path, *, write: bool) -> Iterator[Connection]:
    """A connection to the file at the absolute `path`, which is locked until the block ends."""
    with _threads.setdefault(path, threading.RLock()):
        connection = _connect(path, write)
        try:
            yield connection
        finally:
            connection.close()


def not_a_store(path: Path) -> InputError:
    return InputError(f"{path} is not a volbench store, and was left untouched. Name another file with --store.")


def _connect(path: Path, write: bool) -> Connection:
    began, announced = time.monotonic(), None
    while True:
        try:
            return duckdb.connect(path, read_only=not write, config=_CONFIG)
        except duckdb.Error as error:
            if not _LOCKED.search(str(error)):
                raise _explain(path, error) from None
            holder = _holder(str(error))
        waited = time.monotonic() - began
        if waited > _QUIET_SECONDS and holder != announced:
            announced = holder
            logging.getLogger("volbench").warning(f"Waiting for {path}, which {holder} has open. Nothing is lost.")
        time.sleep(min(0.01 + waited / 10, 0.1))


def _holder(message: str) -> str:
    found = re.search(r"(?:held in|already open in)\s+(.*?)\s*\(PID (\d+)\)", message, flags=re.DOTALL)
    if found:
        return f"process {found[2]} ({found[1]})"
    found = re.search(r"PID (\d+)", message)
    return f"process {found[1]}" if found else "another program"


def _explain(path: Path, error: duckdb.Error) -> VolbenchError:
    text = str(error).splitlines()[0]
    if isinstance(error, duckdb.ConnectionException) or "file handle conflict" in text:
        return InputError(f"{path} is open elsewhere in this Python process. Close that DuckDB connection first.")
    # DuckDB takes a CSV or SQLite file for something to import, which the configuration then forbids.
    if isinstance(error, duckdb.CatalogException | duckdb.PermissionException) or "not a valid DuckDB" in text:
        return not_a_store(path)
    if "version number" in text or "storage version" in text.lower():
        return InputError(f"{path} was written by a newer DuckDB, and was left untouched. Upgrade the duckdb package.")
    if "Permission denied" in text or "Read-only file system" in text:
        return InputError(f"cannot open {path}: permission denied. Change its permissions, or use a copy.")
    return StoreError(f"cannot open {path}: {text}")
