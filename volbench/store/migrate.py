"""Creates and upgrades stores with Alembic."""

import os
import shutil
import tempfile
from itertools import count
from pathlib import Path

import duckdb
from alembic import command
from alembic.config import Config

from volbench import __version__
from volbench.api.errors import InputError
from volbench.store import revisions
from volbench.store.connection import Connection, StoreError, opened
from volbench.store.transaction import transaction


def apply_revisions(connection: Connection) -> None:
    """Bring a database, empty or older, to the latest revision in one transaction."""
    config = Config()
    config.set_main_option("script_location", str(revisions.FOLDER).replace("%", "%%"))
    with transaction(connection) as db:
        config.attributes["connection"] = db.connection
        command.upgrade(config, "head")
        db.connection.exec_driver_sql(
            "UPDATE _volbench SET migrated_by = ?, created_by = coalesce(nullif(created_by, ''), ?)",
            (__version__, __version__),
        )


def create(path: Path) -> None:
    """Make an empty store. It appears whole or not at all, and never replaces one made meanwhile by another process."""
    try:
        with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
            draft = Path(folder) / "draft.duckdb"
            with opened(draft, write=True) as connection:
                apply_revisions(connection)
                connection.execute("CHECKPOINT")
            if not path.exists():
                # DuckDB would replay the log of a deleted store into the new one.
                path.with_name(f"{path.name}.wal").unlink(missing_ok=True)
            try:
                os.link(draft, path)
            except OSError:  # It exists by now, or the file system has no hard links.
                if not path.exists():
                    draft.rename(path)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}. Name another place with --store.") from None
    except duckdb.Error as error:
        raise StoreError(f"cannot create {path}: {str(error).splitlines()[0]}") from None


def upgrade(path: Path) -> Path | None:
    """Back up an older store and migrate it. Returns the backup, or None if the store was up to date."""
    # Closing any handle of a file drops the process's lock on it, so the copy's handle must outlive the lock's use.
    with path.open("rb") as source, opened(path, write=True) as connection:
        old = revisions.revision_of(connection, path)
        if old == revisions.known()[-1]:
            return None
        names = (f"{path.name}.{old}{f'-{n}' if n > 1 else ''}.bak" for n in count(1))
        backup = next(file for name in names if not (file := path.with_name(name)).exists())
        try:
            connection.execute("CHECKPOINT")
            with backup.open("xb") as target:
                shutil.copyfileobj(source, target)
                target.flush()
                os.fsync(target.fileno())
            apply_revisions(connection)
        except Exception as error:
            backup.unlink(missing_ok=True)
            raise StoreError(f"cannot upgrade {path}, which stays in format {old}: {error}") from error
        return backup
