import numpy as np
import pandas as pd
import pytest

from tests.data.samples import DATES, PRICES, RETURNS, bars, log_returns, read, said, same, write
from volbench.data import DataSpec, from_frame, load

# A dividend of 2% on 2021-01-14, and a split on 2021-02-08.
FACTOR = pd.Series(np.where(DATES >= "2021-01-14", 0.98, 1) * np.where(DATES >= "2021-02-08", 0.5, 1), DATES)
ALPHA = RETURNS[["Alpha"]]


def unadjusted(name, heading="pre_close"):
    return bars(PRICES[name] * FACTOR, **{heading: PRICES[name].shift() * FACTOR})


@pytest.mark.parametrize(
    "heading", ["pre_close", "Prev Close", "前收盘价(元)", "前收盘价/元", "Vortag", "PX_YEST_CLOSE"]
)
@pytest.mark.parametrize("order", [1, -1])
def test_returns_run_from_the_previous_close(tmp_path, heading, order):
    found = read(tmp_path, unadjusted("Alpha", heading)[::order].to_csv(), "Alpha.csv")
    same(found, ALPHA)
    assert "previous close for Alpha on 2021-01-14, Alpha on 2021-02-08." in said(found)


def test_in_every_layout():
    parts = {name: unadjusted(name) for name in PRICES}
    same(from_frame(pd.concat(parts, names=["ticker"]).reset_index()))
    same(from_frame(pd.concat(parts, axis=1)))
    same(from_frame(parts["Alpha"], columns=["Close"]), ALPHA.set_axis(["Close"], axis=1))


def test_files_that_continue_each_other(tmp_path):
    table = unadjusted("Alpha").assign(ticker="Alpha")
    paths = [write(tmp_path, table[:25].to_csv(), "a.csv"), write(tmp_path, table[25:].to_csv(), "b.csv")]
    same(load(DataSpec(path=paths), tmp_path), ALPHA)


def test_a_day_left_out_or_missing_keeps_its_move():
    table, expected = unadjusted("Alpha").assign(ticker="Alpha"), log_returns(PRICES[["Alpha"]].drop("2021-01-20"))
    same(from_frame(table, exclude_dates="2021-01-20"), expected)
    for wrong, options in ((np.nan, {}), (1.5, {"exclude_prices": "Alpha@2021-01-20"})):
        table.loc["2021-01-20", "Close"] = wrong
        same(from_frame(table, **options), expected)


def test_adjusted_closes_and_weekly_rows_stay_as_they_are(tmp_path):
    same(read(tmp_path, unadjusted("Alpha").assign(adj_close=PRICES["Alpha"]).to_csv(), "Alpha.csv"), ALPHA)
    weekly = bars(PRICES["Alpha"], pre_close=PRICES["Alpha"].shift())[::5]
    same(read(tmp_path, weekly.to_csv(), "Alpha.csv"), log_returns(PRICES[["Alpha"]][::5]))


def test_a_later_dividend_changes_no_earlier_return():
    table = unadjusted("Alpha")
    assert from_frame(table[:22]).returns.equals(from_frame(table).returns[:21])


def test_a_previous_close_after_absent_rows_is_a_doubt():
    table = unadjusted("Alpha").assign(ticker="Alpha")
    assert from_frame(table).doubts() == []
    assert [doubt.key for doubt in from_frame(table.drop("2021-01-20")).doubts()] == ["gap:Alpha:2021-01-21"]


def test_differences_are_those_of_the_closes():
    table = unadjusted("Alpha")
    np.testing.assert_allclose(from_frame(table, differences=True).returns.squeeze(), table["Close"].diff()[1:])


def test_volumes_with_a_unit_after_a_stroke_are_no_series():
    volumes = np.random.default_rng(0).lognormal(6, 0.4, len(PRICES)).round(2)
    table = pd.DataFrame({"收盘价/元": PRICES["Alpha"], "成交量/万股": volumes})
    np.testing.assert_allclose(from_frame(table).returns, ALPHA)
