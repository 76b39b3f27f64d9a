"""Inputs in the store: reused, extended, revised, and part of the identity of only what reads them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import sqrtm

import volbench as vb
from tests import realized_data
from tests.campaign.helpers import assert_same, cli, empty_store
from tests.inputs.market import READERS, REALIZED, RETURNS, SERIES, backtest, covariances, matrices
from tests.inputs.readers import SmoothedRealized
from volbench.campaign.spec.second_inputs import read_inputs
from volbench.data.dataset import read_dataset
from volbench.host import Registry
from volbench.store.care.delete import delete, prune
from volbench.store.care.verify import verify
from volbench.store.store import writing

EVERYTHING = {
    "models": [
        "smoothed-realized",
        "ccc:margins=yesterday",
    ],
    "portfolios": ["equal", "calm"],
    "proxy": "rc",
    "evaluators": ["qlike", "tick"],
}


def revised(row=110, factor=1.5):
    changed = REALIZED.copy()
    changed[row] *= factor
    return {"rc": covariances(changed), "x": SERIES}


def run_ids(result):
    return dict(result.store.rows("SELECT model, run_id FROM campaign_runs WHERE campaign = ?", [result.campaign]))


def test_extended_day_by_day_equals_fresh_and_tomorrow_is_the_next_row(store):
    issued = None
    for rows in (119, 120, 121):
        result = backtest(rows=rows, store=store, **EVERYTHING)
        if issued is not None:
            last = result.risk[result.risk["date"] == RETURNS.index[rows - 1]]
            pairs = last.merge(issued, on=["model", "portfolio"])
            assert len(pairs) == 4 and np.allclose(pairs["var_x"], pairs["var_y"])
            assert result._summary.fitted == 2 * (rows == 121)
        issued = vb.forecast("c", store=store, plugins=[READERS], jobs=1).outlook if rows < 121 else None
    assert_same(result, backtest(rows=121, **EVERYTHING))
    assert result.store.rows("SELECT count(DISTINCT input_id), count(*) FROM inputs") == [(2, 121 * 7)]


def test_a_cluster_gets_the_inputs_and_a_class_that_reads_them():
    distributed = pytest.importorskip("distributed")

    class Quick(SmoothedRealized):
        name = "quick"

        def filter(self, fit, residuals, *, realized):
            return np.concatenate([fit.state["first"][None], realized])

    options = EVERYTHING | {"rows": 100, "models": [Quick, "ccc:margins=yesterday"], "strict": True}
    local = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        there = backtest(jobs=None, scheduler=cluster.scheduler_address, **options)
    assert_same(there, backtest(**options))


def test_only_the_runs_that_read_an_input_depend_on_it(store):
    models = ["sample", "scaled", "smoothed-realized"]
    plain = run_ids(backtest(["sample"], inputs=None))
    before = run_ids(backtest(models, store=store))
    with pytest.raises(vb.DoubtError, match=r"revision:rc:2020-06-09.* was revised"):
        backtest(models, store=store, inputs=revised())
    result = backtest(models, store=store, inputs=revised(), restate=True)
    assert [run_ids(result)[model] == before[model] for model in models] == [True, True, False]
    assert before["sample"] == plain["sample"] and result._summary.fitted == 1
    assert_same(result, backtest(models, inputs=revised()))
    assert result.store.rows("SELECT asset, kind FROM data_events") == [("rc", "restated")]
    shown = "SELECT DISTINCT campaigns FROM inputs WHERE input = 'rc' ORDER BY ALL"
    assert result.store.rows(shown) == [([],), (["c"],)]
    prune(result.store)
    assert result.store.rows(shown) == [(["c"],)] and verify(result.store) == []
    delete(result.store, "c")
    assert result.store.rows("SELECT count(*) FROM _input_values") == [(0,)]


def test_rules_and_the_proxy_follow_a_revised_input_though_no_model_reads_it(store):
    options = {"models": ["sample"], "portfolios": ["calm"], "proxy": "rc", "revisions": "refit"}
    backtest(rows=130, store=store, **options)
    result = backtest(store=store, inputs=revised(), **options)
    assert result._summary.fitted == 0
    assert_same(result, backtest(inputs=revised(), **options))


def test_fits_are_shared_between_runs_on_one_input_and_not_across_versions(store):
    assert backtest(["scaled", "scaled:shocks=t"], store=store)._summary.fitted == 4
    other = {"x": 2 * SERIES}
    result = backtest(["scaled:shocks=empirical"], store=store, inputs=other, name="other")
    assert result._summary.fitted == 4
    assert_same(result, backtest(["scaled:shocks=empirical"], inputs=other, name="other"))


def test_with_keep_the_stored_values_stand_and_a_file_may_hold_only_the_latest_days(store):
    backtest(rows=130, store=store, revisions="keep")
    long = revised(row=128)["rc"]["path"]
    latest = {"rc": {"path": long[long["date"] >= RETURNS.index[125]], "kind": "covariance"}, "x": SERIES[125:]}
    result = backtest(data=RETURNS[125:], store=store, inputs=latest, revisions="keep")
    assert_same(result, backtest())
    assert result.store.rows("SELECT asset, kind FROM data_events") == [("rc", "revised")]


def test_each_dataset_has_its_own_input_even_if_the_returns_are_the_same(store):
    inputs = {"x": [{"path": SERIES, "data": "one"}, {"path": 2 * SERIES, "data": "two"}]}
    result = backtest(["scaled"], data={"one": RETURNS, "two": RETURNS}, inputs=inputs, store=store)
    sigmas = result.risk.pivot(index="date", columns="dataset", values="sigma")
    np.testing.assert_allclose(sigmas["two"] ** 2, 2 * sigmas["one"] ** 2)
    outlook = vb.forecast("c", store=store, plugins=[READERS], jobs=1).outlook.set_index("dataset")["sigma"]
    assert outlook["two"] ** 2 == pytest.approx(2 * outlook["one"] ** 2)


def test_the_view_has_the_values_and_verify_notices_a_change(store):
    kept = backtest(store=store).store
    values = kept.sql("SELECT value FROM inputs WHERE series = 'C,A' AND asset_j = 'A' ORDER BY date")["value"]
    np.testing.assert_allclose(values, REALIZED[:, 2, 0])
    with writing(kept) as connection:
        connection.execute("UPDATE _input_values SET value = 0 WHERE i = 2 AND j = 1")
    assert "no longer has the values" in verify(kept)[0]


def test_the_proxy_is_rotated_to_the_earlier_returns_and_ranks_the_models():
    def rotated(row, stop):
        returns = RETURNS.to_numpy()[:stop]
        rotation = sqrtm(returns.T @ returns) @ np.linalg.inv(sqrtm(REALIZED[:stop].sum(axis=0)))
        return rotation @ REALIZED[row] @ rotation.T

    models = ["smoothed-realized", "sample", "ewma"]
    result = backtest(models, proxy="rc", evaluators=["qlike", "mcs"], horizons=[20], paths=100)
    losses = result.losses.query("model == 'sample'").pivot(index="date", columns="evaluator", values="value")
    proxy, forecast = rotated(100, 96), matrices(result, "sample")[40]
    expected = np.linalg.slogdet(forecast)[1] + np.trace(np.linalg.solve(forecast, proxy))
    assert losses["proxy-qlike"].iloc[40] == pytest.approx(expected)
    assert losses["proxy-frobenius"].iloc[40] == pytest.approx(np.sum((proxy - forecast) ** 2))
    board = vb.report.leaderboard(result.store, by="proxy-qlike")
    assert board["model"].iloc[0] == "smoothed-realized" and board["in_set"].notna().all()
    period = result.horizon_losses.query("model == 'sample' and evaluator == 'proxy-frobenius'")["value"].iloc[2]
    summed = sum(
        rotated(row, stop) for row, stop in zip(range(100, 120), [96] * 4 + [104] * 8 + [112] * 8, strict=True)
    )
    assert period == pytest.approx(np.sum((summed - 20 * forecast) ** 2))
    shown = result.leaderboard
    del result  # Its temporary store then serves again.
    pd.testing.assert_frame_equal(shown, backtest(models, evaluators=["qlike", "mcs"]).leaderboard)


def test_the_command_line_takes_inputs_as_flags_and_from_a_campaign_file(tmp_path, monkeypatch):
    store = empty_store(tmp_path / "s.duckdb")
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("returns.csv")
    covariances()["path"].to_csv("rc, daily.csv", index=False)
    given = ["-m", "smoothed-realized", "--plugin", READERS, "--input", "rc=rc, daily.csv,kind=covariance"]
    assert "Tomorrow's covariance" in cli("fit", "returns.csv", *given).stdout
    ran = cli("run", "returns.csv", *given, "--window", 100, "--proxy-input", "rc", "--store", store, "-j", 1)
    assert ran.exit_code == 0 and "proxy QLIKE" in ran.stdout
    assert "would replace it" in cli("fit", "returns.csv", *given, "--output", "rc, daily.csv").stderr
    assert "give a name and a file" in cli("fit", "returns.csv", "-m", "ewma", "--input", "rc.csv").stderr
    text = """
        data = { path = "returns.csv" }
        inputs.rc = { path = "elsewhere.csv", kind = "covariance" }
        backtest.window = 100
        models = [{ name = "smoothed-realized" }]
        """
    (tmp_path / "c.toml").write_text(text)
    shown = cli("forecast", "c.toml", "--plugin", READERS, "--input", "rc=rc, daily.csv", "--store", store, "-j", 1)
    assert shown.exit_code == 0 and vb.Store(store).rows("SELECT count(*) FROM runs") == [(1,)]


def test_a_file_of_bars_is_its_own_input_for_a_plugin_that_names_them(tmp_path, store):
    class Range(vb.Margin):
        name = "range"
        bars: vb.Input = "bars"

        def fit(self, series, start=None):
            return vb.Fit({})

        def filter(self, fit, series, *, bars):
            return np.r_[1.0, (bars[:, 1] - bars[:, 2]) ** 2]

    bars = realized_data.long_bars(realized_data.intraday_prices(days=101))
    bars.to_csv(tmp_path / "bars.csv", index=False)
    options = {"window": 60, "evaluators": ["qlike"], "jobs": 1, "store": store}
    assert vb.backtest(tmp_path / "bars.csv", "sample", **options | {"store": None}).store.rows("FROM inputs") == []
    result = vb.backtest(tmp_path / "bars.csv", {"name": "ccc", "margins": Range, "label": "range"}, **options)
    own = bars[bars["asset"] == "B"]
    np.testing.assert_allclose(matrices(result, "range")[:, 1, 1], (100 * np.log(own["high"] / own["low"]))[60:-1] ** 2)
    assert result.store.rows("SELECT count(*) FROM inputs WHERE series = 'B,high'") == [(100,)]


def test_a_model_that_needs_the_bars_gets_them_in_a_stored_campaign_and_with_their_doubts():
    bars = realized_data.long_bars(realized_data.intraday_prices(days=101))
    dataset, registry = read_dataset(bars, kind="prices"), Registry([])
    doubted = read_dataset(bars.assign(high=bars["high"].mask(bars.index == 50, 500)), kind="prices")

    def offered(model, data, stored):
        found = read_inputs([], data, Path(), [registry.build(vb.Model, model)], registry, stored)
        return {name: [doubt.kind for doubt in own.doubts] for name, own in found.items()}

    assert offered("combine", dataset, None) == offered("dcc:margins=har", dataset, ()) == {"bars": []}
    assert offered("combine", dataset, ()) == offered("combine", doubted, None) == {}
    assert offered("dcc:margins=har", doubted, None) == {"bars": ["spike"]}
