"""Named periods: how they are read, and as inputs that are known ahead."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests.report.stores import invoke, returns
from volbench.api.date_ranges import read_periods

SETTINGS = {"window": 100, "refit_every": 50, "kind": "returns", "mean": "zero", "jobs": 1, "evaluators": ["qlike"]}


class Doubled(vb.Model):
    """The window's covariance, doubled on the days of a period."""

    name = "doubled"
    when: vb.Input = vb.Input("storm")

    def fit(self, residuals, start=None, *, when):
        assert when.shape == (len(residuals), 1)
        return vb.Fit({"share": when.mean()})

    def filter(self, fit, residuals, *, when):
        return (1 + when[:, :, None]) * np.eye(residuals.shape[1])


@pytest.mark.parametrize(
    ("given", "first", "last"),
    [
        ("2020-02-20:2020-12", datetime(2020, 2, 20), datetime(2020, 12, 31, 23, 59, 59, 999999)),
        (2017, datetime(2017, 1, 1), datetime(2017, 12, 31, 23, 59, 59, 999999)),
        ([date(2020, 1, 2), None], datetime(2020, 1, 2), datetime.max),
        (":2020-03-16 09:30", datetime.min, datetime(2020, 3, 16, 9, 30, 59, 999999)),
        ("2020-03-16 09:30:", datetime(2020, 3, 16, 9, 30), datetime.max),
    ],
)
def test_ends_count_whole_and_may_be_open(given, first, last):
    (period,) = read_periods({"p": given}).values()
    assert period[:2] == (first, last) and read_periods({"p": period.text})["p"] == period


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ({"p": "2021:2020"}, "the period p: start is 2021, which is after"),
        ({"p": ":"}, "has no two ends"),
        ({"p": "2019:2020:2021"}, "has no two ends"),
        ({"p": "spring"}, "the period p: start is 'spring'"),
        ({"": "2020"}, "no name for a period"),
        (["2020"], "periods is no table"),
        ({"dates": "2020"}, "names a period and an input"),
        ({str(year): year for year in range(1800, 2020)}, "the limit is 200"),
    ],
)
def test_bad_periods_are_refused(periods, message):
    with pytest.raises(vb.InputError, match=message):
        vb.backtest(returns(120), ["ewma"], periods=periods, **SETTINGS)


def test_a_period_is_an_input_and_only_its_readers_are_refitted(store, caplog):
    def run(storm, days):
        periods = {"storm": storm, "other": f"2015-0{1 + days % 7}"}
        result = vb.backtest(returns(days), [Doubled, "ewma"], periods=periods, store=store, **SETTINGS)
        query = """SELECT date FROM forecasts JOIN campaign_runs c USING (run_id)
            WHERE c.model = 'doubled' AND asset_i = 'A' AND covariance = 2 ORDER BY date"""
        return list(result.store.sql(query)["date"]), result.store.rows("SELECT count(*) FROM runs")[0][0]

    assert run("2015-07-30:2015-08", 160) == (list(pd.bdate_range("2015-07-30", "2015-08-12")), 2)
    assert run("2015-07-30:2015-08", 200) == (list(pd.bdate_range("2015-07-30", "2015-08-31")), 2)
    assert run("2015-07", 200) == (list(pd.bdate_range("2015-07-01", "2015-07-31")), 3)
    assert "such as the dates of storm" in caplog.text


def test_a_fit_reads_a_period_and_knows_its_later_days(tmp_path):
    data, periods = returns(200), {"storm": "2015-05:2015-06"}
    fit = vb.fit(data[:100], Doubled, periods=periods, kind="returns", mean="zero")
    assert fit.params["share"] == pytest.approx(np.mean(data.index[:100] >= "2015-05"))
    assert fit.forecast.iloc[0, 0] == 2
    assert [fit.filter(data[100:stop], kind="returns").forecast.iloc[0, 0] for stop in (110, 150)] == [2, 1]
    data.to_csv(file := tmp_path / "returns.csv")
    (campaign := tmp_path / "c.toml").write_text('[periods]\nstorm = "2015-05:2015-06"')
    fixed = ("fit", file, "--kind", "returns", "-m", "sample", "--mean", "constant:regressors=storm", "--no-tests")
    named, read = invoke(*fixed, "--period", "storm=2015-05:2015-06"), invoke(*fixed, "--period", campaign)
    assert "delta_storm" in named.stdout and named.stdout == read.stdout


def test_a_period_stands_for_its_start_and_end():
    store = vb.backtest(returns(300), ["ewma", "sample"], periods={"late": "2015-10:"}, **SETTINGS).store
    expected = vb.report.leaderboard(store, start="2015-10")
    for period in ("late", "mine=2015-10:", "2015-10:", {"mine": ("2015-10", None)}):
        pd.testing.assert_frame_equal(vb.report.leaderboard(store, period=period), expected)
    with pytest.raises(vb.InputError, match=r"lat.*late.*lat=FIRST:LAST"):
        vb.report.leaderboard(store, period="lat")
    with pytest.raises(vb.InputError, match="has its own start and end"):
        vb.report.leaderboard(store, period="late", end="2016")
    with pytest.raises(vb.InputError, match="Choose a period that takes in some"):
        vb.report.leaderboard(store, period="old=1990")
