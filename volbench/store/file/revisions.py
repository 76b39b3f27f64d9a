"""Which revision of the schema a store has, and which ones this release knows. Imports no Alembic."""

from pathlib import Path

import duckdb

from volbench import __version__
from volbench.api.errors import InputError
from volbench.api.interruptions import ctrl_c_deferred
from volbench.store.file.connection import Connection, not_a_store

_PACKAGED = Path(__file__).parents[1] / "migrations"
FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[3] / "migrations"


def known() -> list[str]:
    """The revisions, oldest first. Each file is named NNNN_topic.py after its revision."""
    return sorted(file.name[:4] for file in (FOLDER / "versions").glob("[0-9][0-9][0-9][0-9]_*.py"))


def revision_of(connection: Connection, path: Path) -> str:
    """The store's revision. Refuses a database that is no store, or one from a later release."""
    try:
        with ctrl_c_deferred():
            rows = connection.execute("SELECT version_num, migrated_by FROM alembic_version, _volbench").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException):
        raise not_a_store(path) from None
    if len(rows) != 1:
        raise not_a_store(path)
    revision, release = rows[0]
    if revision not in known():
        raise InputError(
            f"{path} has the newer format {revision}, from volbench {release}; this is volbench {__version__}, which "
            f"reads formats up to {known()[-1]}. The file was left untouched. Upgrade volbench to open it."
        )
    return str(revision)
