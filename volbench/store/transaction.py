"""A SQLAlchemy transaction on an open DuckDB connection."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import sqlalchemy as sa
from duckdb_sqlalchemy import ConnectionWrapper

from volbench.store.connection import Connection

_current: ContextVar[Connection] = ContextVar("volbench_connection")


@cache
def _engine() -> sa.Engine:
    # One engine for all stores, so that compiled statements outlive the short connections.
    return sa.create_engine(
        "duckdb://", creator=lambda: ConnectionWrapper(_current.get().cursor()), poolclass=sa.NullPool
    )


@contextmanager
def transaction(connection: Connection) -> Iterator[sa.Connection]:
    """Commit at the end of the block, or roll back. Errors are DuckDB's own, without SQLAlchemy's wrapping."""
    token = _current.set(connection)
    try:
        with _engine().begin() as db:
            yield db
    except sa.exc.DBAPIError as error:
        raise error.orig or error from None
    finally:
        _current.reset(token)
