"""`verify` misses no lost or doubled row, and `delete` takes only what is the campaign's own."""

import pandas as pd
import pytest

import volbench as vb
from tests.campaign.helpers import backtest, contents, returns
from volbench.store.care.delete import delete
from volbench.store.care.verify import verify
from volbench.store.file import tables
from volbench.store.store import temporary, writing

TABLES = [table.name for table in tables.CONTENT]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    options = {"portfolios": ["min-variance"], "horizons": [50], "paths": 100, "store": temporary()}
    late = returns(100)
    late.iloc[:5, 0] = None
    backtest(returns(100), name="inputs", inputs={"x": returns(100) ** 2}, evaluators=["tick"], store=options["store"])
    backtest(
        late, ["toy", "sample"], name="ragged", missing="ragged", evaluators=["performance"], store=options["store"]
    )
    pd.DataFrame({"A": [1.0, 50.0]}, late.index[[10, 70]]).to_csv(book := tmp_path_factory.mktemp("care") / "book.csv")
    money = {"portfolios": {"book": f"positions:path={book}"}, "returns": "simple", "unit": "percent"}
    vb.stress(backtest(returns(100), name="desk", accept="exposure", store=options["store"], **money), worst=1)
    vb.study(returns(100), "ewma", samples=2, days=50, tests=False, kind="returns", jobs=1, store=options["store"])
    with pytest.warns(RuntimeWarning):
        result = backtest(returns(100), ["toy", "structural", "peeker"], **options)
    return vb.forecast(result, horizons=[1], jobs=1).store


@pytest.fixture
def damaged(whole):
    """The problems found after a statement, which is then undone."""

    def problems(table, statement):
        with writing(whole) as connection:
            connection.execute(f"CREATE OR REPLACE TABLE spare AS FROM {table}; {statement}")
            try:
                return verify(whole)
            finally:
                connection.execute(f"DELETE FROM {table}; INSERT INTO {table} FROM spare")

    return problems


def test_a_whole_store_passes(whole):
    assert verify(whole) == []


@pytest.mark.parametrize("table", TABLES)
def test_a_row_removed_from_any_table_is_found(table, damaged):
    assert damaged(table, f"DELETE FROM {table} WHERE rowid = (SELECT min(rowid) FROM {table})")


@pytest.mark.parametrize("table", ["_datasets", "_runs", "_fits", "_covariances", "_losses", "_scores", "_executions"])
def test_a_row_stored_twice_is_found(table, damaged):
    assert damaged(table, f"INSERT INTO {table} FROM {table} LIMIT 1")


def test_a_message_names_the_run_and_the_loss(damaged):
    (problem,) = damaged("_transmission", "DELETE FROM _transmission WHERE fit_no = 2 AND i = 0")
    assert "(structural), refit 2 has 60 rows of transmission, not 90" in problem
    (problem,) = damaged(
        "_returns", "UPDATE _returns SET value = value + 1e-9 WHERE dataset_no = (SELECT max(dataset_no) FROM _returns)"
    )
    assert "no longer has the returns it was saved with" in problem


def test_a_dropped_view_is_found():
    with writing(store := temporary()) as connection:
        connection.execute("DROP VIEW risk")
    assert verify(store) == ["the table or view risk is missing or was altered"]


def test_a_dropped_macro_is_found():
    with writing(store := temporary()) as connection:
        connection.execute("DROP MACRO TABLE head_to_head")
    assert verify(store) == ["the macro head_to_head is missing"]


def test_delete_keeps_what_another_campaign_uses():
    store = backtest(name="kept").store
    before = contents(store)
    backtest({"data": returns(), "other": returns(seed=1)}, ["toy", "structural"], name="gone", store=store)
    assert delete(store, "gone") == {"runs": 3, "shared": 1, "datasets": 1}
    assert contents(store) == before and verify(store) == []
    with pytest.raises(vb.InputError, match="Did you mean 'kept'"):
        delete(store, "kep")
    delete(store, "kept")
    assert {store.rows(f"SELECT count(*) FROM {table}")[0][0] for table in TABLES} == {0}


def test_a_campaign_deleted_while_it_runs_stops_and_leaves_no_rows():
    store = temporary()

    class Vandal(vb.Evaluator):
        name = "vandal"

        def evaluate_covariance(self, case):
            delete(store, "c")
            return ()

    with pytest.raises(vb.VolbenchError, match="deleted from the store while it ran"):
        backtest(store=store, evaluators=[Vandal])
    assert store.rows("FROM runs") == [] and verify(store) == []
