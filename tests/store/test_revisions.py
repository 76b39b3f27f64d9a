"""A store of any release opens, whole, in every later one. Anything else is refused and left as it is."""

import lzma
import shutil
import sqlite3
from contextlib import chdir
from unittest.mock import Mock

import duckdb
import pandas as pd
import pytest

import volbench as vb
from tests.campaign.helpers import TOYS, backtest, campaign_file, cli, contents
from tests.store import filled, issued
from volbench.store.care.verify import verify
from volbench.store.file import revisions, tables
from volbench.store.records import runs
from volbench.store.store import temporary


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
    # Both runs add a window. Before format 0007 the t law had another revision, so that run is new, with four.
    assert filled.fill(path, 30)._summary.fitted == (5 if revision < "0007" else 2)
    runs = len(shown["runs"]["rows"]) + (revision < "0007")
    assert store.rows("SELECT count(*) FROM runs") == [(runs,)] and verify(store) == []


def released(version, folder):
    (path := folder / "old.duckdb").write_bytes(lzma.decompress((issued.FOLDER / f"{version}.duckdb.xz").read_bytes()))
    return vb.Store(path)


@pytest.mark.parametrize("version", sorted(path.name.removesuffix(".duckdb.xz") for path in issued.FOLDER.iterdir()))
def test_the_store_of_each_release_is_forecast_reported_and_extended(version, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(runs, "stand_for", revised := Mock(wraps=runs.stand_for))
    store, query = (
        released(version, tmp_path),
        "SELECT model, var, es FROM outlook WHERE campaign = 'old' AND latest ORDER BY ALL",
    )
    then, shown = store.rows(query), store.rows("FROM risk ORDER BY ALL")
    models = [
        model for (model,) in store.rows("SELECT model FROM campaign_runs WHERE campaign = 'old' ORDER BY position")
    ]
    outlook = vb.forecast("old", store=store, jobs=1, strict=True).outlook
    assert list(outlook["model"]) == models and store.rows("FROM risk ORDER BY ALL") == shown
    assert store.rows(query) == then or (version == "0.1.0" and not then)
    assert "Run the campaign again to refit" in caplog.text
    if version not in ("0.1.0", "0.2.0"):
        assert {call.args[1].run.label for call in revised.call_args_list} == {"sample"}
    assert "qfdcc" in vb.report.write_html(store, tmp_path / "r.html", "old").read_text()

    sample = store.sql("SELECT date, asset, value FROM returns WHERE dataset = 'data'").pivot(
        index="date", columns="asset", values="value"
    )
    sample.loc[sample.index[-1] + pd.offsets.BDay()] = 0.5
    longer = vb.backtest(sample, ["dcc", "qfdcc"], name="old", store=store, **issued.OPTIONS)
    expected = outlook.set_index("model")["var"][["dcc", "qfdcc"]]
    assert list(longer.risk.groupby("model")["var"].last()) == pytest.approx(list(expected), rel=0.01)
    assert verify(store) == []


def test_a_book_stored_on_log_returns_goes_on_from_a_short_file_and_a_snapshot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store, today = released("0.3.0", tmp_path), f"{issued.PRICES.index[-1]:%Y-%m-%d},500000,0\n"
    before = vb.forecast(issued.desk(issued.PRICES[:-1], issued.BOOK), store="fresh.duckdb", jobs=1).outlook
    assert vb.forecast("desk", store=store, jobs=1).outlook["var"].item() == pytest.approx(before["var"].item())

    vb.forecast(issued.desk(issued.PRICES, issued.BOOK + today), store="fresh.duckdb", jobs=1)
    vb.forecast(issued.desk(issued.PRICES[-5:], "date,SP500,WTI\n" + today), store=store, jobs=1)
    query = "SELECT date, realized, var FROM risk WHERE campaign = 'desk' ORDER BY date"
    pd.testing.assert_frame_equal(store.sql(query), vb.Store("fresh.duckdb").sql(query))
    assert verify(store) == []


def test_a_model_given_in_python_does_not_hold_up_the_others(tmp_path, caplog):
    from sklearn.covariance import LedoitWolf

    result = backtest(models=["ewma", LedoitWolf(), "toy"], store=tmp_path / "s.duckdb")
    shown = cli("forecast", "c", "--store", result.store.path, "-j", 1)
    assert (
        shown.exit_code == 1
        and "toy has no forecast" in shown.stderr
        and "LedoitWolf was given in Python" in shown.stderr
    )
    assert result.store.rows("SELECT DISTINCT model FROM outlook") == [("ewma",)]
    assert cli("forecast", "c", "--store", result.store.path, "-j", 1, "--plugin", TOYS).exit_code == 0


def test_a_store_holds_no_absolute_path_and_can_be_moved(tmp_path):
    (home := tmp_path / "owners-name").mkdir()
    file = campaign_file(home, extra='[portfolios]\nequal = "equal"')
    assert cli("run", file, "--store", home / "s.duckdb", "-j", 1).exit_code == 0
    flags = ["-m", "toy", "--plugin", home / "toys.py", "--window", 60, "--evaluator", "tick", "-j", 1]
    with chdir(home):
        assert cli("run", home / "returns.csv", *flags, "--store", "s.duckdb").exit_code == 0
    moved = home.rename(tmp_path / "passed-on")
    store = vb.Store(moved / "s.duckdb")
    assert not [table.name for table in tables.CONTENT if "owners-name" in str(store.rows(f"FROM {table.name}"))]
    assert cli("list", "--store", store.path, "-o", moved / "returns.csv").exit_code == 2


def test_after_an_upgrade_a_plugin_that_has_changed_gives_no_forecast(tmp_path, monkeypatch):
    filled.fill(path := tmp_path / "s.duckdb", 24, name="kept")
    monkeypatch.setattr("volbench.campaign.schedule.stored.__version__", "99")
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


@pytest.mark.parametrize("mode", [0o600, 0o660])
def test_a_backup_has_the_stores_permissions(mode, tmp_path, next_revision):
    path, _ = filled.unpack(revisions.known()[-1], tmp_path)
    path.chmod(mode)
    next_revision("ALTER TABLE _runs ADD COLUMN later INTEGER")
    assert cli("store", "upgrade", "--store", path).exit_code == 0
    assert [backup.stat().st_mode for backup in tmp_path.glob("*.bak")] == [path.stat().st_mode]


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
