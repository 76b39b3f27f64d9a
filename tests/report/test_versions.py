"""The versions of a model: in the views, in `compare --versions`, and under `store prune`."""

import io
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import OLS

import volbench as vb
from tests.report.stores import SCRIPT, TRUTH, invoke, returns
from volbench.store.care.verify import verify

PLUGIN = """
import numpy as np
import volbench as vb

class Mine(vb.Model):
    name = "mine"
    scale: float = 1.0

    def fit(self, residuals, start=None):
        return vb.Fit({{}})

    def filter(self, fit, residuals):
        return np.repeat(self.scale * {factor} * np.array({truth})[None], len(residuals) + 1, axis=0)

@vb.hookimpl
def volbench_models():
    return [Mine]
"""
SETTINGS = {"window": 100, "refit_every": 500, "mean": "zero", "kind": "returns", "jobs": 1, "levels": [0.05]}
SETTINGS |= {"evaluators": ["qlike", "tick", "mcs"], "name": "race"}
DATA = returns(400)


def run(store, models, factor=1, data=DATA, **settings):
    (plugin := store.with_name("mine.py")).write_text(PLUGIN.format(factor=factor, truth=TRUTH.tolist()))
    return vb.backtest(data, models, plugins=[plugin], store=store, **SETTINGS | settings)


def qlike(factor, data=DATA[100:]):
    covariance = factor * TRUTH
    return np.linalg.slogdet(covariance)[1] + (data @ np.linalg.inv(covariance) * data.to_numpy()).sum(axis=1)


@pytest.fixture(scope="module")
def edited(tmp_path_factory):
    """Three times too large, then right by its code, then twice too large by an option."""
    store = tmp_path_factory.mktemp("versions") / "s.duckdb"
    run(store, ["mine", "sample"], 3, DATA[:-10])
    run(store, ["mine", "sample"], 3)
    run(store, ["mine", "sample"], 1)
    run(store, ["mine:scale=2.0", "sample"], 1)
    return store


@pytest.fixture
def store(edited, tmp_path):
    return shutil.copy(edited, tmp_path / "s.duckdb")


def test_the_views_keep_each_version_and_show_the_current_one_as_before(edited):
    store = vb.Store(edited)
    assert store.rows("SELECT model, version, current, changed, label, n_days FROM versions ORDER BY ALL") == [
        ("mine:scale=2.0", 1, False, None, "mine", 300),
        ("mine:scale=2.0", 2, False, "code", "mine", 300),
        ("mine:scale=2.0", 3, True, "options", "mine:scale=2.0", 300),
        ("sample", 1, True, None, "sample", 300),
    ]
    for view, history in (("losses", "loss_history"), ("risk", "risk_history")):
        now = store.sql(f"SELECT * EXCLUDE (version, current) FROM {history} WHERE current ORDER BY ALL")
        pd.testing.assert_frame_equal(now, store.sql(f"FROM {view} ORDER BY ALL"))
    query = "SELECT value FROM loss_history WHERE model LIKE 'mine%' AND evaluator = 'qlike' ORDER BY version, date"
    np.testing.assert_allclose(store.sql(query)["value"], np.concatenate([qlike(3), qlike(1), qlike(2)]))
    assert verify(store) == []


def test_versions_are_ranked_and_tested_against_the_one_before(edited):
    table = vb.report.versions(edited, by="qlike")
    assert list(table["rank"]) == [3, 1, 2] and list(table["in_set"]) == [False, True, False]
    assert list(table["changes"].fillna("")) == ["", "", "scale 1.0 to 2.0"]
    np.testing.assert_allclose(table["loss"], [qlike(factor).mean() for factor in (3, 1, 2)])
    for row, gains in ((1, qlike(3) - qlike(1)), (2, qlike(1) - qlike(2))):
        fit = OLS(gains.to_numpy(), np.ones(300)).fit(cov_type="HAC", cov_kwds={"maxlags": 6}, use_t=True)
        found = table.loc[row, ["gain", "gain_low", "gain_high", "p_value"]]
        np.testing.assert_allclose(found.astype(float), [*fit.params, *fit.conf_int(0.1)[0], *fit.pvalues])
    rivalled = vb.report.versions(edited, by="qlike", against="sample", end="2015")
    rival = vb.report.leaderboard(edited, by="qlike", end="2015").set_index("model")["loss"]["sample"]
    np.testing.assert_allclose(rivalled["gain"], [rival - qlike(factor)[:"2015"].mean() for factor in (3, 1, 2)])


def test_the_command_says_which_edit_helped_in_every_format(edited, tmp_path):
    command = ("compare", "--versions", "--store", edited)
    said = (
        "version 2 (code) helped; version 3 (options) hurt. The lowest is that of version 2, which is not the current"
    )
    text = invoke(*command).stdout
    assert said in " ".join(text.split()) and "by tick loss" in text and "sample" not in text
    for format, sign in (("latex", r"\toprule"), ("markdown", "| version"), ("json", '"changed": "code"')):
        result = invoke(*command, "--format", format)
        assert sign in result.stdout and said in result.stderr
    expected = vb.report.versions(edited)["loss"]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(invoke(*command, "--format", "csv").stdout))["loss"], expected)
    for name, read in (("v.parquet", pd.read_parquet), ("v.xlsx", partial(pd.read_excel, engine="openpyxl"))):
        invoke(*command, "-o", tmp_path / name)
        np.testing.assert_allclose(read(tmp_path / name)["loss"], expected)
    assert invoke(*command, "--model", "mine").stdout == text
    assert "no two versions" in invoke(*command, "--model", "sample").stdout
    for flags in (("--model", "other"), ("--table", "split"), ("--horizon", 5)):
        assert invoke(*command, *flags).exit_code == 2


def test_an_edit_that_is_undone_is_the_old_version_again(store):
    assert run(store, ["mine", "sample"], 1)._summary.fitted == 0
    query = "SELECT model, list(current ORDER BY version) FROM versions WHERE plugin = 'mine' GROUP BY model"
    assert vb.Store(store).rows(query) == [("mine", [False, True, False])]


def test_models_that_stood_side_by_side_are_no_versions_of_each_other(tmp_path):
    run(store := tmp_path / "s.duckdb", ["mine", "mine:scale=2.0", {"name": "sample", "label": SCRIPT}])
    run(store, ["mine", {"name": "sample", "label": SCRIPT}])
    assert "No model has an earlier version" in invoke("compare", "--versions", "--store", store).stdout
    run(store, ["mine", "mine:scale=3.0", {"name": "ewma", "label": SCRIPT}])
    found = vb.Store(store).rows("SELECT model, label, changed FROM versions WHERE version = 2 ORDER BY ALL")
    assert found == [(SCRIPT, SCRIPT, "options, code"), ("mine:scale=3.0", "mine:scale=3.0", "options")]


def test_versions_are_ranked_only_where_their_returns_and_portfolios_agree(tmp_path):
    store, revised = tmp_path / "s.duckdb", DATA.copy()
    revised.iloc[200, 0] += 1
    run(store, ["mine"], data=DATA.set_axis(["X", "Y", "Z"], axis=1), portfolios={"p": "equal"})
    run(store, ["mine"], 2, portfolios={"p": [1, 0, 0]})
    run(store, ["mine"], 2, revised, portfolios={"p": "equal"}, window=150, restate=True)
    table = vb.report.versions(store)
    assert list(table["changed"][1:3]) == ["code, data", "settings, data"]
    assert list(table["note"].fillna("")[:3]) == ["its data has other assets", "", ""]
    assert table["note"][4] == "portfolio p was another then" and table["days"][2] == 249
    np.testing.assert_allclose(table["loss"][1:3], qlike(2, DATA[150:].drop(DATA.index[200])).mean())
    assert "revised: 1 day" in " ".join(invoke("compare", "--versions", "--store", store).stdout.split())


def test_prune_names_the_history_that_it_gives_up(store):
    line = "race on data: 2 versions of mine:scale=2.0"
    assert line in invoke("store", "prune", "--dry-run", "--store", store).stdout
    refused = invoke("store", "prune", "--store", store)
    assert refused.exit_code == 2 and line in refused.stderr and len(vb.report.versions(store, by="qlike")) == 3
    assert line in invoke("store", "prune", "--yes", "--store", store).stdout
    kept = vb.Store(store)
    assert kept.rows("SELECT DISTINCT version, current FROM loss_history") == [(1, True)] and verify(kept) == []
    assert len(kept.rows("FROM head_to_head('race', 'sample', 'mine:scale=2.0')")) == 2
