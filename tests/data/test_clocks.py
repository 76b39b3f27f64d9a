"""The day of a daily bar, live quotes, and the hour that comes twice."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from tests.data.clocks import LAYOUTS, random_stamps
from tests.data.samples import DATES, PRICES, RETURNS, WIDE, log_returns, read, refusal, said, same, write
from volbench import InputError, read_returns, read_rows
from volbench.data import DataSpec, from_frame
from volbench.data.panel import read_panel
from volbench.data.readers.frames import frame_table
from volbench.data.reading import Reading


def in_utc(prices, zone, hour=0):
    return prices.shift(hour, freq="h").tz_localize(zone).tz_convert("UTC")


def outcome(folder, seed):
    stamped = random_stamps(seed)
    data = stamped.data
    if isinstance(data, dict):
        data = [folder / write(folder, text, name) for name, text in data.items()]
    try:
        same(read_returns(data, kind="prices", returns="log"), stamped.returns)
    except InputError as error:
        assert "rite the dates without times" in str(error), stamped.about
        return "asked"
    return stamped.about[2]


def test_any_zones_stamps_calendars_and_layouts_give_the_same_returns_or_a_question(tmp_path):
    outcomes = Counter(outcome(tmp_path, seed) for seed in range(100))
    assert all(outcomes[layout] >= 8 for layout in LAYOUTS) and outcomes["asked"] < 35


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin", "Asia/Kolkata", "Asia/Tokyo", "America/Chicago"])
@pytest.mark.parametrize("hour", [0, 16])
@pytest.mark.parametrize("last", ["2021-03-29", "2021-04-20", "2021-08-20"])
def test_weekday_markets_need_no_option(zone, hour, last):
    days = pd.bdate_range(end=last, periods=40)
    same(from_frame(in_utc(PRICES.set_axis(days), zone, hour)), RETURNS.set_axis(days[1:]))


def test_the_easternmost_zone_dates_all_midnights():
    days = pd.date_range("2021-01-04", periods=40)
    zones = zip(PRICES, ["Europe/Berlin", "Asia/Tokyo", "America/New_York"], strict=True)
    frame = pd.concat([in_utc(PRICES[name].set_axis(days), zone) for name, zone in zones], axis=1, sort=True)
    with pytest.raises(InputError, match="easternmost"):
        from_frame(frame)
    same(from_frame(frame, timezone="Asia/Tokyo"), RETURNS.set_axis(days[1:]))


def test_options_and_rows_speak_of_the_bars_own_day(tmp_path):
    text = in_utc(PRICES, "Europe/Berlin").to_csv()
    found = read(tmp_path, text, start="2021-01-05", end="2021-02-01", exclude_dates=["2021-01-11"])
    same(found, log_returns(PRICES["2021-01-05":"2021-02-01"].drop("2021-01-11")))
    assert "2021-01-03T23:00:00 is 2021-01-04" in said(found)
    assert list(read_rows(tmp_path / "prices.csv").index) == list(DATES)


def test_a_table_for_intraday_data_keeps_its_times():
    reading, frame = Reading(DataSpec(), keeps_times=True), PRICES.shift(10, freq="h")
    same(read_panel([frame_table(frame, "book", None, reading)], reading).frame, frame)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
@pytest.mark.parametrize("time", ["09:12:31", "15:45:00"])
def test_a_live_quote_beside_the_last_bar_is_left_out_and_one_without_a_bar_is_its_day(tmp_path, zone, time):
    live = in_utc(PRICES[-1:].shift(1, freq=pd.Timedelta(time)), zone)
    found = read(tmp_path, pd.concat([in_utc(PRICES, zone), 1.01 * live]).to_csv())
    same(found)
    assert "left out row 42" in said(found)
    same(read(tmp_path, pd.concat([in_utc(PRICES[:-1], zone), live]).to_csv()))


def test_each_ticker_of_a_long_table_may_have_its_live_quote():
    rows = [
        pd.concat([PRICES[name], PRICES[name][-1:].shift(900 + at, freq="min")]).to_frame("close").assign(ticker=name)
        for at, name in enumerate(PRICES)
    ]
    same(from_frame(pd.concat(rows)))


def test_an_earlier_day_with_two_quotes_is_named(tmp_path):
    assert "--exclude-dates 2021-01-12" in refusal(tmp_path, WIDE + "2021-01-12 15:41,1,2,3\n")


@pytest.mark.parametrize(("step", "later"), [("W-MON", "4D"), ("W-MON", "111h"), ("W-SUN", "3D"), ("MS", "27D")])
def test_a_live_quote_is_no_week_or_month(tmp_path, step, later):
    days = pd.date_range("2019-01-01", periods=40, freq=step)
    bars = PRICES.set_axis(days)
    frame = pd.concat([bars, bars[-1:].shift(1, freq=pd.Timedelta(later))])
    same(from_frame(frame), RETURNS.set_axis(days[1:]))
    same(read(tmp_path, frame.to_csv()), RETURNS.set_axis(days[1:]))
    assert len(read_rows(tmp_path / "prices.csv")) == 41


def test_a_week_cut_short_by_a_holiday_is_a_week():
    days = pd.date_range("2019-01-01", periods=40, freq="W-FRI")
    days = days[:-1].append(days[-1:] - pd.Timedelta(days=2))
    same(from_frame(PRICES.set_axis(days)), RETURNS.set_axis(days[1:]))


@pytest.mark.parametrize("step", ["h", "5min"])
def test_the_hour_that_comes_twice_keeps_its_rows_in_order(step):
    stamps = pd.date_range(end="2021-11-07 07:30", periods=40, freq=step, tz="UTC")
    found = from_frame(PRICES.set_axis(stamps), timezone="America/New_York").returns
    np.testing.assert_allclose(found, RETURNS)
    local, again = stamps[1:].tz_convert("America/New_York"), (stamps[1:].hour == 6) & (stamps[1:].day == 7)
    assert list(found.index[~again]) == list(local.tz_localize(None)[~again])
    assert set(found.index[again].floor("s")) == {pd.Timestamp("2021-11-07 01:59:59")}


@pytest.mark.parametrize("units", [("ms", "us"), ("s", "ms"), ("ns", "s")])
@pytest.mark.parametrize("change", [3, 20, 38])
def test_unix_times_may_change_their_unit(tmp_path, units, change):
    counts = np.where(np.arange(40) < change, *(DATES.as_unit(unit).asi8 for unit in units))
    same(read(tmp_path, PRICES.set_axis(pd.Index(counts, name="time")).to_csv()))


def test_milliseconds_near_1970_are_not_seconds(tmp_path):
    months = pd.date_range("1970-01-31", periods=40, freq="ME")
    text = PRICES.set_axis(pd.Index(months.as_unit("ms").asi8, name="time")).to_csv()
    same(read(tmp_path, text, date_format="unix"), RETURNS.set_axis(months[1:]))


SPRING = pd.bdate_range("2021-03-08", periods=40)


@pytest.mark.parametrize(("zone", "hour"), [("Europe/London", 22), ("Europe/London", 23), ("Europe/Berlin", 23)])
def test_evening_closes_are_not_a_neighbours_midnights(zone, hour):
    prices = in_utc(PRICES.set_axis(SPRING), zone, hour)
    for written in (prices, prices.tz_convert(zone)):
        same(from_frame(written), RETURNS.set_axis(SPRING[1:]))


def test_a_vendor_may_change_from_midnights_to_closes():
    prices = pd.concat([in_utc(PRICES[:15], "Asia/Tokyo"), in_utc(PRICES[15:], "Asia/Tokyo", 15)])
    same(from_frame(prices))


def test_mornings_on_both_sides_of_midnight_in_utc():
    same(
        from_frame(in_utc(PRICES.set_axis(SPRING), "Australia/Sydney", 10).tz_localize(None)),
        RETURNS.set_axis(SPRING[1:]),
    )


def test_afternoon_closes_of_a_sunday_market_keep_their_day(tmp_path):
    days = pd.bdate_range("2021-01-03", periods=40, freq="C", weekmask="Sun Mon Tue Wed Thu")
    prices = PRICES.set_axis(days)
    files = {
        "a.csv": in_utc(prices[["Alpha"]], "Asia/Riyadh", 15).tz_convert("Asia/Riyadh"),
        "b.csv": prices.iloc[:, 1:],
    }
    paths = [tmp_path / write(tmp_path, frame.to_csv(), name) for name, frame in files.items()]
    same(read_returns(paths), RETURNS.set_axis(days[1:]))


@pytest.mark.parametrize("order", [1, -1])
def test_local_hours_without_offsets_may_repeat_one(order):
    hours = pd.date_range("2021-11-06 12:00", periods=40, freq="h", tz="America/New_York").tz_localize(None)
    np.testing.assert_allclose(
        from_frame(PRICES.set_axis(hours)[::order], timezone="America/New_York").returns, RETURNS
    )


def test_statas_days_count_from_1960(tmp_path):
    table = PRICES.set_axis(["A", "B", "C"], axis=1)
    table.assign(date=(DATES - pd.Timestamp("1960")).days).to_stata(tmp_path / "p.dta", write_index=False)
    same(read_returns(tmp_path / "p.dta"), RETURNS.set_axis(table.columns, axis=1))
