"""Days that are lost, series that lag, and files that hide a change behind another."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from experiments.faulty_mornings import Desk, Files
from tests.campaign.doubts.test_prices import BOOK, DAYS, PRICES, changed, files, keys
from tests.campaign.helpers import cli
from volbench.data import demo_prices

CRASH = demo_prices()["2007":"2008-12"].dropna()


def emptied(prices, asset, rows):
    prices = prices.copy()
    prices.loc[prices.index[rows], asset] = np.nan
    return prices


@pytest.mark.parametrize(("rows", "kind"), [(slice(-30, None), "stale"), (slice(100, 130), "gap")])
def test_a_calendar_that_lapses_is_a_doubt(rows, kind):
    found = keys(emptied(PRICES, "SP500", rows), calendar=["SP500"], exclude_columns=["WTI"])
    assert found and {key.partition(":")[0] for key in found} == {kind}
    assert keys(PRICES, calendar=["SP500"]) == []


def test_a_weekly_calendar_for_daily_series_is_no_doubt():
    assert keys(emptied(PRICES, "SP500", DAYS.day_of_week != 2), calendar=["SP500"]) == []


def test_rows_lost_in_a_crash_are_a_doubt():
    assert keys(CRASH.drop(CRASH["2008-10-01":"2008-10-09"].index)) == ["gap::2008-10-10"]


@pytest.mark.parametrize("from_days", [False, True])
@pytest.mark.parametrize(("lost", "kind"), [(slice("2017-03", "2017-04"), "gap"), (slice("2017-12-10", None), "stale")])
def test_weeks_that_one_series_lacks_are_a_doubt(from_days, lost, kind):
    prices, options = (PRICES.copy(), {"frequency": "weekly"}) if from_days else (PRICES.resample("W-FRI").last(), {})
    assert keys(prices, **options) == []
    prices.loc[lost, "NASDAQ"] = np.nan
    assert [kind, "NASDAQ"] in [key.split(":")[:2] for key in keys(prices, **options)]


@pytest.mark.parametrize("missing", ["fill", "ragged"])
def test_a_last_value_is_missed_when_its_peer_moves_far(missing):
    prices = demo_prices()["2017":"2018-02-05"].dropna()
    others = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (len(prices), 3)).cumsum(axis=0))
    prices[["A", "B", "C"]] = others
    assert keys(emptied(prices, "NASDAQ", [-1]), missing=missing) == ["stale:NASDAQ:2018-02-02"]
    assert keys(emptied(prices, "A", [-1]), missing=missing) == []


def test_a_series_that_was_never_shut_for_three_days_is_missed_on_the_third():
    prices = PRICES.dropna()
    assert keys(emptied(prices, "WTI", slice(-2, None))) == []
    assert keys(emptied(prices, "WTI", slice(-3, None))) == ["stale:WTI:2017-12-26"]
    assert keys(emptied(prices, "WTI", [50, 51, 52, -3, -2, -1])) == []


def test_a_price_is_doubted_once_it_has_stood_for_three_days():
    prices = PRICES.dropna().copy()
    prices.loc["2017-12-26":, "NASDAQ"] = prices.at["2017-12-26", "NASDAQ"]
    assert keys(prices[:-1]) == [] and keys(prices) == ["stale:NASDAQ:2017-12-26"]


def test_a_stir_of_a_calm_series_does_not_excuse_a_split():
    steps = np.random.default_rng(0).normal(0, 1e-4, len(DAYS))
    steps[200] = 4e-3
    prices = changed("WTI", slice(200, None), 0.5).assign(Peg=7.8 * np.exp(steps.cumsum()))
    assert f"jump:WTI:{DAYS[200]:%Y-%m-%d}" in keys(prices)


@pytest.mark.parametrize(("scale", "right", "wrong"), [(100, "percent", "decimal"), (1, "decimal", "percent")])
def test_a_stated_unit_that_the_returns_belie_is_a_doubt(scale, right, wrong):
    returns = scale * PRICES.dropna().pct_change().dropna()
    assert keys(returns, kind="returns", unit=right) == [] and "unit" in keys(returns, kind="returns", unit=wrong)


@pytest.mark.parametrize("option", ['exclude_columns = ["WTI"]', 'exclude_dates = ["2017-06-01"]'])
def test_a_change_of_options_does_not_hide_a_revision(tmp_path, option):
    Desk(tmp_path).job(files(320))
    revised = Desk(tmp_path, option).job(Files(changed("SP500", [300], 1.01)[:321], BOOK))
    assert revised.exit_code == 1 and "[revision:SP500:" in revised.stderr
    assert Desk(tmp_path, option).job(files(321)).exit_code == 0


@pytest.mark.parametrize("options", ["", 'revisions = "keep"'])
def test_an_old_copy_is_a_doubt_whatever_is_done_with_revisions(tmp_path, options):
    desk = Desk(tmp_path, options)
    desk.job(files(321))
    assert all("It may be an old copy" in desk.job(files(319), *flags).stderr for flags in ([], ["--restate"]))


def test_a_snapshot_dated_after_the_last_price_is_a_doubt(tmp_path):
    desk = Desk(tmp_path)
    desk.job(files(320))
    result = desk.job(Files(PRICES[:321], pd.DataFrame({"SP500": 2e6}, DAYS[[321]])))
    assert result.exit_code == 1 and f"[stale:book:{DAYS[321]:%Y-%m-%d}]" in result.stderr


def test_a_weekend_row_after_a_friday_without_prices_is_a_doubt(tmp_path):
    book = BOOK.copy()
    book.loc[pd.Timestamp("2017-12-16")] = [2e6, 0]
    assert "[stale:book:2017-12-16]" in Desk(tmp_path).job(Files(PRICES[:"2017-12-14"], book)).stderr


def test_a_fit_stops_for_a_doubt_until_it_is_accepted(tmp_path):
    prices = changed("WTI", slice(200, None), 0.5)
    with pytest.raises(vb.DoubtError, match="jump:WTI"):
        vb.fit(prices, "ewma", kind="prices")
    assert vb.fit(prices, "ewma", kind="prices", accept="jump").n_obs == len(prices.dropna()) - 1
    prices.to_csv(path := tmp_path / "prices.csv")
    assert [cli("fit", path, "-m", "ewma", *flags).exit_code for flags in ([], ["--accept", "jump"])] == [1, 0]


def test_in_turmoil_a_last_price_is_held_against_the_market():
    random, market = np.random.default_rng(0), np.r_[np.zeros(300), np.tile([0.07, -0.07], 15)]
    prices = pd.DataFrame(np.exp((market[:, None] + random.normal(0, 0.01, (330, 12))).cumsum(axis=0)), DAYS)
    prices = prices.rename(columns="S{}".format)
    assert keys(prices) == []
    prices.iloc[-1, 0] *= 1.4
    assert keys(prices) == ["jump:S0:2017-12-29"]
