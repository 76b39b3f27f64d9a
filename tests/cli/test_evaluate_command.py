import io

import numpy as np
import pandas as pd
import pytest

from tests.report.stores import invoke
from volbench import report


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    sigma = np.exp(0.2 * rng.standard_normal(400))
    columns = {"return": sigma * rng.standard_normal(400), "var": -1.645 * sigma, "es": -2.063 * sigma}
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=400, name="date")).round(6)


@pytest.fixture
def run(tmp_path):
    def evaluate(table, *arguments):
        table.to_csv(tmp_path / "var.csv")
        result = invoke("evaluate", tmp_path / "var.csv", "--level", 0.05, "--format", "csv", *arguments)
        if result.stdout:
            result.scores = pd.read_csv(io.StringIO(result.stdout), index_col=["evaluator", "metric"])
        return result

    return evaluate


def test_the_table_shows_rugarchs_values(reference, reference_dir):
    text, known = invoke("evaluate", reference_dir / "data/var_case.csv", "--level", 0.05).stdout, reference["var_case"]
    rows = {tuple(line.split()[:2]): line.split()[2:] for line in text.splitlines()}
    found = [*rows["kupiec-pof", "lr"][:2], *rows["christoffersen", "conditional"][:2]]
    found += [rows["duration", "shape"][0], rows["duration", "lr"][1]]
    names = "kupiec_lr kupiec_p conditional_coverage_lr conditional_coverage_p duration_shape duration_p"
    assert list(map(float, found)) == pytest.approx([known["rugarch"][name] for name in names.split()], abs=1e-5)
    assert "Verdict: The 5% VaR has 54 hits in 1,000 days" in text


def test_a_positive_var_is_read_as_a_loss_and_announced(run, series):
    plain, losses = run(series), run(series * [1, -1, -1])
    assert losses.stdout == plain.stdout and "read as a loss" in losses.stderr and "read as" not in plain.stderr
    assert plain.scores.loc[("coverage", "hits"), "value"] == (series["return"] < series["var"]).sum()


def test_mixed_signs_are_refused_until_the_sign_is_given(run, series):
    series.loc[series.index[::2], "var"] *= -1
    assert "--sign" in run(series[["return", "var"]]).stderr
    hits = run(series[["return", "var"]], "--sign", "return").scores.loc[("coverage", "hits"), "value"]
    assert hits == (series["return"] < series["var"]).sum()


def test_days_without_var_are_left_out_and_counted(run, series):
    complete = run(series[100:])
    series.loc[series.index[:100], "var"] = np.nan
    result = run(series)
    assert result.stdout == complete.stdout and "Left out 100 of 400 days with no VaR" in result.stderr


def test_days_without_es_still_count_for_var(run, series):
    series.loc[series.index[:50], "es"] = np.nan
    result = run(series)
    assert list(result.scores["n"][[("tick", "loss"), ("fz0", "loss")]]) == [400, 350]
    assert "ES is missing on 50 days" in result.stderr


def test_other_column_names_and_no_es(run, series):
    renamed = series[["return", "var"]].set_axis(["PnL", "VaR 95"], axis=1)
    scores = run(renamed, "--return-column", "pnl", "--var-column", "VaR 95").scores
    assert "fz0" not in scores.index and scores.loc["tick"].equals(run(series).scores.loc["tick"])


def test_another_unit_is_refused_until_a_scale_is_stated(run, series):
    decimals = series * [1, 0.01, 0.01]
    refused = run(decimals)
    assert refused.exit_code == 2 and "(--scale 100)" in refused.stderr
    np.testing.assert_allclose(run(decimals, "--scale", 100).scores["value"], run(series).scores["value"], rtol=1e-6)
    trusted = run(decimals, "--scale", 1)
    assert trusted.exit_code == 0 and "another unit" in trusted.stderr


def test_a_var_dated_by_the_day_it_was_made_is_refused_until_a_shift_is_stated(run, series):
    made = series[["return"]].assign(var=-1.645 * np.sqrt((series["return"] ** 2).ewm(alpha=0.06).mean()))
    refused = run(made)
    assert refused.exit_code == 2 and "a day early" in refused.stderr and "(--shift 1)" in refused.stderr
    assert run(made, "--shift", 1).stdout == run(made.assign(var=made["var"].shift())).stdout != ""
    trusted = run(made, "--shift", 0).scores.loc[("coverage", "hits"), "value"]
    assert trusted == (made["return"] < made["var"]).sum()


def test_a_var_that_may_only_be_poor_is_scored_with_a_notice(run, series):
    result = run(series * [1, 10**0.5, 10**0.5])
    assert result.exit_code == 0 and "times too large" in result.stderr and "too large" not in run(series).stderr


def test_days_on_which_nothing_was_held_are_left_out(run, series):
    result = run(series.mul(np.arange(400) >= 100, axis=0))
    assert result.stdout == run(series[100:]).stdout and "Left out 100 of 400 days" in result.stderr


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda t: t + np.array([100, 0, 0]), [], "not prices"),
        (lambda t: t.rename(columns={"var": "es", "es": "var"}), [], "swapped"),
        (lambda t: t.assign(var=np.r_[0, t["var"][1:]]), [], "VaR is exactly 0 on 1 day: 2020-01-01"),
        (lambda t: t.assign(es=np.r_[0, 0, t["es"][2:]]), ["--scale", 1], "ES is exactly 0 on 2 days"),
        (lambda t: t.mul(np.where(np.arange(400)[:, None] < 200, 1, [1, 100, 100])), [], "some forecasts seem"),
        (lambda t: t, ["--scale", 0], "scale = 0.0"),
        (lambda t: t, ["--shift", 999], "shift = 999"),
        (lambda t: t, ["--level", 0.95], "Did you mean 0.05?"),
        (lambda t: t.drop(columns="var"), [], "var"),
        (lambda t: t.assign(var=np.nan), [], "var"),
        (lambda t: t, ["-e", "kupiec"], "Did you mean"),
        (lambda t: t, ["-e", "iqr-coverage"], "needs tail_q1"),
        (lambda t: t, ["-e", "qlike"], "does not score one VaR series"),
        (lambda t: t, ["--var-column", "return"], "Give each its own"),
    ],
)
def test_mistakes_exit_2(run, series, change, arguments, message):
    result = run(change(series), *arguments)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr


def test_the_input_is_never_overwritten(run, series, tmp_path):
    assert run(series, "-o", tmp_path / "var.csv").exit_code == 2
    assert len(pd.read_csv(tmp_path / "var.csv")) == 400


def test_a_failing_plugin_costs_only_its_own_scores(run, series, tmp_path):
    (tmp_path / "bad.py").write_text(
        "import volbench as vb\n"
        "class Bad(vb.Evaluator):\n    name = 'bad'\n    def evaluate(self, case): return 1 / 0\n"
        "@vb.hookimpl\ndef volbench_evaluators(): return [Bad]\n"
    )
    result = run(series, "--plugin", tmp_path / "bad.py")
    assert result.exit_code == 1 and "ZeroDivisionError" in result.stderr and "tick" in result.scores.index


def test_from_python_a_frame_gives_the_same_scores(run, series):
    before = series.copy()
    scores = report.evaluate(series, 0.05)
    np.testing.assert_allclose(scores["value"], run(series).scores["value"])
    assert series.equals(before)
