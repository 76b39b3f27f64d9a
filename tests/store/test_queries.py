"""A query reads the store and does nothing else."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest

import volbench as vb
from tests.store import filled
from volbench.store.file import revisions
from volbench.store.store import temporary


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return vb.Store(filled.unpack(revisions.known()[-1], tmp_path)[0])


CHANGES = [
    "DELETE FROM _scores",
    "DROP VIEW scores",
    "CREATE TABLE t AS SELECT 1",
    "SELECT 1; DELETE FROM _scores",
    "COMMIT; UPDATE _volbench SET last_no = 5",
    "EXPLAIN ANALYZE UPDATE _volbench SET last_no = 5",
    "COPY runs TO 'out.csv'",
    "EXPLAIN ANALYZE COPY runs TO 'out.csv'",
    "EXPORT DATABASE 'out'",
    "ATTACH 'other.duckdb'",
    "SET enable_external_access = true",
    "PRAGMA profiling_output = 'out.json'",
    "FROM read_blob('*')",
    "",
]


def test_no_statement_changes_the_store_or_writes_a_file(store, tmp_path):
    before, memory = store.path.read_bytes(), temporary()
    for query in CHANGES:
        for target in (store, memory):
            with pytest.raises(vb.InputError):
                target.sql(query)
    assert store.path.read_bytes() == before and list(tmp_path.iterdir()) == [store.path]
    assert memory.rows("SELECT last_no FROM _volbench") == [(0,)]


@pytest.mark.parametrize(
    "query",
    [
        "EXPLAIN ANALYZE COPY (SELECT 1) TO '{}' (FORMAT csv, USE_TMP_FILE false)",
        "EXPLAIN (ANALYZE) COPY (SELECT 1) TO '{}.wal' (FORMAT csv)",
        "/* EXPLAIN */ explain analyse explain analyze COPY (SELECT 1) TO '{}' (FORMAT csv)",
    ],
)
def test_the_stores_own_file_is_no_target_either(query, store, tmp_path):
    before = store.path.read_bytes()
    with pytest.raises(vb.InputError):
        store.sql(query.format(store.path))
    assert store.path.read_bytes() == before and list(tmp_path.iterdir()) == [store.path]


def test_queries_of_every_kind_answer(store):
    assert store.sql("SELECT count(*) AS n FROM runs WHERE model = ?", ["kept"]).n[0] == 1
    assert store.rows("SELECT $x + 1; -- done", {"x": 1}) == [(2,)]
    models = sorted(model for (model,) in store.rows("SELECT DISTINCT model FROM scores"))
    assert "kept:shocks=t" in models
    assert list(store.sql("PIVOT (SELECT model, value FROM scores) ON model USING max(value)")) == models
    assert "hit" in set(store.sql("DESCRIBE risk").column_name)
    assert store.rows("EXPLAIN ANALYZE SELECT * FROM runs") and store.rows("SUMMARIZE fits")


def test_a_mistake_is_an_input_error(store):
    with pytest.raises(vb.InputError, match="leaderboard"):
        store.sql("FROM leaderbord")
    with pytest.raises(vb.InputError, match="no store at"):
        vb.Store("absent.duckdb").sql("SELECT 1")


def test_a_result_is_streamed(store):
    with store.stream("FROM range(1_000_000_000_000)") as reader:
        assert reader.read_next_batch()["range"][0].as_py() == 0
    late = "SELECT CASE WHEN range = 3_000_000 THEN error('late') ELSE range END FROM range(4_000_000)"
    with pytest.raises(vb.InputError, match=r"Error: late$|lost its message"), store.stream(late) as reader:
        reader.read_all()


def test_threads_share_a_store_and_a_foreign_connection_is_named(store):
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(store.rows, 3 * ["SELECT count(*) FROM runs WHERE model = 'kept'"])) == 3 * [[(1,)]]
    with duckdb.connect(store.path), pytest.raises(vb.InputError, match="open elsewhere in this Python process"):
        store.sql("SELECT 1")


def test_reading_loads_neither_the_engine_nor_sqlalchemy(store):
    code = """if 1:
        import sys
        from volbench.cli import main
        for command in (["sql", "FROM leaderboard"], ["list"], ["store", "status"]):
            main([*command, "--store", sys.argv[1]], standalone_mode=False)
        sys.exit(", ".join({"numba", "sqlalchemy", "alembic"} & set(sys.modules)) or 0)"""
    done = subprocess.run([sys.executable, "-c", code, store.path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
