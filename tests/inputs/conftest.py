import pytest

from volbench.store.file import tables
from volbench.store.store import temporary, writing


@pytest.fixture(scope="session")
def _shared():
    return temporary()


@pytest.fixture
def store(_shared):
    """Empty, and in memory. Creating a store or opening its file takes longer than one of these campaigns does."""
    with writing(_shared) as connection:
        connection.execute(";".join(f"DELETE FROM {table.name}" for table in tables.CONTENT))
    return _shared
