import json

import pandas as pd
import pytest
from click.testing import CliRunner

import volbench as vb
from volbench.cli import main
from volbench.testing import simulate_returns


@pytest.fixture
def returns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = simulate_returns(600, ["oil", "[bold]\x1b[31mgas"])
    frame.to_csv("r.csv")
    return frame


def run(*arguments):
    return CliRunner().invoke(main, ["fit", "r.csv", "--kind", "returns", *arguments])


def test_the_summary_shows_every_part_and_keeps_names_as_text(returns, tmp_path):
    done = run("-m", "bekk", "--mean", "var(1)", "--bootstrap-draws", "0")
    assert done.exit_code == 0, done.output
    for part in ("A[oil->[bold]", "std_error", "Persistence", "portmanteau", "no spillover", "Tomorrow's covariance"):
        assert part in done.stdout
    assert "599 days, 2020-01-02 to 2022-04-19" in done.stdout and "\x1b" not in done.stdout
    assert run("-m", "bekk", "--mean", "var(1)", "--bootstrap-draws", "0", "-o", "fit.txt").stdout == ""
    assert (tmp_path / "fit.txt").read_text(encoding="utf-8") == done.stdout
    assert {path.name for path in tmp_path.iterdir()} == {"r.csv", "fit.txt"}


@pytest.mark.parametrize("suffix", ["csv", "json", "parquet"])
def test_files_hold_the_numbers_of_the_python_result(returns, suffix):
    assert run("-m", "dcc", "-o", f"fit.{suffix}").exit_code == 0
    table = getattr(pd, f"read_{suffix}")(f"fit.{suffix}").set_index(["section", "name"]).sort_index()
    result = vb.fit(returns, "dcc", kind="returns")
    assert table["value"]["fit", "loglik"].item() == pytest.approx(result.loglik)
    assert table["std_error"]["parameter", "b"].item() == pytest.approx(result.parameters.loc["b", "std_error"], 1e-3)
    assert table["df"]["test", "portmanteau"].item() == 40
    forecast = table.loc["forecast"]
    assert list(forecast["asset_i"] == "oil") == [True, True, False]
    assert list(forecast["value"]) == pytest.approx(result.forecast.to_numpy().ravel()[[0, 1, 3]])


def test_the_bootstrap_takes_its_draws_and_seed(returns):
    done = run("-m", "dcc", "--bootstrap-draws", "19", "--bootstrap-seed", "3", "--format", "json")
    (row,) = (row for row in json.loads(done.stdout) if row["name"] == "likelihood ratio against ccc")
    expected = vb.fit(returns, "dcc", kind="returns", bootstrap_draws=19, bootstrap_seed=3).tests.iloc[-1]
    assert (row["p_value"], row["note"]) == (pytest.approx(expected["p_value"]), expected["note"])


def test_switches_leave_out_errors_and_tests(returns):
    rows = json.loads(run("-m", "dcc", "--no-standard-errors", "--no-tests", "--format", "json").stdout)
    assert {row["section"] for row in rows} == {"fit", "parameter", "persistence", "mean", "forecast"}
    assert {row["std_error"] for row in rows} == {None}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-m", "bekk:structure=diag"], "diagonal"),
        (["-m", "dcc", "--lags", "0"], "from 1 to 599"),
        (["-m", "dcc", "--bootstrap-draws", "-1"], "19 or more"),
        (["-m", "dcc", "--bootstrap-draws", "1000000000"], "limit of 9,999"),
        (["-m", "dcc", "-o", "nowhere/fit.csv"], "no folder"),
        (["-m", "dcc", "--plugin", "absent.py"], "cannot read the plugin"),
    ],
)
def test_a_mistake_exits_with_2(returns, arguments, message):
    done = run(*arguments)
    assert (done.exit_code, done.stdout) == (2, "") and message in done.stderr
