"""What a portfolio researcher reads, against figures worked out from the daily ledger."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import volbench as vb
from tests.portfolios.markets import backtest, prices, ragged, weights
from volbench import report
from volbench.cli import main

pytestmark = pytest.mark.xdist_group("report-portfolios")

ODD = "<b>&$x$"
RULES = {"equal": "equal", ODD: "min-variance:rebalance_every=5,cost=20", "hedge": "hedge:asset=A,cost=5"}
EVALUATORS = ["qlike", "tick", "realized-variance", "mcs", "performance", "variance-difference"]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    data = pd.concat([ragged(), prices(300).iloc[181:].assign(E=np.nan)])
    options = {"portfolios": RULES, "evaluators": EVALUATORS, "keep_forecasts": False}
    return backtest(data, ["sample", "ewma"], store=tmp_path_factory.mktemp("store") / "s.duckdb", **options)


def by_hand(ledger, from_cash=True):
    net, wealth = ledger["net"], np.r_[1, np.cumprod(1 + ledger["net"] / 100)]
    return {
        "volatility": net.std() * np.sqrt(261),
        "net_return": net.mean() * 261,
        "compound_return": 100 * (wealth[-1] ** (261 / len(net)) - 1),
        "sharpe": net.mean() / net.std() * np.sqrt(261),
        "drawdown": 100 * (1 - wealth / np.maximum.accumulate(wealth)).max(),
        "turnover": ledger["turnover"].iloc[int(from_cash) :].mean() * 261,
        "leverage": ledger["leverage"].mean(),
    }


def ledger_of(result, portfolio, model):
    return result.ledger.query("portfolio == @portfolio and model == @model").set_index("date")


@pytest.mark.parametrize("period", [{}, {"start": "2020-09", "end": "2020-12"}], ids=["whole", "part"])
def test_the_figures_are_those_of_the_ledger_over_the_days_asked_for(result, period):
    found = report.performance(result.store, **period)
    assert found["portfolio"].tolist() == ["equal", ODD, ODD, "hedge", "hedge"] and pd.isna(found["model"][0])
    for row in found.fillna({"model": "ewma"}).to_dict("records"):
        ledger = ledger_of(result, row["portfolio"], row["model"]).loc[period.get("start") : period.get("end")]
        expected = by_hand(ledger, from_cash=not period) | {"days": len(ledger), "holes": ledger["holes"].sum()}
        if row["portfolio"] == "hedge":
            expected["hedging_effectiveness"] = 1 - ledger["net"].var() / ledger["unhedged"].var()
        assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_a_trade_on_the_first_day_asked_for_counts_unless_it_is_the_first_purchase(result):
    turnover = ledger_of(result, ODD, "ewma")["turnover"]
    assert turnover.iloc[0] > 0.99 and turnover.iloc[10] > 0.01
    for first, counted in ((0, turnover.iloc[1:30]), (10, turnover.iloc[10:30])):
        found = report.performance(result.store, portfolio=ODD, start=turnover.index[first], end=turnover.index[29])
        assert found.set_index("model")["turnover"]["ewma"] == pytest.approx(261 * counted.mean())


def test_the_verdict_tells_of_a_portfolio_that_lost_all_its_wealth():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((200, 1)) * [1, 1.6] + 0.2 * rng.standard_normal((200, 2))
    values[150] = -60, 0
    data, terms = pd.DataFrame(values, prices(200).index, ["A", "B"]), {"kind": "returns", "unit": "percent"}
    store = backtest(
        data, ["sample", "ewma"], portfolios=["min-variance"], evaluators=EVALUATORS, accept="jump", **terms
    ).store
    ruin = f"its portfolio lost all its wealth on {data.index[150].date()}"
    assert ruin in " ".join(report.verdict(store).split())
    assert "all its wealth" not in " ".join(report.verdict(store, end=data.index[149]).split())


def test_the_count_of_assets_covers_every_run(tmp_path):
    data = prices(300)
    data.iloc[:100, 3] = data.iloc[:120, 4] = np.nan
    result = backtest(data, window=None, sweep={"window": [100, 200]}, store=tmp_path / "s.duckdb")
    printed = CliRunner().invoke(main, ["compare", "--store", str(tmp_path / "s.duckdb")]).stdout
    assert result.fit_assets.groupby(["run_id", "fit_no"]).size().max() == 5
    assert "each refit had from 3 to 5 of the 5 assets" in printed


def test_ledgers_without_scores_say_what_they_lack(caplog):
    assert report.performance(backtest(prices(), portfolios=["min-variance"]).store)["volatility"].isna().all()
    assert "Add performance to the evaluators" in caplog.text


@pytest.mark.parametrize("against", ["sample", "ewma"])
def test_variances_are_tested_against_the_model_that_is_named(result, against):
    found = report.performance(result.store, portfolio=ODD, against=against).set_index("model")
    (other,) = set(found.index) - {against}
    ratio = ledger_of(result, ODD, other)["net"].var() / ledger_of(result, ODD, against)["net"].var()
    assert found.loc[other, "log_variance_ratio"] == pytest.approx(np.log(ratio))
    assert 0 < found.loc[other, "variance_p"] < 1 and pd.isna(found.loc[against, "variance_p"])


def test_compare_prints_the_figures_and_its_rows_hold_them(result):
    text = CliRunner().invoke(main, ["compare", "--store", str(result.store.path)]).stdout
    table = text.partition(f"Performance of portfolio {ODD}, after costs")[2].partition("Trades:")[0]
    expected = by_hand(ledger_of(result, ODD, "ewma"))
    cells = next(line for line in table.splitlines() if line.startswith("ewma")).split()
    assert cells[1:3] == [f"{expected['compound_return']:.2f}%", f"{expected['volatility']:.2f}%"]
    assert "equal (no model)" in table and "equal (no model)" not in text.partition("of portfolio hedge")[2]
    assert "each refit had 4 of the 5 assets" in text or "from 4 to 5 of the 5 assets" in text
    rows = report.leaderboard(result.store, portfolio=ODD).set_index("model")
    assert rows.loc["ewma", "turnover"] == pytest.approx(expected["turnover"])


def test_a_campaign_of_free_equal_weights_gains_no_table_and_no_column():
    store = backtest(prices(), ["sample", "ewma"], evaluators=EVALUATORS).store
    assert "volatility" not in report.leaderboard(store) and len(report.performance(store)) == 1


def test_the_plots_show_the_stored_weights_and_returns(result):
    (axes,) = report.plot_weights(result.store, models=["ewma"], portfolio=ODD).axes
    drawn = np.column_stack([line.get_ydata() for line in axes.lines[:5]])
    np.testing.assert_allclose(drawn, weights(result, ODD, "ewma").fillna(0))
    (axes,) = report.plot_net_returns(result.store, models=["ewma"], portfolio=ODD).axes
    growth = np.prod(1 + ledger_of(result, ODD, "ewma")["net"] / 100)
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(100 * (growth - 1))


def test_the_weights_of_many_assets_are_stacked_up_to_their_sums():
    result = backtest(prices(assets="ABCDEFGHIJKL"), portfolios=["min-variance"])
    held = weights(result, "min-variance")
    stack, counts = report.plot_weights(result.store).axes
    heights = np.concatenate([area.get_paths()[0].vertices[:, 1] for area in stack.collections])
    assert heights.max() == pytest.approx(held.clip(lower=0).sum(axis=1).max())
    assert heights.min() == pytest.approx(held.clip(upper=0).sum(axis=1).min())
    np.testing.assert_array_equal(counts.lines[0].get_ydata(), (held > 0).sum(axis=1))


@pytest.mark.parametrize("plot", ["plot_volatilities", "plot_correlations", "plot_transmission"])
def test_a_plot_that_needs_the_matrices_says_so(result, plot):
    with pytest.raises(vb.InputError, match="keep_forecasts"):
        getattr(report, plot)(result.store)


def test_the_page_has_the_portfolios_and_keeps_their_names_as_text(result, tmp_path):
    page = report.write_html(result.store, tmp_path / "r.html", figures=tmp_path / "f").read_text(encoding="utf-8")
    assert "Holes and exits" in page and "keep_forecasts = false" in page and ODD not in page
    images = [ElementTree.fromstring(base64.b64decode(code)) for code in re.findall(r'svg\+xml;base64,([^"]+)', page)]
    assert f"Weights of {ODD}: ewma" in {text for image in images for text in image.itertext()}
    saved = {file.stem for file in (tmp_path / "f").iterdir()}
    assert len(saved) == len(images) and {"assets", "net-returns", "weights-hedge"} <= saved
