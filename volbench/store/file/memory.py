"""Databases in memory. Building the schema takes longer than a small backtest, so one that falls out of use is kept."""

import weakref
from contextlib import suppress

import duckdb

from volbench.store.file.connection import Connection, in_memory

_WORTH_KEEPING_BYTES, _WORTH_FREEING_BYTES = 120e6, 50e6
_spare: list[Connection] = []


class Memory:
    """An empty store. With `recycle` it may be, and may become, another's: its schema must then stay as it is."""

    def __init__(self, *, recycle: bool) -> None:
        self.connection = (recycle and _emptied()) or _built()
        if recycle:
            weakref.finalize(self, _release, self.connection).atexit = False


def _built() -> Connection:
    from volbench.store.file.migrate import apply_revisions

    connection = in_memory()
    apply_revisions(connection)
    return connection


def _emptied() -> Connection | None:
    from volbench.store.file import tables

    try:
        connection = _spare.pop()
    except IndexError:
        return None
    connection.execute(";".join(f"DELETE FROM {table.name}" for table in tables.CONTENT))
    if _bytes(connection) > _WORTH_FREEING_BYTES:
        with suppress(duckdb.TransactionException):  # A query of its last owner may still be open.
            connection.execute("CHECKPOINT")
    return connection


def _release(connection: Connection) -> None:
    with suppress(duckdb.Error):
        if _bytes(connection) < _WORTH_KEEPING_BYTES and not _spare:
            _spare.append(connection)


def _bytes(connection: Connection) -> int:
    return int(connection.execute("SELECT sum(memory_usage_bytes) FROM duckdb_memory()").fetchall()[0][0])
