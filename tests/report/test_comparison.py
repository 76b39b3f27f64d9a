"""The screen, shared days, periods, gains and strangers' tests, from the backtest to the verdict."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import volbench as vb
from tests.report.stores import TRUTH, Known, invoke, known, returns, store_fixture  # noqa: F401
from tests.running import with_blip
from tests.store import filled
from volbench import report

SETTINGS = {"window": 100, "refit_every": 500, "mean": "zero", "kind": "returns", "jobs": 1}
TESTED = ["hits", "hit_rate", "kupiec_p", "christoffersen_p", "dq_p", "es_p", "loss", "shared_days"]
PLUGIN = """
import volbench as vb

class Sign(vb.Evaluator):
    name = "sign"

    def evaluate(self, case):
        yield vb.Score("share", (case.realized > 0).mean(), 1 / len(case.var))
        yield vb.Loss("gap", (case.realized**2 - case.sigma**2) ** 2, consistent=True)

class Wide(vb.Evaluator):
    name = "wide"
    declares = (vb.Metric("size", "coverage-test", "W", "the test of width"),)

    def evaluate(self, case):
        yield vb.Score("size", case.sigma[0], 0.5 if case.sigma[0] > 1.2 else 0.0)
        yield vb.Score("unshown", 1.0, 0.0)

    def evaluate_covariance(self, case):
        yield vb.Score("size", 1.0, 0.25)

@vb.hookimpl
def volbench_evaluators():
    return [Sign, Wide]
"""


def text_of(store, *arguments):
    result = invoke("compare", *arguments, "--store", getattr(store, "path", store))
    assert result.exit_code == 0, result.output
    return " ".join(result.stdout.split())


@pytest.mark.parametrize("evaluators", [None, ["qlike", "tick", "kupiec-pof"]])
def test_one_collapsed_day_rules_a_model_out_and_is_named(evaluators, tmp_path):
    models = [with_blip(Known, 400), known("true"), known("wrong", scale=3)]
    store = vb.backtest(returns(600), models, evaluators=evaluators, store=tmp_path / "s.duckdb", **SETTINGS).store
    day = str(returns(600).index[400].date())
    for period in ({}, {"end": "2016-03"}):
        blip = report.leaderboard(store, **period).query("model == 'blip'")
        assert list(blip["in_set"]) == [False] * 3 and list(blip["rank"]) == [3] * 3
        assert set(blip["collapsed"]) == {1} and set(blip["condemned_from"]) == {pd.Timestamp(day)}
        assert f"Ruled out: blip. 1 forecast collapsed, on {day}, when the variance" in report.verdict(store, **period)
    found = report.recommendations(store)
    assert set(found["model"]) == {"true"} and not any("blip" in ties for ties in found["ties"])
    assert f"x blip: 1 forecast collapsed, on {day}" in text_of(store)
    page = report.write_html(store, tmp_path / "r.html").read_text()
    assert day in page and "text condemned" in page
    if evaluators is None:
        assert not report.leaderboard(store).query("model == 'wrong'")["in_set"].any()


def test_a_store_from_before_the_screen_says_so(tmp_path):
    path, _ = filled.unpack("0001", tmp_path)
    assert "without screening them" in text_of(path)


def test_a_period_scores_as_a_backtest_of_those_days_alone(store):
    models = [known("low", scale=0.6, tilt=0.5), known("true"), known("high", scale=1.6, tilt=2)]
    portfolios = {"equal": "equal", "minvar": "min-variance"}
    alone = vb.backtest(returns()[:"2018-06"], models, first_forecast="2016-01-01", portfolios=portfolios, **SETTINGS)
    fits = vb.Store(store).rows("SELECT count(*) FROM fits")
    part = report.leaderboard(store, "main", start=2016, end="2018-06")
    columns = ["model", "mcs_p", "in_set", *TESTED]
    pd.testing.assert_frame_equal(part[columns], report.leaderboard(alone.store)[columns])
    assert "651 days out of sample (2016-01-01 to 2018-06-29)" in text_of(
        store, "main", "--start", 2016, "--end", "2018-06"
    )
    assert vb.Store(store).rows("SELECT count(*) FROM fits") == fits


def test_the_report_takes_a_period_and_a_benchmark(store, tmp_path):
    arguments = ["--start", "2017-03-01", "--end", "2017", "--against", "low", "-o", tmp_path / "r.html"]
    assert invoke("report", "main", "--store", store, *arguments).exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert "218 days out of sample" in page and "Gain over low in QLIKE loss" in page and "Diebold-Mariano" in page


@pytest.mark.parametrize("evaluators", [None, ["coverage", "kupiec-pof", "christoffersen", "tick"]])
def test_coverage_is_compared_on_the_shared_days(evaluators):
    """Without an evaluator that compares runs, the shared days are scored when they are asked for."""
    settings = SETTINGS | {"evaluators": evaluators, "window": None}
    both = vb.backtest(returns(), [known("low", scale=0.8)], sweep={"window": [100, 600]}, **settings)
    board = report.leaderboard(both.store, level=0.05)
    hits = (returns()[600:].mean(axis=1) < 0.8 * stats.norm.ppf(0.05) * np.sqrt(TRUTH.sum()) / 3).sum()
    assert list(board["hits"]) == [hits] * 2 and sorted(board["days"]) == [500, 1000]
    pd.testing.assert_series_equal(board[TESTED].iloc[0], board[TESTED].iloc[1], check_names=False)
    assert sorted(both.leaderboard.query("level == 0.05")["hits"])[1] > hits


def test_gains_and_their_intervals_are_newey_and_wests(store):
    board = report.leaderboard(store, "main", by="qlike", level=0.01, portfolio="equal", against="high")
    losses = vb.Store(store).sql("FROM losses WHERE campaign = 'main' AND evaluator = 'qlike'")
    losses = losses.pivot(index="date", columns="model", values="value")
    fit = sm.OLS(losses["high"] - losses["true"], np.ones(1000)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 10}, use_t=True
    )
    true, high = (board.set_index("model").loc[model, ["gain", "gain_low", "gain_high"]] for model in ("true", "high"))
    assert list(true) == pytest.approx([fit.params.iloc[0], *fit.conf_int(0.1).iloc[0]])
    assert high["gain"] == 0 and pd.isna(high["gain_low"])
    text = text_of(store, "main", "--against", "high")
    assert "Gain over high in QLIKE loss" in text and f"true {true['gain']:.2f}" in text and "better" in text


def test_thirty_days_choose_nothing():
    store = vb.backtest(returns(130), [known("true"), known("wide", scale=1.2)], **SETTINGS).store
    found = report.recommendations(store)
    assert set(found["outcome"]) == {"too-few"} and found["model"].isna().all()


def test_weekly_rows_are_weeks_and_differing_means_are_said(tmp_path):
    weekly = returns(400).set_axis(pd.date_range("2010-01-01", periods=400, freq="W-FRI"))
    settings = SETTINGS | {"mean": None, "sweep": {"mean": ["zero", "var(1)"]}, "store": tmp_path / "s.duckdb"}
    result = vb.backtest(weekly, [known("true")], **settings)
    text = text_of(result.store)
    assert "300 weeks out of sample" in text and "too few weeks to tell" in text and "day" not in text
    assert "differ in their means (zero and var(1)), so QLIKE loss judges the mean too" in text
    assert not result.scores["note"].str.contains("day").any()


def test_each_question_has_its_own_answer(store):
    found = report.recommendations(store, "main")
    assert list(found["question"]) == ["covariance", "var", "var", "portfolio", "var", "var"]
    assert set(found["model"]) == {"true"}
    assert set(report.recommendations(store, "ragged").tail(3)["outcome"]) == {"in-sample"}


def test_a_model_that_loses_to_equal_weights_is_said_to():
    portfolios = ["equal", "min-variance"]
    store = vb.backtest(returns(400), [known("a", tilt=6), known("b", tilt=5)], portfolios=portfolios, **SETTINGS)
    assert "did better" in report.verdict(store.store)


def test_a_strangers_tests_and_losses_show_under_their_own_names(tmp_path):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    models, path = [known("true"), known("wide", scale=1.2)], tmp_path / "s.duckdb"
    vb.backtest(returns(700), models, plugins=[plugin], levels=[0.05], store=path, **SETTINGS)
    text = text_of(path)
    assert "W p" in text and "sign/share p" in text and "W: the test of width" in text and "unshown" not in text
    assert "the test sign/share (p=0.002)" in text
    board = report.leaderboard(path).set_index("model")
    assert list(board.loc["true", "wide/size_p"]) == [0.25, 0] and board.loc["true", "rejected"].iloc[1]
    page = report.write_html(path, tmp_path / "r.html").read_text()
    assert "W p" in page and "the test sign/share" in page
    assert "5% VaR, by sign/gap # model sign/gap MCS p" in text_of(path, "--by", "sign/gap")

    assert "Scores of sign and wide are left out" in text_of(path, "--start", 2016, "--by", "sign/gap")
    again = report.leaderboard(path, start=2016, plugins=plugin, by="sign/gap")
    assert list(again["sign/share_p"]) == [1 / again["shared_days"][0]] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--against", "tru"], "Did you mean 'true'?"),
        (["--start", "03/04/2016"], "as in 2020 or 2020-03-16"),
        (["--end", "2016-02-30"], "as in 2020 or 2020-03-16"),
        (["--start", "2018", "--end", "2017"], "Swap them"),
        (["--start", "2030"], "share the dates from 2015-05-21 to 2019-03-20"),
    ],
)
def test_mistakes_exit_2(store, arguments, message):
    result = invoke("compare", "main", *arguments, "--store", store)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr
