"""The table of a study of portfolios, and the verdict by each rule's own aim."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import volbench as vb
from tests.portfolios.markets import backtest, prices, ragged
from volbench import cli

DATA = prices(520)
RULES = {
    "calm": "min-variance:long_only=true,rebalance_every=month,cost=20",
    "target": "volatility-target:rebalance_every=week,cost=5",
    "index": "tracking:benchmark=A,rebalance_every=month,cost=5",
    "best": "mean-variance:risk_aversion=40,rebalance_every=month,cost=5",
}
EVALUATORS = ["qlike", "tick", "realized-variance", "shared-loss", "performance", "sharpe-difference", "switching-fee"]
MODELS = ["sample", "ewma"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    store = tmp_path_factory.mktemp("study") / "s.duckdb"
    return backtest(DATA, MODELS, portfolios=RULES, levels=[], evaluators=EVALUATORS, refit_every=200, store=store)


def compare(study, *flags):
    result = CliRunner().invoke(cli.main, ["compare", "--store", str(study.store.path), *map(str, flags)])
    assert result.exit_code == 0, result.output
    return result.output


def net(study, portfolio, model):
    return study.ledger.query("portfolio == @portfolio and model == @model").set_index("date")


def test_the_new_figures_are_those_of_the_daily_rows(study):
    row = study.performance.query("portfolio == 'index' and model == 'ewma'").iloc[0]
    ledger, held = net(study, "index", "ewma"), study.weights.query("portfolio == 'index' and model == 'ewma'")
    np.testing.assert_allclose(ledger["benchmark"], 100 * DATA["A"].pct_change().iloc[101:])
    active = np.r_[ledger["gross"].iloc[0], ledger["net"].iloc[1:]] - ledger["benchmark"]
    assert row["tracking_error"] == pytest.approx(np.sqrt(261 * np.mean(active**2)))
    assert row["compound_return"] == pytest.approx(100 * (np.prod(1 + ledger["net"] / 100) ** (261 / 419) - 1))
    assert (row["max_weight"], row["holdings"]) == (held["weight"].abs().max(), 4)
    years = vb.report.performance_by_year(study.store, portfolio="index").query("model == 'ewma'")
    by_year = ledger["net"].groupby(ledger.index.year)
    np.testing.assert_allclose(years["net_return"], by_year.agg(lambda x: 100 * (np.prod(1 + x / 100) - 1)))
    np.testing.assert_allclose(years["volatility"], by_year.std() * 261**0.5)


@pytest.mark.parametrize("period", [{}, {"start": "2021"}])
def test_each_rule_is_judged_by_its_own_aim(study, period):
    def ratio(ledger):
        return ledger["gross"] ** 2 * 261 / 100

    aims = {
        "target": ("target-distance", lambda x: ratio(x) - np.log(ratio(x)) - 1),
        "index": ("tracking-error", lambda x: (x["net"] - x["benchmark"]) ** 2),
        "best": ("utility", lambda x: 0.2 * (x["net"] - x["net"].mean()) ** 2 - x["net"]),
    }
    board = vb.report.leaderboard(study.store, **period)
    answers = vb.report.recommendations(study.store, **period).set_index("portfolio")
    for name, (loss, daily) in aims.items():
        expected = {model: daily(net(study, name, model))[period.get("start") :].mean() for model in MODELS}
        own = board.query("portfolio == @name").set_index("model")
        assert set(own["ranked_by"]) == {loss} and own["loss"].to_dict() == pytest.approx(expected, rel=2e-3)
        best = min(expected, key=expected.get)
        assert answers.loc[name, "model"] == best
        assert vb.report.performance(study.store, portfolio=name, **period)["model"][0] == best


def test_without_levels_no_table_or_verdict_has_a_var(study, tmp_path):
    shown = compare(study, "--against", "sample")
    assert "VaR" not in shown and "hits" not in shown and "It has the lowest tracking error" in shown
    vb.report.write_html(study.store, path=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "% VaR" not in page and "Return by year of portfolio calm" in page
    assert set(vb.report.recommendations(study.store)["question"]) == {"covariance", "portfolio"}
    with pytest.raises(vb.InputError, match="has no VaR"):
        vb.report.leaderboard(study.store, level=0.05)


@pytest.mark.parametrize("period", [{}, {"start": "2020-08"}])
def test_equal_weights_are_the_same_rival_whether_or_not_the_campaign_holds_them(period):
    terms = 'assets=["A","B","D","E"],rebalance_every=month,cost=20'
    rules, rows = {"p": f"risk-parity:{terms}"}, []
    for own in (rules, rules | {"equal": f"equal:{terms}"}):
        store = backtest(ragged(), portfolios=own, evaluators=EVALUATORS[-3:]).store
        rows.append(vb.report.performance(store, portfolio="p", against="equal", rivals=True, **period))
    pd.testing.assert_frame_equal(*rows)
    assert rows[0]["model"].tolist() == ["sample", "equal (no model)"] and set(rows[0]["versus"]) == {
        "equal (no model)"
    }
    assert rows[0]["sharpe_difference"][0] == pytest.approx(rows[0]["sharpe"][0] - rows[0]["sharpe"][1])


def test_the_morning_sheet_has_the_one_level_that_was_scored():
    result = backtest(prices(), ["ewma"], portfolios={"target": RULES["target"]}, levels=[])
    assert "5%" in str(vb.forecast(result).sheet())


def test_runs_that_start_apart_pay_for_their_first_purchase_alike():
    rules = {"p": "min-variance:rebalance_every=month,cost=50"}
    options = {"portfolios": rules, "evaluators": EVALUATORS[-3:], "mean": "zero", "refit_every": 10}
    apart = backtest(DATA[:250], ["ewma:decay=0.8"], window=None, sweep={"window": [150, 200]}, **options)
    rows = vb.report.performance(apart.store)
    for column in ("net_return", "turnover", "drawdown"):
        assert rows[column][0] == pytest.approx(rows[column][1], rel=1e-6)
    assert rows["fee"][1] == pytest.approx(0, abs=1e-6)
    assert apart.store.sql("FROM portfolio_scores WHERE metric = 'fee'")["value"].abs().max() < 1e-6


def test_excel_and_latex_get_the_table(study, tmp_path):
    compare(study, "-o", tmp_path / "t.xlsx", "--against", "equal")
    headers, first, *_ = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[0].iter_rows()
    expected = ["model", "compounded", "volatility", "Sharpe", "drawdown", "Sharpe p", "fee", "break-even"]
    assert [cell.value for cell in headers] == expected
    row = vb.report.performance(study.store, portfolio="calm", against="equal").iloc[0]
    assert [first[i].value for i in (1, 5, 6)] == pytest.approx(
        [row["compound_return"] / 100, row["sharpe_p"], row["fee"] / 100]
    )
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").worksheets[0]
    notes = sheet.cell(sheet.max_row, 1)
    assert sheet.title == "1 Performance calm" and notes.alignment.wrap_text and notes.coordinate in sheet.merged_cells
    assert first[1].number_format.endswith("0.00%")
    latex = compare(study, "--table", "performance", "--portfolio", "calm", "--format", "latex")
    assert latex.count(r"\begin{table}") == 4 and "Volatility by year" in latex and "equal (no model)" in latex
    assert latex.count(r"\begin{tabular}") == 4 and "out of sample (2020-" in compare(study, "--table", "performance")
    assert "2021 to 28 Dec" not in latex and "2020 from 21 May" in compare(study, "--table", "years")
