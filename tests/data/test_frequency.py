import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.data.samples import log_returns, same
from volbench.data import from_frame

DATES = pd.bdate_range("2021-01-01", "2021-06-16").drop(pd.Timestamp("2021-04-02"))
PRICES = pd.DataFrame(
    100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (len(DATES), 2)).cumsum(axis=0)), DATES, ["A", "B"]
)


@pytest.mark.parametrize(
    ("frequency", "rule", "last"), [("weekly", "W", "2021-06-11"), ("monthly", "ME", "2021-05-31")]
)
@pytest.mark.parametrize("form", ["log", "simple"])
def test_prices_and_returns_give_the_returns_between_the_ends_of_periods(frequency, rule, last, form):
    def returns(prices):
        return 100 * (np.log(prices).diff() if form == "log" else prices.pct_change())[1:]

    expected = returns(PRICES[:last].resample(rule).last())
    for kind, given in (("prices", PRICES), ("returns", returns(PRICES))):
        found = from_frame(given, kind=kind, frequency=frequency, returns=form, unit="percent")
        np.testing.assert_allclose(found.returns, expected)
        assert found.returns.index[-1] == pd.Timestamp(last)
        assert any("unfinished last" in notice and "2021-06-16" in notice for notice in found.notices)


def test_a_finished_period_stays_and_a_holiday_moves_its_date():
    found = from_frame(PRICES[:"2021-06-11"], kind="prices", frequency="weekly")
    assert not found.notices and {"2021-04-01", "2021-06-11"} <= set(found.returns.index.strftime("%Y-%m-%d"))


def test_a_market_that_trades_every_day_ends_its_week_on_sunday():
    prices = PRICES.set_axis(pd.date_range(end="2021-06-11", periods=len(PRICES)))
    assert vb.read_returns(prices, kind="prices", frequency="weekly").index[-1] == pd.Timestamp("2021-06-06")


@pytest.mark.parametrize(
    ("week", "last"),
    [("Sun Mon Tue Wed Thu", "THU"), ("Sat Sun Mon Tue Wed", "WED"), ("Sat Sun Mon Tue Wed Thu", "THU")],
)
def test_a_week_ends_on_the_markets_last_trading_day(week, last):
    prices = PRICES.set_axis(pd.bdate_range("2021-01-04", periods=len(PRICES), freq="C", weekmask=week))
    ends = prices[prices.index.strftime("%a").str.upper() == last]
    same(vb.read_returns(prices, kind="prices", frequency="weekly", returns="log"), log_returns(ends))


def test_two_markets_weeks_meet_and_each_finishes_on_its_own_day():
    gulf = PRICES["A"][:60].set_axis(pd.bdate_range("2021-01-03", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu"))
    west = PRICES["B"][:60].set_axis(pd.bdate_range("2021-01-04", periods=60))
    found = vb.read_returns(
        pd.concat([gulf, west], axis=1, sort=True), kind="prices", frequency="weekly", returns="log"
    )
    same(found, log_returns(pd.DataFrame({"A": gulf[4::5].to_numpy(), "B": west[4::5]})))


def test_week_ends():
    found = vb.read_returns(PRICES, kind="prices", frequency="weekly", week_ends="wednesday", returns="log")
    same(found, log_returns(PRICES[DATES.day_of_week == 2]))


def test_one_series_holiday_costs_the_other_no_return():
    daily = PRICES.pct_change()[1:]
    daily.loc["2021-02-10", "A"] = np.nan
    found = from_frame(daily, kind="returns", frequency="weekly")
    assert any("(--return-type simple) compounds them" in notice for notice in found.notices)
    weekly = found.returns
    assert list(weekly.loc["2021-02-12"]) == pytest.approx(list(daily["2021-02-08":"2021-02-12"].sum()))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (PRICES.to_numpy(), {"kind": "prices"}, "needs dates"),
        (PRICES[::5], {"kind": "prices"}, "a week apart"),
        (PRICES[:30], {"kind": "prices"}, "2 finished months"),
        (PRICES.pct_change()[1:], {"kind": "returns", "returns": "simple"}, "depends on their unit"),
    ],
)
def test_what_cannot_be_aggregated_is_refused(data, options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.read_returns(data, frequency="monthly", **options)
