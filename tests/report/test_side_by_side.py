"""Several campaigns as one, and the tables of periods and of datasets."""

import io

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.report.stores import SCRIPT, invoke, known, returns

SETTINGS = {"window": 100, "refit_every": 500, "mean": "zero", "kind": "returns", "jobs": 1, "levels": [0.05]}
SETTINGS |= {"portfolios": {"equal": "equal", "calm": "min-variance"}}
TRUE, NEAR, LOW = known("true"), known("near", tilt=1.1), known("low", scale=0.6, tilt=0.5)
PERIODS = {SCRIPT: "2015-06:2015-12", "late": "2016:", "never": "1990"}
DATA = returns(400)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("several") / "s.duckdb"

    def run(name, models, data=DATA, **settings):
        vb.backtest(data, models, store=path, name=name, **SETTINGS | settings)

    lean = {"evaluators": ["qlike", "tick", "mcs"], "portfolios": None}
    run("all", [TRUE, NEAR, LOW], periods=PERIODS, horizons=[5], paths=100)
    run("one", [TRUE], horizons=[5], paths=100)
    run("two", [NEAR, LOW], horizons=[5], paths=100)
    run("clash", [known("true", scale=2)], DATA[20:-30], **lean | {"portfolios": {"equal": [1, 0, 0]}})
    run("doubled", [TRUE], 2 * DATA, **lean)
    run("sets", [TRUE, NEAR, LOW], {"usual": DATA, "calm": DATA * [0.3, 0.6, 0.6], "narrow": DATA.iloc[:, :2]}, **lean)
    run("narrow", [TRUE], DATA.iloc[:, :2], **lean)
    ragged = DATA.mask((DATA.index < "2015-03")[:, None] & [True, False, False])
    for window in (100, 120):
        run(f"ragged{window}", [TRUE], ragged, missing="ragged", window=window, refit_every=100, **lean)
    return path


@pytest.mark.parametrize("options", [{"against": "low"}, {"start": "2016"}, {"horizon": 5}])
def test_campaigns_together_give_what_one_campaign_of_all_their_models_does(store, options):
    together, whole = (vb.report.leaderboard(store, names, **options) for names in (["one", "two"], "all"))
    pd.testing.assert_frame_equal(together, whole)
    assert vb.report.verdict(store, ["one", "two"]) == vb.report.verdict(store, "all")


def test_a_shared_run_enters_once_and_a_label_of_two_runs_gets_its_campaign(store):
    assert len(vb.report.leaderboard(store, ["one", "all"], portfolio="equal")) == 3
    table = vb.report.leaderboard(store, ["one", "clash"]).set_index("model")
    assert list(table.index) == ["one/true", "clash/true"] and list(table["in_set"]) == [True, False]
    alone = vb.report.leaderboard(store, "one", start=DATA.index[120], end=DATA.index[-31]).iloc[0]
    assert table["loss"]["one/true"] == pytest.approx(alone["loss"]) and set(table["shared_days"]) == {250}
    text = " ".join(invoke("compare", "one", "clash", "--store", store).stdout.split())
    assert "Portfolios that are not the same in all the campaigns are left out" in text
    assert "The runs end on different dates" in text


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (("one", "doubled"), "the returns of one and doubled differ on 300 days, the first 2015-05-21"),
        (("one", "narrow"), "narrow has A, <b>B</b>. To rank models over several datasets"),
        (("ragged100", "ragged120"), "the data is ragged"),
        (("one", "nobody"), "unknown campaign 'nobody'"),
    ],
)
def test_campaigns_whose_data_disagree_are_refused(store, names, message, tmp_path):
    for command in (["compare"], ["report", "-o", tmp_path / "r.html"]):
        result = invoke(*command, *names, "--store", store)
        assert result.exit_code == 2 and message in result.stderr and not list(tmp_path.iterdir())


def test_a_dataset_is_known_by_its_returns(store):
    table = vb.report.leaderboard(store, ["sets", "two"], by="qlike")
    assert table.groupby("dataset", sort=False).size().to_dict() == {"usual": 3, "calm": 3, "narrow": 3}


def test_each_period_is_ranked_as_it_is_alone(store):
    table, columns = vb.report.by_period(store, "all", portfolio="equal"), ["model", "rank", "loss", "mcs_p", "in_set"]
    assert list(table["period"].unique()) == [SCRIPT, "late"]
    for name, rows in table.groupby("period"):
        alone = vb.report.leaderboard(store, "all", portfolio="equal", period=name)
        pd.testing.assert_frame_equal(rows[columns].reset_index(drop=True), alone[columns])
        assert list(rows["days"]) == list(alone["shared_days"])
    query = """SELECT period, model, avg(value) AS loss FROM losses JOIN periods USING (campaign)
        WHERE campaign = 'all' AND portfolio = 'equal' AND evaluator = 'tick' AND date BETWEEN first_date AND last_date
        GROUP BY ALL ORDER BY period, loss"""
    np.testing.assert_allclose(vb.Store(store).sql(query)["loss"], table["loss"])


def test_one_table_has_a_column_for_each_period(store):
    text = invoke("compare", "all", "--store", store).stdout
    header = text.partition("QLIKE loss by period, for the whole covariance\n")[2].splitlines()[0]
    assert header.split() == ["model", "all", SCRIPT, "late", "never"]
    assert "never: none of its dates was forecast" in " ".join(text.split())
    given = ("compare", "one", "two", "--period", "a=2015", "--period", "2016", "--store", store)
    assert set(pd.read_csv(io.StringIO(invoke(*given, "--format", "csv").stdout))["period"]) == {"a", "2016"}
    assert invoke(*given, "--format", "latex").stdout.count("by period") == 3
    assert "Name one, or ask for that table" in invoke(*given, "--table", "leaderboard").stderr
    assert "has no [periods]" in invoke("compare", "one", "--table", "periods", "--store", store).stderr


def test_ranks_and_wins_over_datasets(store):
    board = vb.report.leaderboard(store, "sets", by="qlike").groupby("model")
    table = vb.report.by_dataset(store, "sets", by="qlike").groupby("model").first()
    assert table["mean_rank"].to_dict() == pytest.approx(board["rank"].mean().to_dict())
    assert table["sets"].to_dict() == board["in_set"].sum().to_dict()
    assert table["wins"]["low"] == 1 and table["wins"].sum() == 3
    for flags in ((), ("--table", "datasets", "--format", "markdown")):
        assert "Ranks on 3 datasets, by QLIKE loss" in invoke("compare", "sets", "--store", store, *flags).stdout
    assert "several datasets" in invoke("compare", "one", "--table", "datasets", "--store", store).stderr


def test_the_report_of_several_campaigns_has_every_section(store, tmp_path):
    path = vb.report.write_html(store, tmp_path / "r.html", ["one", "two", "all"], against="low")
    page = path.read_text(encoding="utf-8")
    assert SCRIPT not in page and 'alt="Fluctuation test"' in page
    for words in ("one+two+all", "Horizon 5", "QLIKE loss by period", "Diebold-Mariano tests", "of the gain came from"):
        assert words in page
