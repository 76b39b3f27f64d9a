import pytest

from tests.campaign.helpers import empty_store


@pytest.fixture
def store(tmp_path):
    return empty_store(tmp_path / "s.duckdb")


@pytest.fixture
def fitted(tmp_path, monkeypatch):
    """Call it for the process ids of the toy fits since the last call."""
    log = tmp_path / "fits.log"
    log.touch()
    monkeypatch.setenv("TOY_LOG", str(log))

    def since():
        pids = [int(line) for line in log.read_text().split()]
        log.write_text("")
        return pids

    return since
