"""SQLAlchemy on an open DuckDB connection, with bulk paths through Arrow."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from functools import cache
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import sqlalchemy as sa
from duckdb_sqlalchemy import ConnectionWrapper

from volbench.api.interruptions import ctrl_c_deferred
from volbench.store.file import tables as t
from volbench.store.file.connection import Connection

if TYPE_CHECKING:
    import pandas as pd

_BATCH_ROWS = 500_000
_current: ContextVar[Connection] = ContextVar("volbench_connection")


@cache
def _engine() -> sa.Engine:
    # One engine for all stores, so that compiled statements outlive the short connections.
    return sa.create_engine(
        "duckdb://", creator=lambda: ConnectionWrapper(_current.get().cursor()), poolclass=sa.NullPool
    )


class Transaction:
    """One unit of work: all of it is saved, or none."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self.execute = connection.execute
        self._native: Any = connection.connection.dbapi_connection

    def all(self, statement: sa.Executable) -> Sequence[Any]:
        return self.execute(statement).all()

    def numbers(self, count: int) -> range:
        """Keys that no row of any table has ever had."""
        if not count:
            return range(0)
        update = sa.update(t.meta).values(last_no=t.meta.c.last_no + count)
        last = self.execute(update.returning(t.meta.c.last_no)).scalar_one()
        return range(last - count + 1, last + 1)

    def insert(self, table: sa.TableClause, blocks: Sequence[Mapping[str, Any]]) -> None:
        """Insert blocks of rows. A block's columns are arrays or scalars that broadcast to one shape."""
        if blocks:
            shapes = [np.broadcast(*block.values()).shape for block in blocks]
            cuts = list(accumulate(map(math.prod, shapes), initial=0))
            columns = {}
            for name, first in blocks[0].items():
                kind = np.asarray(first).dtype
                column = columns[name] = np.empty(cuts[-1], np.int32 if kind.kind == "i" else kind)
                for (begin, end), block, shape in zip(pairwise(cuts), blocks, shapes, strict=True):
                    column[begin:end].reshape(shape)[...] = block[name]
            self._insert(table, pa.table(columns))

    def insert_rows(self, table: sa.TableClause, rows: Sequence[Mapping[str, Any]]) -> None:
        """Insert rows that hold text or NULL."""
        if rows:
            self.insert_columns(table, {name: [row[name] for row in rows] for name in rows[0]})

    def insert_columns(self, table: sa.TableClause, columns: Mapping[str, Any]) -> None:
        """As `insert_rows`, from lists or arrays of one length."""
        self._insert(table, pa.table({name: _column(values) for name, values in columns.items()}))

    def _insert(self, table: sa.TableClause, batch: pa.Table) -> None:
        names = table.c.keys()
        assert set(batch.column_names) <= set(names)
        columns = [batch[name] if name in batch.column_names else pa.nulls(len(batch)) for name in names]
        # As a bare stream the batch skips pyarrow's dataset scanner, which costs more than a small insert.
        self._native.from_arrow(pa.table(columns, names).__arrow_c_stream__()).insert_into(table.name)

    def frame(self, query: str, parameters: Sequence[Any]) -> "pd.DataFrame":
        """The result of a query, in which a list comes as an array."""
        return self._native.execute(query, parameters).df()

    def batches(self, statement: sa.Select) -> Iterator[dict[str, np.ndarray]]:
        """The numeric result of a query whose parameters are integers, a part at a time and in no set order."""
        query = str(statement.compile(self.connection, compile_kwargs={"literal_binds": True}))
        result = self._native.execute(query)
        with (getattr(result, "to_arrow_reader", None) or result.fetch_record_batch)(_BATCH_ROWS) as reader:
            for batch in reader:
                yield {name: batch[name].to_numpy() for name in batch.schema.names}


@contextmanager
def transaction(connection: Connection) -> Iterator[Transaction]:
    """Commit at the end of the block, or roll back. Errors are DuckDB's own, without SQLAlchemy's wrapping."""
    token = _current.set(connection)
    try:
        with ctrl_c_deferred(), _engine().begin() as db:
            yield Transaction(db)
    except sa.exc.DBAPIError as error:
        raise error.orig or error from None
    finally:
        _current.reset(token)


def _column(values: list[Any]) -> pa.Array:
    try:
        return pa.array(values)
    except UnicodeError:
        return pa.array(map(storable, values))


def storable(value: Any) -> Any:
    """Text from a file name or an exception may hold lone surrogates, which UTF-8 cannot."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
