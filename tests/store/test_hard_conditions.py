"""The store on full disks, file systems without locks and Windows, and when it is cut short."""

import errno
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import duckdb
import psutil
import pytest

import volbench as vb
from tests.campaign.helpers import backtest, campaign_file, cli, contents, empty_store, returns
from tests.store import filled
from volbench.store.file import connection, migrate

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


@pytest.fixture
def store(tmp_path):
    return empty_store(tmp_path / "s.duckdb")


@pytest.fixture
def never_wait(monkeypatch):
    monkeypatch.setattr(connection, "_QUIET_SECONDS", -1)
    monkeypatch.setattr(connection.logging.getLogger("volbench"), "warning", pytest.fail)


def test_a_store_in_memory_can_follow_one_that_existed(store):
    code = """if True:
        import sys, volbench as vb
        from volbench.store.store import temporary, writing
        from volbench.store.file.transaction import transaction
        with writing(vb.Store(sys.argv[1])) as connection, transaction(connection):
            pass
        print(temporary().rows("SELECT count(*) FROM runs"))"""
    assert subprocess.check_output([sys.executable, "-c", code, store], text=True) == "[(0,)]\n"


@posix
@pytest.mark.parametrize("exists", [True, False])
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP])
def test_a_file_system_without_locks_is_refused(number, exists, store, monkeypatch, never_wait):
    def connect(path, **_):
        Path(path).touch()
        raise duckdb.IOException(f'IO Error: Could not set lock on file "{path}": {os.strerror(number)}. See also')

    def lock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(duckdb, "connect", connect)
    monkeypatch.setattr("fcntl.lockf", lock)
    path = store if exists else store.with_name("new.duckdb")
    with pytest.raises(vb.InputError, match=f"{path.name}: its file system has no locks"):
        backtest(store=path)
    assert list(store.parent.iterdir()) == [store]


@posix
def test_no_success_while_results_are_only_in_the_log(store, tmp_path):
    import resource

    file, limits = campaign_file(tmp_path, rows=70), resource.getrlimit(resource.RLIMIT_FSIZE)
    expected = contents(vb.run(file, store=None, jobs=1).store)
    # The log has room, but the file cannot grow.
    resource.setrlimit(resource.RLIMIT_FSIZE, (store.stat().st_size, limits[1]))
    try:
        result = cli("run", file, "-j", 1, "--store", store)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.exit_code == 1 and "only in s.duckdb.wal" in result.stderr
    vb.run(file, store=store, jobs=1)
    assert not store.with_name("s.duckdb.wal").exists() and contents(store) == expected


def test_a_store_that_is_cut_short_is_called_that(store, tmp_path):
    backtest(returns(70), store=store)
    whole, file = store.read_bytes(), campaign_file(tmp_path, rows=70)
    for size in (5000, 300_000, len(whole) // 2):
        store.write_bytes(whole[:size])
        for command in (["store", "verify"], ["run", file, "-j", 1]):
            result = cli(*command, "--store", store)
            assert result.exit_code == 1 and "cut short" in result.stderr and "restore a backup" in result.stderr
            assert "intact" not in result.stderr and "store delete" not in result.stderr


@pytest.mark.parametrize(
    "query",
    [
        "SELECT sum(hash(i)) FROM range(3000000000) t(i)",
        "SELECT i FROM range(3000000000) t(i) WHERE i < 500000 OR hash(i) = 1",
    ],
    ids=["before the first row", "after it"],
)
def test_ctrl_c_stops_a_long_query(query, store, tmp_path):
    cli("sql", "SELECT 1", "--store", store, "-o", tmp_path / "warm.parquet")
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        result = cli("sql", query, "--store", store, "-o", tmp_path / "out.parquet")
    finally:
        timer.cancel()
    assert (result.exit_code, result.stderr) == (130, "Interrupted.\n") and not list(tmp_path.glob("*out*"))
    assert vb.Store(store).rows("SELECT 1") == [(1,)]


def test_ctrl_c_waits_for_a_write_to_end(store):
    with pytest.raises(KeyboardInterrupt), connection.opened(store, write=True) as writer:
        signal.raise_signal(signal.SIGINT)
        writer.execute("CREATE TABLE late AS SELECT 7")
    assert vb.Store(store).rows("FROM late") == [(7,)]


@posix
def test_an_upgrade_obeys_windows_rules_of_sharing(tmp_path, monkeypatch, never_wait):
    """There a file that DuckDB opens for writing can be open nowhere else, not even in the same process."""
    path, _ = filled.unpack("0001", tmp_path)
    connect, open_path = duckdb.connect, Path.open

    def handles():
        return [file.mode for file in psutil.Process().open_files() if file.path == str(path)]

    def exclusive(database, read_only=False, **options):
        if database == path and not read_only and handles():
            raise duckdb.IOException("The process cannot access the file because it is being used by another process")
        return connect(database, read_only=read_only, **options)

    def shared(file, *arguments, **options):
        assert file != path or set(handles()) <= {"r"}
        return open_path(file, *arguments, **options)

    before = path.read_bytes()
    monkeypatch.setattr(duckdb, "connect", exclusive)
    monkeypatch.setattr(Path, "open", shared)
    assert migrate.upgrade(path).read_bytes() == before and migrate.upgrade(path) is None


def test_the_backup_holds_what_another_process_wrote_as_it_was_copied(tmp_path, monkeypatch):
    path, _ = filled.unpack("0001", tmp_path)
    copy = migrate._copy

    def overtaken(*arguments):
        state = copy(*arguments)
        monkeypatch.setattr(migrate, "_copy", copy)
        with duckdb.connect(path) as other:
            other.execute("CREATE TABLE late AS SELECT 7")
        return state

    monkeypatch.setattr(migrate, "_copy", overtaken)
    with duckdb.connect(migrate.upgrade(path), read_only=True) as backup:
        assert backup.execute("FROM late").fetchall() == [(7,)]
    assert len(list(tmp_path.iterdir())) == 2
