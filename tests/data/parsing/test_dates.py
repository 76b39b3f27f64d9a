import datetime as dt

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.samples import DATES, PRICES, RETURNS, edited, read, refusal, said, same
from volbench import InputError
from volbench.data import from_frame, read_table


def dated(labels, heading="date"):
    return PRICES.iloc[: len(labels)].set_axis(pd.Index(labels, name=heading)).to_csv()


@pytest.mark.parametrize(
    "pattern",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d. %m. %Y", "%d-%m-%Y", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d%m%Y"),
        *("%m/%d/%y", "%d.%m.%y", "%d %b %Y", "%d-%b-%y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y-%b-%d"),
        *("%Y年%m月%d日", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00:00 AM", "%Y%m%d.0"),
        *("%Y-%m-%d 00:00:00+09:00", "%d/%m/%Y 0:00", "%Y-%m-%d 00:00:00 EST", "%Y%m%d000000"),
        "%Y%m%d 000000",
    ],
)
@pytest.mark.parametrize("heading", ["date", "when"])
def test_spellings(tmp_path, pattern, heading):
    text = dated([date.strftime(pattern) for date in DATES], heading)
    same(read(tmp_path, text))


@pytest.mark.parametrize(
    ("january", "february"), [("janv.", "févr."), ("Januar", "Februar"), ("ene", "feb"), ("Oca", "Şub")]
)
def test_month_names_in_other_languages(tmp_path, january, february):
    same(read(tmp_path, dated([f"{date.day} {[january, february][date.month - 1]} 2021" for date in DATES])))


@pytest.mark.parametrize("pattern", ["%Y-%m", "%Y%m", "%YM%m", "%m/%Y", "%b %Y", "%b-%Y"])
def test_months(tmp_path, pattern):
    months = pd.date_range("1999-11", periods=40, freq="MS")
    same(read(tmp_path, dated(months.strftime(pattern))), RETURNS.set_axis(months[1:]))


def test_quarters(tmp_path):
    quarters = pd.period_range("1999Q3", periods=40, freq="Q")
    same(read(tmp_path, dated(quarters.astype(str))), RETURNS.set_axis(quarters.to_timestamp()[1:]))


@pytest.mark.parametrize(
    ("origin", "unit", "style"),
    [("1899-12-30", "D", "excel"), ("1970", "s", "unix"), ("1970", "ms", "unix"), ("1970", "ns", "unix")],
)
def test_counted_dates(tmp_path, origin, unit, style):
    text = dated((DATES - pd.Timestamp(origin)) // pd.Timedelta(1, unit), "t")
    found = read(tmp_path, text)
    same(found)
    assert f'for 2021-01-04, and so on; date_format = "{style}"' in said(found)
    assert "date_format" not in said(read(tmp_path, text, date_format=style))


def test_one_late_date_settles_the_whole_column(tmp_path):
    days = pd.to_datetime([*(f"2021-{month}-02" for month in range(1, 13)), "2022-01-13"])
    for pattern in ("%d/%m/%Y", "%m/%d/%Y"):
        assert list(read(tmp_path, dated(days.strftime(pattern))).returns.index) == list(days[1:])


def test_ambiguous_dates_are_refused_until_settled(tmp_path):
    months = pd.date_range("2019-01", periods=40, freq="MS")
    text = dated(months.strftime("%d/%m/%Y"))
    message = refusal(tmp_path, text)
    assert "row 3: '01/02/2019' may be 2019-02-01 or 2019-01-02" in message
    assert 'date_format = "day-first" (--date-format day-first)' in message
    for style in ("day-first", "%d/%m/%Y"):
        same(read(tmp_path, text, date_format=style), RETURNS.set_axis(months[1:]))
    assert read(tmp_path, text, date_format="month-first").returns.index[0] == pd.Timestamp("2019-01-02")


def test_two_digit_years(tmp_path):
    text = dated(DATES.strftime("%y/%m/%d"))
    assert "year-first" in refusal(tmp_path, text)
    same(read(tmp_path, text, date_format="year-first"))
    old = read(tmp_path, dated(["12/28/62", "12/31/62", "01/02/63"]))
    assert old.returns.index[0] == pd.Timestamp("1962-12-31")


def test_mixed_or_contradicted_formats(tmp_path):
    text = dated(DATES.strftime("%d/%m/%Y"))
    assert "row 30: '02/13/2021' is not day-first, as '13/01/2021' in row 9 is" in refusal(
        tmp_path, edited(text, 30, 1, "02/13/2021")
    )
    assert "row 9: '13/01/2021' does not fit" in refusal(tmp_path, text, date_format="month-first")
    assert "row 9: '13/01/2021'" in refusal(tmp_path, text, date_format="%m/%d/%Y")
    assert "cannot be used" in refusal(tmp_path, text, date_format="%d/%Q")


def test_a_pattern_reads_what_inference_cannot(tmp_path):
    same(read(tmp_path, dated(DATES.strftime("day %j of %Y")), date_format="day %j of %Y"))
    same(read(tmp_path, dated(DATES.strftime("%y%m%d")), date_format="%y%m%d"))


def test_daily_stamps_keep_their_local_date_across_a_clock_change(tmp_path):
    days = pd.date_range("2021-03-10", periods=40)
    text = dated(days.tz_localize("Europe/Berlin"))
    same(read(tmp_path, text), RETURNS.set_axis(days[1:]))
    text = dated(days.tz_localize("Europe/Berlin").tz_convert("UTC"))
    same(read(tmp_path, text, timezone="Europe/Berlin"), RETURNS.set_axis(days[1:]))


def test_intraday_stamps_go_to_utc_where_no_hour_comes_twice(tmp_path):
    hours = pd.date_range("2021-11-06 12:00", periods=40, freq="h")
    text = dated(hours.tz_localize("UTC").tz_convert("America/New_York"))
    found = read(tmp_path, text)
    same(found, RETURNS.set_axis(hours[1:]))
    assert "--timezone" in said(found)
    assert "row 5: '2021-11-06 11:00' has no time zone" in refusal(tmp_path, edited(text, 5, 1, "2021-11-06 11:00"))


@pytest.mark.parametrize(("separator", "clock"), [(",", "%H:%M"), (" ", "%H:%M"), (",", "%H%M%S")])
def test_times_in_a_column_of_their_own(tmp_path, separator, clock):
    hours = pd.date_range("2021-01-13 09:30", periods=40, freq="h")
    index = pd.MultiIndex.from_arrays([hours.strftime("%Y.%m.%d"), hours.strftime(clock)], names=["Date", "Time"])
    same(read(tmp_path, PRICES.set_axis(index).to_csv(sep=separator)), RETURNS.set_axis(hours[1:]))


@given(
    st.lists(st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)), min_size=1, max_size=6, unique=True),
    st.sampled_from(["{0.day}/{0.month}/{0.year}", "{0.month}/{0.day}/{0.year}", "{0:%d.%m.%Y}", "{0:%Y%m%d}"]),
)
def test_dates_are_right_or_refused(days, pattern):
    frame = pd.DataFrame({"date": [pattern.format(day) for day in days], "x": [day.toordinal() for day in days]})
    try:
        table = read_table(frame)
    except InputError:
        assert all(day.day <= 12 for day in days)
    else:
        assert [day.toordinal() for day in table.index] == list(table["x"])


@pytest.mark.parametrize(
    ("heading", "clock", "order"),
    [
        ("Time", lambda hours: hours.strftime("%H%M%S").astype(int), [0, 1, 2, 3, 4]),
        ("Saat", lambda hours: hours.strftime("%H%M").astype(int), [0, 1, 2, 3, 4]),
        ("at", lambda hours: hours.strftime("%I:%M %p"), [1, 0, 2, 3, 4]),
        ("Time", lambda hours: hours.time, [0, 2, 3, 4, 1]),
    ],
)
def test_times_anywhere_in_the_table(tmp_path, heading, clock, order):
    hours = pd.date_range("2021-01-13 09:30", periods=40, freq="h")
    table = PRICES.set_axis(pd.MultiIndex.from_arrays([hours.normalize(), clock(hours)], names=["Date", heading]))
    table, expected = table.reset_index().iloc[:, order], RETURNS.set_axis(hours[1:])
    same(from_frame(table), expected)
    same(read(tmp_path, table.to_csv(index=False)), expected)
    same(read(tmp_path, table.to_csv(index=False, date_format="%d%m%y"), date_format="%d%m%y"), expected)


def test_six_digits_are_not_months_of_the_seventeenth_century(tmp_path):
    assert "%d%m%y" in refusal(tmp_path, dated(["160312", "170312", "180312", "190312", "200312"]))
