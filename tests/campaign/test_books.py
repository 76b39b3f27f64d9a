"""Books of positions, in money."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.campaign.helpers import returns
from volbench.store.care.verify import verify

PRICES = (100 * np.exp(returns(160).cumsum() / 100)).round(4)
DAYS = PRICES.index
# The second row is dated on a Saturday.
ROWS = {DAYS[99]: (2_500_000.25, -400_000.0), DAYS[122] + pd.Timedelta(days=1): (0.0, 12_345_678.9)}
FROM = dict(zip(DAYS[[99, 122]], ROWS.values(), strict=True))


def run(folder, rows=ROWS, data=PRICES, models=("ewma",), columns=("A", "C"), **options):
    pd.DataFrame(rows.values(), pd.Index(rows, name="date"), columns).to_csv(folder / "book.csv")
    defaults = {"window": 60, "levels": [0.05], "evaluators": ["coverage", "tick", "mcs"], "kind": "prices", "jobs": 1}
    book = {"book": f"positions:path={folder / 'book.csv'}"}
    return vb.backtest(data, list(models), portfolios=book, **(defaults | options))


def spreadsheet(first, last, close):
    amounts = FROM[max(date for date in FROM if date <= DAYS[close])]
    growth = PRICES.iloc[last] / PRICES.iloc[first - 1]
    return sum(amount * (growth[asset] - 1) for asset, amount in zip("AC", amounts, strict=True))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"returns": "simple", "unit": "decimal", "scale": 7.0},
        {"data": PRICES.pct_change()[1:], "kind": "returns", "returns": "simple", "unit": "decimal"},
    ],
)
def test_results_equal_a_spreadsheets_from_the_books_start(tmp_path, options):
    result = run(tmp_path, horizons=[5], paths=500, **options)
    assert list(result.risk["date"]) == list(DAYS[100:])
    assert list(result.risk["realized"]) == pytest.approx([spreadsheet(t, t, t - 1) for t in range(100, 160)], abs=1e-4)
    periods = [spreadsheet(t, t + 4, t - 1) for t in range(101, 156, 5)]
    assert list(result.horizon_risk["realized"]) == pytest.approx(periods, abs=1e-4)
    assert list(result.horizon_risk["origin"]) == list(DAYS[100:155:5])
    sigma = 12_345_678.9 * PRICES["C"].pct_change()[-30:].std()
    assert result.risk["sigma"].iloc[-1] == pytest.approx(sigma, rel=0.4)
    assert set(result.weights["weight"]) == {0, 2_500_000.25, -400_000, 12_345_678.9}


def test_a_new_row_changes_nothing_before_it_and_the_report_counts_the_books_days(tmp_path):
    store, models = tmp_path / "s.duckdb", ["ewma", "ewma:decay=0.9"]
    before = run(tmp_path, store=store, models=models, horizons=[5], paths=200)
    risk, periods = before.risk, before.horizon_risk
    after = run(
        tmp_path, ROWS | {DAYS[150]: (1e6, 1e6)}, store=store, models=models, horizons=[5], paths=200, restate=True
    )
    assert list((after.risk == risk)[["var", "realized"]].all(axis=1)) == list(risk["date"] <= DAYS[150])
    assert list(after.horizon_risk["var"] == periods["var"]) == list(periods["origin"] < DAYS[150])
    for horizon, days in (1, 60), (5, 11):
        board = vb.report.leaderboard(store, horizon=horizon, portfolio="book")
        assert list(board["shared_days"]) == [days] * 2 and list(board["hit_rate"]) == list(board["hits"] / days)
        assert list(board["ranked_by"]) == ["tick"] * 2
    assert list(vb.report.leaderboard(store, start=DAYS[130], portfolio="book")["shared_days"]) == [30, 30]
    assert "not scored" not in vb.report.verdict(store, end=DAYS[90]) and verify(vb.Store(store)) == []


def test_days_on_which_nothing_is_held_are_not_scored(tmp_path):
    rows = ROWS | {DAYS[110]: (0.0, 0.0), DAYS[155]: (0.0, 0.0)}
    options = {"models": ["ewma", "sample"], "horizons": [5], "paths": 100, "evaluators": None}
    result, days = run(tmp_path, rows, strict=True, **options), [*range(100, 111), *range(123, 156)]
    own = result.risk.query("model == 'ewma'")
    assert list(own["date"]) == list(DAYS[days]) and verify(result.store) == []
    assert list(own["realized"]) == pytest.approx([spreadsheet(t, t, t - 1) for t in days], abs=1e-4)
    assert set(result.losses.query("portfolio == 'book'")["date"]) == set(DAYS[days])
    assert set(result.horizon_risk["origin"]) == set(DAYS[[100, 105, *range(125, 155, 5)]])
    assert list(vb.forecast(result, jobs=1).outlook["var"]) == [0] * 4


def test_todays_positions_alone_get_a_forecast_and_then_its_outcome(tmp_path):
    store, today = tmp_path / "s.duckdb", {DAYS[150]: ROWS[max(ROWS)]}
    result = run(tmp_path, today, PRICES[:151], store=store, models=["ewma", "ewma:decay=0.9"], paths=500)
    assert result.risk.empty
    forecast = vb.forecast(result, horizons=[3], jobs=1)
    variance = forecast.covariance("ewma").loc["C", "C"]
    assert forecast.outlook["sigma"][0] == pytest.approx(12_345_678.9 * np.sqrt(variance) / 100)
    (tmp_path / "book.csv").unlink()
    pd.testing.assert_frame_equal(vb.forecast(store=store, horizons=[3], jobs=1).outlook, forecast.outlook)
    assert "Portfolio book is not scored" in vb.report.write_html(store, tmp_path / "r.html").read_text()
    run(tmp_path, today, store=store)
    outcomes = vb.Store(store).rows("SELECT realized FROM outlook WHERE model = 'ewma' ORDER BY horizon")
    assert [x for (x,) in outcomes] == pytest.approx([spreadsheet(151, last, 150) for last in (151, 153)], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"columns": ("A", "Cc")}, "unknown asset 'Cc'"),
        ({"rows": ROWS | {DAYS[140]: (1.0, np.nan)}}, "no amount of C on 2020-07-15"),
        ({"rows": ROWS | {DAYS[140]: (np.nan, np.nan)}}, "no amount of A on 2020-07-15"),
        ({"rows": {DAYS[140]: (1.0, np.nan)}}, "no amount of C that is a number"),
        ({"rows": {DAYS[140]: (1.0, "2m")}}, "no amount of C that is a number"),
        ({"rows": {DAYS[140]: (0.0, 0.0)}}, "holds nothing"),
        ({"rows": {pd.Timestamp("2031-01-13"): (1.0, 1.0)}}, "after the last day"),
        ({"data": returns(160), "kind": "returns"}, 'Set unit = "percent" or "decimal", and returns ='),
        ({"horizons": [251]}, "251 days in a horizon, and the limit is 250"),
        ({"horizons": [0]}, "the horizon is 0"),
        ({"paths": 2.5}, "the number of paths is 2.5"),
    ],
)
def test_bad_input_is_named_and_leaves_no_store(tmp_path, changes, message):
    with pytest.raises(vb.InputError, match=message):
        run(tmp_path, store=tmp_path / "s.duckdb", **changes)
    assert not (tmp_path / "s.duckdb").exists()


def test_simple_returns_of_an_inverted_price():
    found = vb.read_returns(PRICES, kind="prices", returns="simple", invert=["A"])
    expected = 100 * PRICES.assign(A=1 / PRICES["A"]).pct_change()[1:]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-11)
    again = vb.read_returns(found, returns="simple", unit="percent", invert=["A"])
    assert again["A"].to_numpy() == pytest.approx(100 * PRICES["A"].pct_change()[1:].to_numpy(), abs=1e-11)


def test_a_reversed_book_is_issued_anew_though_its_var_is_the_same(tmp_path):
    store = tmp_path / "s.duckdb"
    for sign in 1, -1, -1:
        rows = {DAYS[150]: (sign * 1e6, "hedge")}
        vb.forecast(run(tmp_path, rows, PRICES[:151], columns=("A", "remark"), store=store, mean="zero"), jobs=1)
    run(tmp_path, rows, columns=("A", "remark"), store=store, mean="zero")
    earned = 1e6 * PRICES["A"].pct_change().iloc[151]
    found = vb.Store(store).sql("FROM outlook ORDER BY latest")
    assert list(found["realized"]) == pytest.approx([earned, -earned]) and found["var"].nunique() == 1


def test_a_kept_book_is_the_same_whichever_returns_are_asked_for(tmp_path):
    PRICES.to_csv(prices := tmp_path / "p.csv")
    for form in "log", "simple", "log":
        result = run(tmp_path, revisions="keep", returns=form, data=prices, store=tmp_path / "s.duckdb")
        assert result.risk["realized"][0] == pytest.approx(spreadsheet(100, 100, 99))
    assert result.store.rows("SELECT count(*) FROM runs") == [(1,)]
