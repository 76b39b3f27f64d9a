"""What a campaign stores, against the engine called directly and against hand calculation."""

import gc
import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import volbench as vb
from tests.campaign.helpers import TOYS, backtest, campaign_file, returns
from volbench.engine.fitting.refit import run_windows
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.settings import Backtest
from volbench.host import Registry
from volbench.store.care.verify import verify
from volbench.store.store import temporary

PORTFOLIOS = {"long-short": {"B": 1.5, "C": -0.5}, "minvar": "min-variance"}


@pytest.fixture(scope="module")
def result():
    models = ["toy", {"name": "structural", "label": "<s>'=1"}, "toy:decay=0.8,shocks=t"]
    return backtest(returns(203), models, portfolios=PORTFOLIOS, levels=[0.05, 0.01])


@pytest.fixture(scope="module")
def direct():
    job = make_run(
        History.from_frame(returns(203)),
        Registry([TOYS]).build(vb.Model, "toy"),
        Backtest(window=60, refit_every=10),
        "",
    )
    return list(run_windows(job, job.windows()))


def test_forecasts_are_the_engines_with_each_pair_once(result, direct):
    stored = result.forecasts.query("model == 'toy'")
    expected = np.concatenate([step.forecasts.covariances for step in direct])
    i, j = np.triu_indices(3)
    assert np.array_equal(stored.covariance.to_numpy().reshape(143, 6), expected[:, i, j])
    assert list(stored.asset_i[:6] + stored.asset_j[:6]) == ["BB", "BA", "BC", "AA", "AC", "CC"]
    spread = np.sqrt(np.einsum("tii->ti", expected))
    assert np.allclose(stored.correlation, (expected[:, i, j] / spread[:, i] / spread[:, j]).ravel(), rtol=1e-14)
    dates = returns(203).index
    assert list(stored.date[::6]) == list(dates[60:])
    assert list(stored.origin[::6]) == list(dates[59:-1])


def test_fits_and_parameters_are_the_engines(result, direct):
    fits = result.fits.query("model == 'toy'")
    for column in ("loglik", "n_params", "n_moments", "iterations"):
        assert list(fits[column]) == pytest.approx([getattr(step.refit, column) for step in direct], rel=1e-14)
    whole = vb.fit(returns()[:60], "toy", plugins=TOYS, kind="returns")
    assert (fits.aic.iloc[0], fits.bic.iloc[0]) == pytest.approx((whole.aic, whole.bic), rel=1e-14)
    assert (fits.train_start.iloc[1], fits.train_end.iloc[1]) == tuple(returns().index[[10, 69]])
    last = result.parameters.query("model == 'toy' and fit_no == 14").set_index("name").value
    assert last["target[B,C]"] == direct[-1].refit.fit.params["target"][0, 2]
    assert result.fits.query("model == 'toy:decay=0.8,shocks=t'").nu.gt(2).all()


def test_risk_follows_from_the_forecasts(result, direct):
    risk = result.risk.query("model == 'toy' and portfolio == 'long-short' and level == 0.05")
    w = np.array([1.5, 0, -0.5])
    sigma = np.sqrt(np.concatenate([step.forecasts.covariances for step in direct]) @ w @ w)
    mean = np.concatenate([step.forecasts.means for step in direct]) @ w
    assert np.allclose(risk["var"], mean + ndtri(0.05) * sigma)
    assert np.allclose(risk.realized, returns(203).to_numpy()[60:] @ w)
    assert risk.hit.equals(risk.realized < risk["var"])
    assert np.allclose(risk.excess_shortfall, risk.es - risk["var"])


def test_transmission_multiplies_to_the_covariance(result):
    w = result.transmission.value.to_numpy().reshape(143, 3, 3)
    covariances = result.forecasts[result.forecasts.model == "<s>'=1"].covariance.to_numpy().reshape(143, 6)
    assert np.allclose((w @ w.swapaxes(1, 2))[:, *np.triu_indices(3)], covariances)
    assert result.transmission.query("asset == 'B' and shock == 'C'").value.eq(0).all()


def test_scores_summarise_losses_and_compare_runs(result):
    where = "portfolio == 'minvar' and level == 0.01 and metric == @metric"
    metric = "tick"
    means = result.losses.query(where, local_dict={"metric": metric}).groupby("model", sort=False).value.mean()
    ticks = result.scores.query(where, local_dict={"metric": metric})
    assert np.allclose(ticks.value, means) and ticks.consistent.all()
    gaps = result.scores.query(where, local_dict={"metric": "gap"})
    assert np.allclose(gaps.value, means - means["toy"]) and set(gaps.versus) == {"toy"}
    es = result.risk.query("portfolio == 'minvar' and level == 0.01").groupby("model", sort=False).es.mean()
    assert np.allclose(result.scores.query(where, local_dict={"metric": "mean-es"}).value, es)
    whole = result.scores.query("metric == 'trace'")
    assert len(whole) == 3 and whole.portfolio.isna().all() and whole.level.isna().all()
    assert result.sql(
        "SELECT DISTINCT value IS NULL AS gone, note FROM scores WHERE metric = 'never'"
    ).values.tolist() == [[True, "there is none"]]


def test_the_campaign_is_recorded(result):
    campaign = result.sql("FROM campaigns").iloc[0]
    assert (campaign.status, campaign.n_complete, list(campaign.levels)) == ("complete", 3, [0.01, 0.05])
    assert json.loads(campaign.settings)["models"][1] == {"name": "structural", "label": "<s>'=1"}
    weights = result.store.rows("SELECT portfolio, rule, weight FROM portfolios WHERE asset = 'C' ORDER BY 1")
    assert weights == [("long-short", "fixed", -0.5), ("minvar", "min-variance", None)]
    stored = result.sql("FROM returns").pivot(index="date", columns="asset", values="value")
    assert np.array_equal(stored[["B", "A", "C"]], returns(203))
    assert verify(result.store) == []


def test_the_leaderboard_shows_the_built_in_scores():
    result = backtest(models=["toy", "toy:decay=0.5"], evaluators=["coverage", "kupiec-pof", "tick", "qlike"])
    board, scores = result.leaderboard, result.scores
    assert list(board.hits) == list(result.risk.groupby(["model", "level"]).hit.sum())
    assert list(board.kupiec_p) == list(scores.query("evaluator == 'kupiec-pof' and metric == 'lr'").p_value)
    assert list(board.tick) == list(scores.query("evaluator == 'tick' and metric == 'loss'").value)
    assert list(board.qlike[::2]) == list(scores.query("evaluator == 'qlike' and metric == 'loss'").value)
    assert set(board.days) == {140} and board.fz0.isna().all()


def test_the_leaderboard_finds_an_evaluator_that_was_given_options():
    result = backtest(evaluators=["dynamic-quantile:lags=3", "dynamic-quantile:lags=1"], levels=[0.2])
    p = result.scores.query("metric == 'dq'").set_index("evaluator").p_value
    assert list(result.leaderboard.dq_p) == [p["dynamic-quantile:lags=1"]] and p.nunique() == 2


def test_sweeps_cross_datasets_settings_and_options(fitted):
    data = {"x": returns(100), "y": returns(100, seed=1)}
    sweep = {"window": [60, 80], "scheme": ["rolling", "in-sample"]}
    models = [{"name": "toy", "label": "t", "sweep": {"decay": [0.5, 0.9]}}]
    result = backtest(data, models, window=None, sweep=sweep)
    suffixes = ["window=60,scheme=rolling", "scheme=in-sample", "window=80,scheme=rolling"]
    labels = [f"t:decay={decay}@{suffix}" for suffix in suffixes for decay in (0.5, 0.9)]
    assert list(result.runs.model) == 2 * labels and list(result.runs.dataset) == 6 * ["x"] + 6 * ["y"]
    assert len(fitted()) == 2 * 2 * (4 + 1 + 2)
    # Runs meet only their own kind, over the days they share.
    gaps = result.scores.query("metric == 'gap'")
    assert set(zip(gaps.scheme, gaps.versus, gaps.n, strict=True)) == {
        ("rolling", labels[0], 20),
        ("in-sample", labels[2], 100),
    }
    assert set(result.forecasts.query("model == @labels[2]").origin) == {data["x"].index[-1]}


def test_one_run_under_two_labels_is_fitted_once(fitted):
    result = backtest(models=["toy", "toy:decay=0.9"])
    assert len(fitted()) == 14 and result.runs.run_id.nunique() == 1
    assert list(result.fits.groupby("model").size()) == [14, 14]
    assert result.scores.query("metric == 'gap'").value.abs().max() < 1e-14 and verify(result.store) == []


def test_classes_and_instances_are_models_and_nothing_is_left_on_disk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    toy = type(Registry([TOYS]).build(vb.Model, "toy"))

    class Mine(toy):
        name = "mine"

    models = [Mine, Mine(decay=0.5), {"name": Mine(shocks="t"), "label": "m", "sweep": {"decay": np.array([0.6])}}]
    result = backtest(models=models, portfolios={"w": pd.Series({"A": 1.0})}, levels=0.05)
    assert list(result.leaderboard.model) == ["mine", "mine:decay=0.5", "m:decay=0.6"]
    assert json.loads(result.runs.options[2])["shocks"] == "t"
    assert list(tmp_path.iterdir()) == []


def test_a_file_runs_into_the_default_store(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLBENCH_STORE", str(tmp_path / "env.duckdb"))
    file = campaign_file(tmp_path)
    result = vb.run(file, jobs=1)
    assert vb.Store().rows("SELECT source FROM campaigns") == [(file.read_text(),)]
    assert len(result.risk) == 280 and [path.name for path in tmp_path.glob("*env*")] == ["env.duckdb"]


def test_a_result_never_shows_a_later_executions_numbers():
    first = backtest(store=temporary())
    backtest(store=first.store)
    assert len(first.fits) == 14
    backtest(store=first.store, levels=[0.1])
    assert list(first.leaderboard.level) == [0.01, 0.05]
    with pytest.raises(vb.VolbenchError, match="out of date"):
        _ = first.risk


def test_a_recycled_store_is_empty_and_never_one_in_use():
    kept = vb.Store(backtest(name="kept").store)
    for name in ("first", "second", "third"):
        result = backtest(returns(80), name=name)
        assert result.store.rows("SELECT campaign, (SELECT count(*) FROM fits) FROM campaigns") == [(name, 2)]
        assert verify(result.store) == []
        del result
        gc.collect()
    assert kept.rows("SELECT campaign, (SELECT count(*) FROM fits) FROM campaigns") == [("kept", 14)]
