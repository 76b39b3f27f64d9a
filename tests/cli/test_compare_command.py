import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from tests.report.stores import FORMULA, MARKUP, SCRIPT, TRUTH, Known, invoke, known, returns, store_fixture  # noqa: F401
from volbench import report


def compare(store, *arguments):
    result = invoke("compare", *arguments, "--store", store)
    assert result.exit_code == 0, result.output
    return result


def prose(text):
    return " ".join(text.split())


def test_the_true_model_wins_and_the_marks_say_why(store):
    result = compare(store)
    assert "'main', the latest of 5 campaigns" in result.stderr
    lines = result.stdout.splitlines()
    start = lines.index("Portfolio equal, 1% VaR, by tick loss")
    best, high, low = (line.split() for line in lines[start + 3 : start + 6])
    hits = (returns()[100:].mean(axis=1) < stats.norm.ppf(0.01) * np.sqrt(TRUTH.sum()) / 3).sum()
    assert best[:2] + best[3:5] == ["1", "true", "1.000*", str(hits)] and "!" not in "".join(best)
    assert high[1:3] == ["high", "?"] and low[-4:] == ["<0.001!"] * 4 and "*" not in "".join(high + low)
    assert "? high: 4 not converged of 4 fits." in lines
    verdict = prose(result.stdout).partition("Verdict: Over 1,000 days out of sample (2015-05-21 to 2019-03-20).")[2]
    assert verdict.startswith(" - Covariance: use true. It has the lowest QLIKE loss. Every other model is signif")
    assert f"- 1% VaR of equal: use true. It is the only VaR that passes the tests of coverage, with {hits}" in verdict


@pytest.mark.parametrize("campaign", ["main", "ragged", "<i>odd's</i>", "alone", "bare"])
def test_every_campaign_fits_100_columns_and_ends_with_a_verdict(store, campaign):
    text = compare(store, campaign).stdout
    assert max(map(len, text.splitlines())) <= 100
    assert text.split("\n\n")[-1].startswith("Verdict: ")


def test_labels_stay_text_and_a_failed_run_is_named(store):
    text = compare(store, "<i>odd's</i>").stdout
    assert SCRIPT in text and "_[bold]$x^$ it's \\x1b[31m" in text and "END ?" in text
    assert "broken failed and is left out: the first fit" in text
    table = pd.read_csv(io.StringIO(compare(store, "<i>odd's</i>", "--format", "csv").stdout))
    assert {"'" + FORMULA, SCRIPT, MARKUP.replace("\x1b", "\\x1b")} < set(table["model"])
    assert set(table["portfolio"].dropna()) == {"'=x"}


def test_identical_models_share_a_rank_and_the_set(store):
    board = report.leaderboard(store, "<i>odd's</i>", by="tick")
    assert list(board["rank"]) == [1, 1, 3, 4] and list(board["in_set"]) == [True, True, False, False]


def test_runs_are_ranked_on_shared_days_and_in_sample_runs_apart(store):
    board = report.leaderboard(store, "ragged", by="qlike", level=0.01).set_index("model")
    for model, first in [("true@window=100,scheme=rolling", 600), ("true@scheme=in-sample", 0)]:
        logpdf = stats.multivariate_normal.logpdf(returns()[first:], cov=TRUTH)
        assert board.loc[model, "loss"] == pytest.approx(-2 * logpdf.mean() - 3 * np.log(2 * np.pi))
        assert (board.loc[model, "rank"], board.loc[model, "shared_days"]) == (1, 1100 - first)
    text = prose(compare(store, "ragged").stdout)
    assert "the 500 days that all share" in text and "by QLIKE loss (in sample)" in text
    assert text.count("Verdict:") == 2


def test_shared_days_hold_without_the_comparing_evaluators(store):
    settings = {"sweep": {"window": [100, 600]}, "refit_every": 1000, "mean": "zero", "kind": "returns", "jobs": 1}
    board = report.leaderboard(vb.backtest(returns(), [Known], evaluators=["tick"], **settings).store, level=0.01)
    assert list(board["loss"]) == pytest.approx([report.leaderboard(store, "ragged", level=0.01)["loss"][0]] * 2)


def test_minimum_variance_is_ranked_by_realised_variance_whatever_the_var_loss(store):
    board = report.leaderboard(store, "main", by="fz0")
    assert dict(board.groupby("portfolio")["ranked_by"].first()) == {"equal": "fz0", "minvar": "realized-variance"}
    weights = np.linalg.solve(TRUTH, np.ones(3))
    expected = np.var(returns()[100:] @ weights / weights.sum())
    assert board.query("portfolio == 'minvar' and model == 'true'")["loss"].tolist() == pytest.approx([expected] * 2)


def test_json_holds_the_rows_and_leaves_the_verdict_to_standard_error(store):
    result = compare(store, "main", "--format", "json", "--portfolio", "equal", "--level", 0.05, "--top", 2)
    assert [(row["rank"], row["model"], row["rejected"]) for row in json.loads(result.stdout)] == [
        (1, "true", False),
        (2, "low", True),
    ]
    assert result.stderr.strip() == report.verdict(store, "main", portfolio="equal", level=0.05)


def test_top_says_what_it_hides_and_a_text_file_gets_no_colours(store, tmp_path):
    compare(store, "main", "--top", 1, "-o", tmp_path / "board.txt")
    text = (tmp_path / "board.txt").read_text()
    assert "2 more models not shown, 0 of them in the confidence set" in text and "\x1b" not in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mian"], "Did you mean 'main'?"),
        (["main", "--by", "lopez"], "lopez cannot rank models"),
        (["main", "--by", "qlik"], "Did you mean 'qlike'?"),
        (["ragged", "--by", "realized-variance"], "ranks only min-variance portfolios"),
        (["main", "--level", "0.99"], "Choose from: 0.01, 0.05."),
        (["main", "--portfolio", "equl"], "Did you mean 'equal'?"),
        (["bare", "--dataset", "lat"], "Did you mean 'late'?"),
        (["main", "--confidence", "90"], "such as 0.9"),
    ],
)
def test_mistakes_exit_2(store, arguments, message):
    result = invoke("compare", *arguments, "--store", store)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr


def test_a_plugins_consistent_loss_can_rank():
    class Squared(vb.Evaluator):
        name = "squared"

        def evaluate(self, case):
            yield vb.Loss("error", (case.realized**2 - case.sigma**2) ** 2, consistent=True)

    models, evaluators = [known("high", scale=2), known("true")], [Squared, "mcs:draws=200"]
    result = vb.backtest(
        returns(400), models, window=100, refit_every=300, kind="returns", evaluators=evaluators, jobs=1
    )
    board = report.leaderboard(result.store, by="squared/error", level=0.01)
    assert list(board["model"]) == ["true", "high"] and list(board["in_set"]) == [True, False]


def test_the_table_loads_no_slow_library(store):
    code = (
        "import sys; from volbench.cli import main; main(sys.argv[1:], standalone_mode=False);"
        "sys.exit(' '.join({'numba', 'matplotlib', 'arch', 'pandas', 'scipy', 'sqlalchemy'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code, "compare", "ragged", "--store", store], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


class Interrupted(Known):
    name = "interrupted"

    def fit(self, residuals, start=None):
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("model", "error", "phrase"),
    [
        (known("broken", broken=True), vb.VolbenchError, "broken failed and is left out"),
        (Interrupted, KeyboardInterrupt, "The campaign has not finished: 1 of 1 run"),
    ],
)
def test_a_campaign_without_a_finished_run_says_so(tmp_path, model, error, phrase):
    with pytest.raises(error):
        vb.backtest(returns(200), [model], window=100, kind="returns", store=tmp_path / "s.duckdb", jobs=1)
    page = report.write_html(tmp_path / "s.duckdb", tmp_path / "r.html").read_text()
    for text in compare(tmp_path / "s.duckdb").stdout, page:
        assert phrase in text and "No run has finished" in text
    assert report.leaderboard(tmp_path / "s.duckdb").empty
