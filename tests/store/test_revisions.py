"""A store of any release opens, whole, in every later one. Anything else is refused and left as it is."""

import lzma
import shutil
import sqlite3

import duckdb
import pytest

import volbench as vb
from tests.campaign.helpers import backtest, cli, contents
from tests.store import filled, issued
from volbench.store import revisions, tables
from volbench.store.store import temporary
from volbench.store.verify import verify


@pytest.mark.parametrize("revision", revisions.known())
def test_a_filled_store_of_each_revision_shows_what_it_did_and_resumes(revision, tmp_path):
    path, shown = filled.unpack(revision, tmp_path)
    store = vb.Store(path)
    now = filled.views(store)
    for view, then in shown.items():
        assert then["rows"], view
        assert now[view][: len(then["columns"])] == then["columns"], view
        assert filled.rows(store, view, then["columns"]) == then["rows"], view
    assert verify(store) == []
    # The old runs are recognised, and their fits can be read: the half-finished window needs its own.
    assert filled.fill(path, 30)._summary.fitted == 1
    # Before format 0007 the toolkit, and so the t law, had another revision: the t run is new, on the old fits.
    runs = len(shown["runs"]["rows"]) + (revision < "0007")
    assert store.rows("SELECT count(*) FROM runs") == [(runs,)] and verify(store) == []


@pytest.mark.parametrize("saved", sorted(issued.FOLDER.iterdir()), ids=lambda path: path.name)
def test_an_earlier_releases_fits_give_the_forecasts_that_they_did(saved, tmp_path, caplog):
    (path := tmp_path / "old.duckdb").write_bytes(lzma.decompress(saved.read_bytes()))
    store, query = vb.Store(path), "SELECT model, run_id, var, es FROM outlook ORDER BY ALL"
    then = store.rows(query)
    assert len(vb.forecast("old", store=store, jobs=1).outlook) == len(then) == len(issued.MODELS)
    assert store.rows(query) == then and verify(store) == []
    assert ("Run the campaign again to refit" in caplog.text) == (not saved.name.startswith(vb.__version__))


def test_after_an_upgrade_a_plugin_that_has_changed_gives_no_forecast(tmp_path, monkeypatch):
    filled.fill(path := tmp_path / "s.duckdb", 24, name="kept")
    monkeypatch.setattr("volbench.campaign.schedule.issuing.__version__", "99")
    monkeypatch.setattr("volbench.host.identity.ENGINE_REVISION", 99)
    with pytest.warns(RuntimeWarning, match="broken"):
        assert len(vb.forecast(store=path, plugins=tmp_path / "kept.py", jobs=1).outlook) == 4
    (tmp_path / "kept.py").write_text(filled.PLUGIN.replace("len(residuals)}", "10}"), encoding="utf-8")
    with pytest.raises(vb.VolbenchError, match="another version of its plugin"):
        vb.forecast(store=path, plugins=tmp_path / "kept.py", jobs=1)


def test_the_revisions_build_the_tables_that_the_code_uses():
    store = temporary()
    query = """SELECT table_name, list(column_name ORDER BY column_index) FROM duckdb_columns()
        WHERE starts_with(table_name, '_') GROUP BY 1"""
    used = {table.name: list(table.c.keys()) for table in (tables.meta, *tables.CONTENT)}
    assert dict(store.rows(query)) == used


def test_a_plain_client_reads_every_view_and_its_comments(tmp_path):
    path, shown = filled.unpack(revisions.known()[-1], tmp_path)
    with duckdb.connect(path, read_only=True, config={"autoload_known_extensions": False}) as client:
        for view in shown:
            assert client.execute(f"FROM {view}").fetchall()
        bare = "SELECT table_name, column_name FROM duckdb_columns() WHERE table_name IN ? AND comment IS NULL"
        assert client.execute(bare, [list(shown)]).fetchall() == []


def test_a_new_store_has_a_storage_format_that_old_clients_read(tmp_path):
    store = backtest(store=tmp_path / "s.duckdb").store
    (tags,) = store.rows("SELECT tags FROM duckdb_databases() WHERE path IS NOT NULL")[0]
    assert tags["storage_version"].startswith("v1.2.0")


@pytest.fixture
def next_revision(tmp_path, monkeypatch):
    """Pretend to be a later release, with one more revision that runs the given statements."""

    def release(*statements):
        latest = revisions.known()[-1]
        folder = shutil.copytree(revisions.FOLDER, tmp_path / "100% later")
        lines = ["from alembic import op", 'revision = "9000"', f'down_revision = "{latest}"', "def upgrade():"]
        lines += [f"    op.execute({statement!r})" for statement in statements]
        (folder / "versions" / "9000_later.py").write_text("\n".join(lines))
        monkeypatch.setattr(revisions, "FOLDER", folder)

    return release


@pytest.mark.parametrize("command", [("store", "upgrade"), ("list",)])
def test_an_older_store_is_backed_up_and_migrated(command, tmp_path, next_revision):
    old = revisions.known()[-1]
    path, _ = filled.unpack(old, tmp_path)
    before, rows = path.read_bytes(), contents(path)
    (earlier := tmp_path / f"old.duckdb.{old}.bak").write_text("an earlier backup")
    next_revision("ALTER TABLE _runs ADD COLUMN later INTEGER")
    assert "older format" in cli("store", "status", "--store", path).stderr and path.read_bytes() == before
    result = cli(*command, "--store", path)
    assert result.exit_code == 0 and f"old.duckdb.{old}-2.bak" in result.output
    assert (tmp_path / f"old.duckdb.{old}-2.bak").read_bytes() == before and earlier.read_text() == "an earlier backup"
    assert contents(path) == rows and vb.Store(path).rows("SELECT count(later) FROM _runs") == [(0,)]
    assert "up to date, in format 9000" in cli("store", "upgrade", "--store", path).stdout


def test_a_migration_that_fails_changes_nothing(tmp_path, next_revision, monkeypatch):
    path, _ = filled.unpack(revisions.known()[-1], tmp_path)
    rows = contents(path)
    next_revision("DELETE FROM _scores", "ALTER TABLE _runs ADD COLUMN later INTEGER", "SELECT error('midway')")
    result = cli("store", "upgrade", "--store", path)
    assert result.exit_code == 1 and "stays in format" in result.stderr
    monkeypatch.undo()
    assert contents(path) == rows and not vb.Store(path).rows("FROM duckdb_columns() WHERE column_name = 'later'")


def _newer(path):
    shutil.move(filled.unpack(revisions.known()[-1], path.parent)[0], path)
    with duckdb.connect(path) as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'; UPDATE _volbench SET migrated_by = '7.0'")


def _foreign(path):
    with duckdb.connect(path) as connection:
        connection.execute("CREATE TABLE alembic_version AS SELECT '0001' AS version_num")


def _sqlite(path):
    connection = sqlite3.connect(path)
    connection.executescript("CREATE TABLE t (a)")
    connection.close()


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("s.duckdb", _newer, "newer format 9999, from volbench 7.0"),
        ("s.duckdb", _foreign, "not a volbench store"),
        ("s.duckdb", _sqlite, "not a volbench store"),
        ("s.duckdb", lambda path: path.touch(), "not a volbench store"),
        ("s.duckdb", lambda path: path.write_text(5000 * "words "), "not a volbench store"),
        ("s.csv", lambda path: path.write_text("a,b\n1,2\n"), "not a volbench store"),
    ],
)
def test_other_files_are_refused_untouched(name, make, message, tmp_path):
    make(path := tmp_path / name)
    before = path.read_bytes()
    commands = [("sql", "SELECT 1"), ("list",), *(("store", verb) for verb in ("status", "upgrade", "verify"))]
    for command in (*commands, ("store", "delete", "data")):
        result = cli(*command, "--store", path)
        assert result.exit_code == 2 and message in result.stderr, command
    with pytest.raises(vb.InputError, match=message):
        backtest(store=path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "not a volbench store"), ("no/s.duckdb", "cannot create"), ("s.csv", "no name for a store")],
)
def test_a_place_that_cannot_hold_a_store(name, message, tmp_path):
    with pytest.raises(vb.InputError, match=message):
        backtest(store=tmp_path / name)
    assert list(tmp_path.iterdir()) == []
