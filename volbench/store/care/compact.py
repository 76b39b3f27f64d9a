"""Gives a store's free space back to the disk. DuckDB only reuses it, so the file is written afresh."""

import glob
import os
import shutil
import sys

import duckdb

from volbench.store.file.connection import StoreError, checkpoint, first_line, literal, opened
from volbench.store.store import Store


def compact(store: Store) -> None:
    """Copy the whole database, tables of the user's included, and put the copy in its place while it is locked."""
    path = store.path
    draft = path.with_name(f".{path.name}.{os.getpid()}.compact")
    try:
        with opened(path, write=True, attaches=True) as connection:
            checkpoint(connection, path)
            for left in path.parent.glob(f".{glob.escape(path.name)}.*.compact*"):
                left.unlink(missing_ok=True)
            ((name,),) = connection.execute("SELECT replace(current_database(), '\"', '\"\"')").fetchall()
            connection.execute(f"ATTACH {literal(str(draft))} AS _compacted (STORAGE_VERSION 'v1.2.0')")
            connection.execute(f'COPY FROM DATABASE "{name}" TO _compacted')
            connection.execute("CHECKPOINT _compacted; DETACH _compacted")
            if draft.stat().st_size >= path.stat().st_size:
                return
            shutil.copymode(path, draft)
            if sys.platform == "win32":  # There an open file cannot be replaced: not ours, and not a later writer's.
                connection.close()
            draft.replace(path)
    except (OSError, duckdb.Error) as error:
        raise StoreError(
            f"cannot shrink {path}: {first_line(error)}",
            "The store is intact, and reuses its free space. Shrinking needs room for a second copy of it.",
        ) from error
    finally:
        draft.unlink(missing_ok=True)
        draft.with_name(f"{draft.name}.wal").unlink(missing_ok=True)
