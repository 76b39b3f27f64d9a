"""Creates and upgrades stores with Alembic."""

import errno
import glob
import os
import shutil
import tempfile
from contextlib import suppress
from itertools import count
from pathlib import Path

import duckdb
import duckdb_sqlalchemy.alembic_impl  # noqa: F401  By itself the dialect registers only if Alembic is imported first.
from alembic import command
from alembic.config import Config

from volbench import __version__
from volbench.api.errors import InputError, VolbenchError
from volbench.api.interruptions import interruptible
from volbench.store.file import revisions
from volbench.store.file.connection import Connection, NoLocks, StoreError, checkpoint, damage, first_line, opened
from volbench.store.file.transaction import transaction

_MEND = "Free some space or mend the cause, then repeat the command."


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
        with interruptible(), tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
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
    except NoLocks:
        raise NoLocks.at(path) from None
    except (OSError, duckdb.Error, StoreError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(f"cannot create {path}: {error.strerror}. Name another place with --store.") from None
        raise StoreError(f"cannot create {path}: {first_line(error)}", _MEND) from None


def upgrade(path: Path) -> Path | None:
    """Back up an older store and migrate it. Returns the backup, or None if the store was up to date.

    On Windows a writer can share the file with no other handle, so it is copied under a reader's lock, and migrated
    only if no one has written to it in between.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    old = backup = None
    try:
        with interruptible():
            while True:
                with opened(path, write=True) as connection:
                    old = revisions.revision_of(connection, path)
                    if old == revisions.known()[-1]:
                        return None
                    connection.execute("CHECKPOINT")
                    for left in path.parent.glob(f".{glob.escape(path.name)}.*.part"):
                        left.unlink(missing_ok=True)
                copied = _copy(path, draft)
                with opened(path, write=True) as connection:
                    if copied == _state(path) and draft.exists() and revisions.revision_of(connection, path) == old:
                        backup = _keep(draft, path, old)
                        apply_revisions(connection)
                        checkpoint(connection, path)
                        return backup
    except VolbenchError:
        raise
    except Exception as error:
        # The backup goes, to free its space, only if the store is seen to be as it was.
        with suppress(VolbenchError, duckdb.Error), opened(path, write=False) as connection:
            if backup and revisions.revision_of(connection, path) == old:
                backup.unlink()
        stays = f", which stays in format {old}" if old and not (backup and backup.exists()) else ""
        cause = first_line(error) or type(error).__name__
        raise damage(path, error) or StoreError(f"cannot upgrade {path}{stays}: {cause}", _MEND) from error
    finally:
        draft.unlink(missing_ok=True)


def _copy(path: Path, draft: Path) -> tuple[int, int, bool] | None:
    """Returns the state of the file that was copied, or None if some of the store was in its log."""
    # Closing any handle of a file drops the process's lock on it, so the handle is closed last.
    with opened(path, write=False), path.open("rb") as source:
        state = _state(path)
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as target:
            shutil.copyfileobj(source, target)
            target.flush()
            os.fsync(target.fileno())
        with suppress(OSError):  # Some file systems have no modes.
            shutil.copymode(path, draft)
    return None if state[2] else state


def _state(path: Path) -> tuple[int, int, bool]:
    file, log = path.stat(), path.with_name(f"{path.name}.wal")
    return file.st_mtime_ns, file.st_size, log.exists() and log.stat().st_size > 0


def _keep(draft: Path, path: Path, revision: str) -> Path:
    """Only a whole copy gets a backup's name, and never that of an earlier backup."""
    names = (f"{path.name}.{revision}{f'-{n}' if n > 1 else ''}.bak" for n in count(1))
    return draft.rename(next(file for name in names if not (file := path.with_name(name)).exists()))
