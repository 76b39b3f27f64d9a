"""A store: its path, queries against it, and the connections that the rest of this package uses."""

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from volbench.api.errors import InputError
from volbench.api.interruptions import interruptible
from volbench.store.file import revisions
from volbench.store.file.connection import (
    Connection,
    StoreError,
    checkpoint,
    damage,
    first_line,
    not_a_store,
    opened,
    stoppable,
)
from volbench.store.file.memory import MemoryDatabase

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Params = Sequence[Any] | Mapping[str, Any] | None

# The thread that meets an error interrupts the others, and now and then the reader hears only of that.
_LOST_CAUSE = "DuckDB met an error in a later row, and lost its message. Run the query again to see it."
_BATCH_ROWS = 50_000
_DATA_SUFFIXES = {".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".avro", ".gz", ".zst", ".toml"}
_ANALYZE = re.compile(rb"analy[sz]e\b", re.IGNORECASE)
_READ_ONLY = "the store is read-only here: only queries such as SELECT, DESCRIBE and PIVOT run."


class Store:
    """The DuckDB file at `path`: by default $VOLBENCH_STORE, else volbench.duckdb.

    The file is open only during a call, so a store can be read while a campaign writes to it.

    >>> import tempfile, volbench as vb
    >>> store = vb.Store(tempfile.mkdtemp() + "/study.duckdb")
    >>> _ = vb.backtest(vb.testing.simulate_returns(days=320), ["ewma"], window=300, kind="returns", store=store)
    >>> store.rows("SELECT model, n_days FROM runs WHERE status = ?", ["complete"])
    [('ewma', 20)]
    """

    def __init__(self, path: "str | os.PathLike[str] | Store | None" = None) -> None:
        self._memory: MemoryDatabase | None = None
        self._checked = False
        if isinstance(path, Store):
            self._memory, path = path._memory, path.path
        given = os.path.expanduser(path or os.environ.get("VOLBENCH_STORE") or "volbench.duckdb")
        try:
            self.path: Path = Path(given).resolve()
            self.path.exists()
        except (OSError, ValueError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot use {given} as the store: {cause}. Name another file with --store.") from None

    def __repr__(self) -> str:
        return "<Store in memory>" if self._memory else f"Store({str(self.path)!r})"

    def sql(self, query: str, params: Params = None) -> "pd.DataFrame":
        """Answer a read-only SQL `query`. `params` fill its `?` or `$name` placeholders."""
        with self._query(query, params) as result:
            return stoppable(result, result.df)

    def rows(self, query: str, params: Params = None) -> list[tuple[Any, ...]]:
        """As `sql`, with plain tuples for the rows of `query` under `params`."""
        with self._query(query, params) as result:
            return stoppable(result, result.fetchall)

    @contextmanager
    def stream(self, query: str, params: Params = None) -> "Iterator[pa.RecordBatchReader]":
        """As `sql`, with Arrow batches for the rows of `query` under `params`. Writers wait until the block ends."""
        import pyarrow as pa

        def batches() -> Iterator[pa.RecordBatch]:
            try:
                while source:
                    yield stoppable(result, source[0].read_next_batch)
            except StopIteration:
                return
            except (OSError, pa.ArrowException) as error:  # Arrow wraps what goes wrong after the first batch.
                cause = _LOST_CAUSE if str(error).startswith("INTERRUPT Error") else error
                raise damage(self.path, error) or InputError(*f"the query failed: {cause}".split("\n")) from None

        with self._query(query, params) as result:
            source = [(getattr(result, "to_arrow_reader", None) or result.fetch_record_batch)(_BATCH_ROWS)]
            try:
                yield pa.RecordBatchReader.from_batches(source[0].schema, batches())
            finally:
                # While DuckDB's reader lives it keeps the file locked, and the next connection waits for ever.
                source.pop().close()

    @contextmanager
    def _query(self, query: str, params: Params) -> Iterator[Connection]:
        with reading(self) as connection:
            try:
                _check_read_only(connection, query)
                connection.execute("BEGIN TRANSACTION READ ONLY")
                yield stoppable(connection, lambda: connection.execute(query, params))
            except duckdb.PermissionException:
                raise InputError("a query can reach no file but the store. Save a result with -o FILE.") from None
            except (duckdb.IOException, duckdb.InternalException, duckdb.OutOfMemoryException):
                raise
            except duckdb.Error as error:
                lines = [_READ_ONLY] if "read-only mode" in str(error) else str(error).split("\n")
                raise damage(self.path, error) or InputError(*lines) from None


StoreLike = str | os.PathLike[str] | Store | None


def _check_read_only(connection: Connection, query: str) -> None:
    """The connection cannot write in any case. This gives one message for every attempt, before any part runs."""
    kinds = duckdb.StatementType
    statements = connection.extract_statements(query)
    if not statements:
        raise InputError("the query is empty. Try: SELECT * FROM leaderboard")
    # PIVOT expands to the creation of a temporary type, which has no text of its own.
    written = [s for s in statements if s.type != kinds.CREATE or s.query.strip()]
    if any(s.type not in (kinds.SELECT, kinds.EXPLAIN) for s in written):
        raise InputError(_READ_ONLY)
    # EXPLAIN ANALYZE runs its statement, and DuckDB lets a COPY overwrite the one file it may reach: the store.
    if written[0].type == kinds.EXPLAIN:
        text = written[0].query.encode()
        starts = [start for start, _ in duckdb.tokenize(written[0].query)][1:]
        _check_read_only(connection, next((text[at:] for at in starts if not _ANALYZE.match(text, at)), b"").decode())
    if len(written) > 1:
        raise InputError(f"the query holds {len(written)} statements. Give one at a time.")


def temporary(*, recycle: bool = False) -> Store:
    """An empty store in memory, which lasts as long as the object."""
    store = Store()
    store._memory = MemoryDatabase(recycle=recycle)
    return store


def exists(store: Store) -> bool:
    return store._memory is not None or store.path.exists()


def check_file(path: Path) -> str:
    """The revision of the store at `path`, found without changing the file."""
    if not path.exists():
        raise InputError(
            f"there is no store at {path}. Fill one with `volbench run` or `volbench demo`, or use --store."
        )
    if not path.is_file():
        raise not_a_store(path)
    with _explained(path, write=False), opened(path, write=False) as connection:
        return revisions.revision_of(connection, path)


@contextmanager
def reading(store: Store) -> Iterator[Connection]:
    """A connection that sees one state of the store."""
    with _connection(store, write=False) as connection:
        yield connection


@contextmanager
def kept_open(store: StoreLike) -> Iterator[Store]:
    """The store, with its file open until the block ends: opening it takes longer than most queries do."""
    with reading(opened := Store(store)):
        yield opened


@contextmanager
def writing(store: Store) -> Iterator[Connection]:
    """A connection that locks every other process out. The store is created if need be."""
    if not exists(store):
        from volbench.store.file.migrate import create

        if store.path.suffix.lower() in _DATA_SUFFIXES:
            raise InputError(f"{store.path} is no name for a store. Give --store a name that ends in .duckdb.")
        create(store.path)
    with _connection(store, write=True) as connection:
        yield connection


@contextmanager
def _connection(store: Store, *, write: bool) -> Iterator[Connection]:
    with _explained(store.path, write=write):
        if store._memory is not None:
            with store._memory.connection.cursor() as connection:
                yield connection
            return
        # Opening for writing can change a file, so it is first recognised read-only.
        if not store.path.is_file() or (write and not store._checked):
            check_file(store.path)
        while True:
            with opened(store.path, write=write) as connection:
                if revisions.revision_of(connection, store.path) == revisions.known()[-1]:
                    store._checked = True
                    yield connection
                    if write:
                        checkpoint(connection, store.path)
                    return
            from volbench.store.file.migrate import upgrade

            if backup := upgrade(store.path):
                logging.getLogger("volbench").warning(f"Upgraded {store.path}. The old store is kept as {backup.name}.")


@contextmanager
def _explained(path: Path, *, write: bool) -> Iterator[None]:
    try:
        with interruptible():
            yield
    except duckdb.InterruptException:
        raise KeyboardInterrupt from None
    except duckdb.Error as error:
        if damaged := damage(path, error):
            raise damaged from error
        if write:
            raise StoreError(
                f"cannot write to {path}: {first_line(error)}",
                "What was saved before is intact. "
                "Free some space or mend the cause, then repeat the command to go on from there.",
            ) from error
        raise StoreError(f"cannot read {path}: {first_line(error)}") from error
