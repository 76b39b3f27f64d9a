"""Stores in memory. One that falls out of use is emptied and used again.

Building the schema is what makes that worth while: a short backtest takes 0.50 s in a fresh database and 0.12 s in a
recycled one.
"""

import weakref
from contextlib import suppress

import duckdb

from volbench.store.file.connection import Connection, in_memory

# Deleted rows keep their memory, so a database that has grown past this is dropped.
_LARGEST_SPARE_BYTES = 120e6
_spare: list[Connection] = []


class MemoryDatabase:
    """An empty store. With `recycle` it may have been another's and may be passed on, so its schema must not change."""

    def __init__(self, *, recycle: bool) -> None:
        self.connection = _recycled() if recycle else _fresh()
        if recycle:
            weakref.finalize(self, _release, self.connection).atexit = False


def _fresh() -> Connection:
    from volbench.store.file.migrate import apply_revisions

    connection = in_memory()
    apply_revisions(connection)
    return connection


def _recycled() -> Connection:
    from volbench.store.file import tables

    try:
        connection = _spare.pop()
    except IndexError:
        return _fresh()
    connection.execute(";".join(f"DELETE FROM {table.name}" for table in tables.CONTENT))
    return connection


def _release(connection: Connection) -> None:
    with suppress(duckdb.Error):
        ((size,),) = connection.execute("SELECT sum(memory_usage_bytes) FROM duckdb_memory()").fetchall()
        if size < _LARGEST_SPARE_BYTES and not _spare:
            _spare.append(connection)
