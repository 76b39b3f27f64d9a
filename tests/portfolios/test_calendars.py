"""Trades at the end of a week, month or quarter, and what a rule is told of them."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.portfolios.markets import assert_same, backtest, prices, weights
from volbench.engine.portfolios.schedule import schedule

# Good Friday and Memorial Day take the last weekday of a month.
EXCHANGE = pd.bdate_range("2020-06-01", "2024-06-01").drop(["2024-03-29", "2021-05-31", "2023-07-04"])


def closes(dates, every, first=150):
    """Those at which a rule trades after its first purchase, each with the rows for which it expects to hold."""
    trades, days = schedule(dates.to_numpy("M8[us]"), slice(first, len(dates) + 1), (), every)
    return pd.Series(days[trades], dates[first - 1 :][trades]).iloc[1:]


@pytest.mark.parametrize(("every", "period"), [("week", "W"), ("month", "M"), ("quarter", "Q")])
def test_a_trade_is_at_the_last_close_of_a_period_or_after_a_holiday_at_the_next(every, period):
    weekdays = pd.bdate_range(EXCHANGE[150], "2024-12-31").to_series()
    ends = weekdays.groupby(weekdays.index.to_period(period)).max()
    expected = EXCHANGE[EXCHANGE.searchsorted(ends[ends <= EXCHANGE[-1]])]
    found = closes(EXCHANGE, every)
    assert found.index.tolist() == expected.tolist()
    assert found["2022-09-30"] == {"week": 5, "month": 21, "quarter": 65}[every]


@pytest.mark.parametrize("every", ["week", "month"])
def test_no_later_date_moves_a_trade(every):
    whole = closes(EXCHANGE, every)
    for stop in [*range(255, 265), *range(992, 1002)]:
        pd.testing.assert_series_equal(closes(EXCHANGE[:stop], every), whole[: EXCHANGE[stop - 1]])


@pytest.mark.parametrize(
    ("week", "last"),
    [("Sun Mon Tue Wed Thu", "Thu"), ("Sat Sun Mon Tue Wed", "Wed"), ("1111110", "Sat"), ("1111111", "Sun")],
)
def test_a_week_ends_on_its_markets_last_day(week, last):
    found = closes(pd.bdate_range("2020-01-01", periods=300, freq="C", weekmask=week), "week")
    assert set(found.index.strftime("%a")) == {last} and set(np.diff(found.index).astype("m8[D]").astype(int)) == {7}


def test_rows_of_weeks_and_months():
    weekly = closes(pd.date_range("2015-01-02", periods=300, freq="W-FRI"), "month")
    assert ((weekly.index + pd.Timedelta(days=7)).month != weekly.index.month).all() and set(weekly) == {4, 5}
    for day in ("ME", "MS"):
        monthly = closes(pd.date_range("1990-01-01", periods=200, freq=day), "quarter")
        assert set(monthly.index.month) == {3, 6, 9, 12} and set(monthly) == {3}


def test_rows_within_a_day_have_no_calendar():
    data = prices().set_axis(pd.date_range("2020-01-01", periods=181, freq="2h"))
    with pytest.raises(vb.InputError, match="the rows must be dated days, weeks or months"):
        backtest(data, portfolios=["equal:rebalance_every=week"])


def test_tomorrow_and_a_longer_campaign_agree_with_a_fresh_one(tmp_path):
    data = prices().drop(pd.Timestamp("2020-06-30"))
    rules = {"p": "volatility-target:rule=hrp,max_turnover=0.2,rebalance_every=month,cost=5"}
    fresh = backtest(data, ["ewma"], portfolios=rules, name="c")
    for last in ("2020-06-29", "2020-07-01", "2020-07-31"):
        part = backtest(data[:last], ["ewma"], portfolios=rules, name="c", store=tmp_path / "s.duckdb")
        issued = vb.forecast(part).contributions.set_index("asset")["position"]
        expected = weights(fresh, "p", "ewma").loc[data.index[data.index.get_loc(last) + 1]]
        np.testing.assert_allclose(issued[expected.index], expected, rtol=1e-12)
    longer = backtest(data, ["ewma"], portfolios=rules, name="c", store=tmp_path / "s.duckdb")
    assert_same(longer, fresh, ["weights", "ledger", "losses", "performance"])
    assert fresh.performance[["calendar", "rebalance_every"]].to_numpy().tolist() == [["month", 22]]


class Told(vb.PortfolioRule):
    """Shows its context."""

    name = "told"

    def weights(self, covariance, previous, *, context):
        day = pd.Timestamp(context.date).day
        return np.array([day, context.days, context.periods_per_year, context.whole, context.mean[0]]) / 1e4


def test_a_rule_is_told_the_close_the_days_the_year_the_unit_and_the_mean():
    data = prices()
    found = 1e4 * weights(backtest(data, portfolios={"p": Told(rebalance_every="month")}, refit_every=80), "p")
    mean = 100 * data["A"].pct_change().iloc[1:101].mean()
    np.testing.assert_allclose(found.loc["2020-07-01"], [30, 23, 261, 100, 23 * mean])
