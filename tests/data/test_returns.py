import datetime as dt
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.samples import PRICES, RETURNS, WIDE, edited, inserted, log_returns, read, refusal, said, same
from volbench import InputError, read_returns
from volbench.data import DataSpec, demo_prices, from_frame, read_table


def test_the_result_and_its_notices(tmp_path, caplog):
    found = read(tmp_path, WIDE)
    assert (found.name, found.returns.index.name, found.returns.index.dtype) == ("prices", "date", "datetime64[us]")
    assert set(found.returns.dtypes) == {np.dtype(float)}
    assert list(found.notices) == caplog.messages and "read as prices" in said(found)
    assert read(tmp_path, WIDE, kind="prices").notices == ()


def test_columns_range_scale_and_invert(tmp_path):
    found = read(
        tmp_path, WIDE, columns=["gamma", "Alpha"], start="2021-01-06", end="2021-01", scale=0.01, invert="Gamma"
    )
    prices = PRICES.assign(Gamma=1 / PRICES["Gamma"]).loc["2021-01-06":"2021-01-31", ["Gamma", "Alpha"]]
    same(found, log_returns(prices) / 100)


def test_a_date_covers_its_whole_day():
    hours = pd.date_range("2021-01-04", periods=40, freq="3h")
    found = read_returns(PRICES.set_axis(hours), exclude_dates="2021-01-05", end=dt.date(2021, 1, 6))
    assert list(found.index) == [*hours[1:8], *hours[16:24]]
    assert read_returns(PRICES.set_axis(hours), end="2021-01-05 03:00").index[-1] == hours[9]


def test_toml_dates_and_strings_are_alike():
    table = tomllib.loads('path = "a.csv"\nstart = 2021-01-05\nexclude_dates = [2021-01-07, "2021-01-08"]')
    assert DataSpec(**table) == DataSpec(path=["a.csv"], start="2021-01-05", exclude_dates=["2021-01-07", "2021-01-08"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"colums": ["Alpha"]}, "Did you mean 'columns'"),
        ({"columns": ["Alpah"]}, "Did you mean 'Alpha'"),
        ({"columns": ["Alpha", "alpha"]}, "names Alpha twice"),
        ({"invert": ["Delta"]}, "unknown column to invert"),
        ({"calendar": ["Delta"]}, "unknown calendar column"),
        ({"start": "05/01/2021"}, "Write it as 2020-04-20"),
        ({"end": "2021-02-30"}, "not a date"),
        ({"start": "2022"}, "run from 2021-01-04 to 2021-02-26"),
        ({"start": "2021-02-26", "kind": "prices"}, "a return needs two"),
        ({"scale": 0}, "greater than 0"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"encoding": "hex"}, "unknown encoding"),
        ({"timezone": "Mars/Olympus"}, "unknown timezone"),
        ({"timezone": ""}, "unknown timezone"),
        ({"separator": "ab"}, "one character"),
        ({"date_format": "dd/mm/yyyy"}, "%d/%m/%Y"),
    ],
)
def test_bad_options(tmp_path, options, cause):
    assert cause in refusal(tmp_path, WIDE, **options)


def test_an_excluded_date_that_is_not_there_is_mentioned():
    assert "names 2021-01-09, which" in said(from_frame(PRICES, exclude_dates="2021-01-09"))


def test_fill_goes_forward_only_and_makes_no_row_of_an_empty_date():
    nan = np.nan
    prices = pd.DataFrame({"A": [nan, 10, nan, nan, 12, 13], "B": [5, 6, 7, nan, 8, nan]}, PRICES.index[:6])
    found = from_frame(prices, missing="fill", kind="prices")
    same(found, log_returns(pd.DataFrame({"A": [10, 10, 12, 13], "B": [6, 7, 8, 8]}, PRICES.index[[1, 2, 4, 5]])))
    for text in ("skipped 1 date on which nothing", "filled 2 gaps", "dropped 1 of 5 dates before", "A cost the most"):
        assert text in said(found)


def test_a_filled_return_is_zero():
    returns = RETURNS.copy()
    returns.iloc[[0, 7], 1] = np.nan
    same(from_frame(returns, missing="fill"), returns.fillna(0)[1:])


@given(st.sets(st.tuples(st.integers(1, 39), st.integers(0, 2))), st.sampled_from(["drop", "fill"]), st.integers(2, 39))
def test_gaps_lose_no_move_and_use_no_later_price(gaps, missing, cut):
    prices = PRICES.copy()
    for row, column in gaps:
        prices.iloc[row, column] = np.nan if 1 < row < 39 else prices.iloc[row, column]
    returns = read_returns(prices, missing=missing, kind="prices")
    np.testing.assert_allclose(returns.sum(), RETURNS.sum(), atol=1e-9)
    same(read_returns(prices[:cut], missing=missing, kind="prices"), returns[: prices.index[cut - 1]])


def test_a_calendar_need_not_be_among_the_columns():
    prices = PRICES.copy()
    prices.iloc[3, 0] = prices.iloc[4, 1] = np.nan
    found = from_frame(prices, columns="Béta", calendar="Alpha", missing="fill")
    same(found, log_returns(prices[["Béta"]].drop("2021-01-07").ffill()))
    assert "left out 1 date outside the calendar of Alpha" in said(found)


def test_duplicate_dates(tmp_path):
    found = read(tmp_path, inserted(WIDE, 30, WIDE.splitlines()[4]))
    same(found)
    assert "ignored 1 row repeating a date" in said(found)
    message = refusal(tmp_path, edited(inserted(WIDE, 30, WIDE.splitlines()[4]), 30, 3, "58"))
    assert f"row 5: Béta is {PRICES.iloc[3, 1]} on 2021-01-07, but 58 on the same date in row 30" in message


@pytest.mark.parametrize("price", ["-36.98", "0"])
def test_a_price_that_is_not_positive(tmp_path, price):
    text = edited(PRICES[::-1].to_csv(), 5, 3, price)
    message = refusal(tmp_path, text)
    assert f"prices.csv, row 5: Béta is {price} on 2021-02-23" in message and "--exclude-dates 2021-02-23" in message
    same(read(tmp_path, text, exclude_dates=["2021-02-23"]), log_returns(PRICES.drop("2021-02-23")))


@pytest.mark.parametrize("size", [12, 40, 1000])
@pytest.mark.parametrize("unit", [1, 0.01])
def test_kind_is_inferred(size, unit):
    days = pd.bdate_range("2001", periods=size)
    returns = pd.DataFrame(np.random.default_rng(size).standard_t(5, (size, 2)), days, ["A", "B"])
    same(from_frame(returns * unit), returns * unit)
    same(from_frame(50 * unit * np.exp(returns.cumsum() / 100)), returns[1:])


@pytest.mark.parametrize(
    "frame",
    [1 + RETURNS / 100, RETURNS.abs(), RETURNS.cumsum() - RETURNS.cumsum().mean()],
    ids=["gross returns", "absolute returns", "a spread"],
)
def test_an_unclear_kind_is_refused(frame):
    with pytest.raises(InputError, match=r'kind = "returns" \(--kind returns\)'):
        from_frame(frame)
    same(from_frame(frame, kind="returns"), frame.dropna())


def test_a_kind_against_the_evidence(tmp_path):
    assert "looks like prices" in said(from_frame(PRICES, kind="returns"))
    assert "look like returns" in refusal(tmp_path, RETURNS.to_csv(), kind="prices")


def doubted(dataset):
    return "\n".join(map(str, dataset.doubts()))


def test_stale_series():
    prices = PRICES.copy()
    prices.iloc[20:33, 1] = prices.iloc[20, 1]
    prices.iloc[1::2, 2] = prices.iloc[::2, 2].to_numpy()
    found = from_frame(prices)
    assert "Béta does not move for 12 rows, from 2021-02-02" in doubted(found)
    assert "Gamma (51% of returns are zero)" in said(found)


@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 1 / 7, 10])
def test_splits(tmp_path, factor):
    prices = PRICES.copy()
    prices.iloc[20:, 1] *= factor
    assert "[jump:Béta:2021-02-01]" in doubted(read(tmp_path, prices.to_csv()))


def test_a_hole_in_the_dates():
    assert "31 days from 2021-01-15 to 2021-02-15" in doubted(from_frame(PRICES.drop(PRICES.index[10:30])))


def test_demo_prices_raise_no_alarm():
    prices = demo_prices()
    assert list(prices) == ["SP500", "NASDAQ", "WTI"] and len(prices) == 5012
    assert prices.loc["1999-01-04"].tolist() == [1228.099976, 2208.050049, 12.42]
    assert from_frame(prices, kind="prices").notices == ()


@pytest.mark.parametrize(
    "frame",
    [
        PRICES[::-1],
        PRICES.reset_index(),
        PRICES.to_period("D"),
        PRICES.tz_localize("Australia/Sydney"),
        PRICES.set_axis(PRICES.index.date),
        PRICES.set_axis(PRICES.index.strftime("%d/%m/%Y")),
        PRICES.set_axis(PRICES.index.strftime("%Y%m%d").astype(int).rename(None)),
        PRICES.astype(object),
        PRICES.astype(str),
        PRICES.astype("Float64"),
        PRICES.astype("float64[pyarrow]"),
        PRICES.assign(flag=True),
    ],
)
def test_frames(frame):
    before = frame.copy()
    same(read_returns(frame))
    pd.testing.assert_frame_equal(frame, before)
    assert not frame.attrs


def test_undated_data_are_numbered_with_a_notice():
    expected = RETURNS.set_axis(pd.date_range("1970", periods=39))
    found = from_frame(RETURNS.to_numpy())
    same(found, expected.set_axis(["x1", "x2", "x3"], axis=1))
    assert "no dates" in said(found)
    same(from_frame(RETURNS.set_axis(np.arange(2000, 2039))), expected)
    same(from_frame(pd.DataFrame(RETURNS.to_numpy())), expected.set_axis(["0", "1", "2"], axis=1))
    same(from_frame(RETURNS["Béta"]), RETURNS[["Béta"]])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"A": [1, 2]}, "a dict"),
        (np.zeros((2, 2, 2)), "3 dimensions"),
        (PRICES[:0], "nothing in it"),
        (PRICES.set_axis([f"day {at}" for at in range(40)]), "'day 0' is not a date"),
        (PRICES.set_axis(PRICES.index.where(np.arange(40) != 6)), "row 7: the date is missing"),
        (RETURNS.replace(RETURNS.iloc[2, 1], -np.inf), "row 3: Béta is '-inf'"),
    ],
)
def test_bad_frames(data, cause):
    with pytest.raises(InputError, match=cause):
        read_returns(data)


def test_returns_that_were_read_pass_again_in_silence(tmp_path):
    returns = read(tmp_path, PRICES.assign(Gamma=PRICES["Gamma"].round(1)).to_csv()).returns
    for frame in (returns, returns[5:] / 100, returns[["Alpha"]].set_axis(["Close"], axis=1)):
        found = from_frame(frame)
        same(found, frame)
        assert found.notices == ()
    same(from_frame(read_returns(PRICES, kind="returns")), PRICES)
    same(from_frame(np.exp(returns.cumsum() / 100)), returns[1:])


def test_read_table_keeps_gaps_and_values(tmp_path):
    path = tmp_path / "var.csv"
    path.write_text("Date;RETURN;VaR;note\n14.01.2021;0,5;;b\n13.01.2021;-1,5;-2,5;a\n")
    table = read_table(path, ["return", "var"], ["es"])
    same(table, pd.DataFrame({"return": [-1.5, 0.5], "var": [-2.5, np.nan]}, pd.date_range("2021-01-13", periods=2)))
    assert list(read_table(path, ["return"], ["var"])) == ["return", "var"]
    with pytest.raises(InputError, match="unknown column 'es'"):
        read_table(path, ["return", "es"])


def test_an_optional_column_without_values_is_left_out():
    assert list(read_table(RETURNS.assign(es=np.nan), ["Alpha"], ["es", "gamma"])) == ["Alpha", "gamma"]


def outcome(frame, **options):
    try:
        found = from_frame(frame, **options)
    except InputError as error:
        return str(error)
    return found.returns.to_csv(), found.returns.index.dtype, found.returns.columns.name, found.notices, found.facts


@pytest.mark.parametrize("kind", [None, "prices", "returns"])
@pytest.mark.parametrize(
    "frame",
    [
        PRICES,
        RETURNS.rename_axis(index="when", columns="what").set_axis(RETURNS.index.as_unit("ns")),
        RETURNS.replace(RETURNS.iloc[2, 1], -99.99),
        RETURNS.assign(count=np.arange(39.0)),
        RETURNS.assign(whole=np.arange(39) % 3 - 1),
        RETURNS.assign(flag=True),
        PRICES.assign(Alpha=PRICES["Alpha"].round(-3), Gamma=PRICES["Gamma"] * np.repeat([1, 2], 20)),
        *(PRICES.set_axis(names.split(","), axis=1) for names in ["A ,B,C", "A,A,B", "Open,Close,C", "A,B,A volume"]),
    ],
)
def test_the_short_cut_for_clean_frames_changes_nothing(frame, kind):
    # Any other option, even at its default, leads the long way.
    assert outcome(frame, kind=kind) == outcome(frame, kind=kind, scale=1)


def test_the_result_shares_no_memory_with_the_frame():
    assert not np.shares_memory(read_returns(RETURNS).to_numpy(), RETURNS.to_numpy())


def test_a_repeated_return_is_stale_too():
    values = np.random.default_rng(0).standard_normal(100)
    values[40:55] = 0.01
    frame = pd.DataFrame({"peg": values}, pd.bdate_range("2020-01-01", periods=100))
    assert "peg repeats its return for 15 rows, from 2020-02-26" in doubted(from_frame(frame, kind="returns"))


def test_returns_that_were_read_are_doubted_again_once_edited():
    returns = read_returns(PRICES)
    returns.iloc[20:33, 1] = 0
    assert "does not move for 13 rows" in doubted(from_frame(returns))


@pytest.mark.parametrize("form", ["log", "simple"])
def test_a_dropped_date_loses_no_move_of_a_file_of_returns(form):
    prices, options = PRICES.copy(), {"returns": form, "unit": "percent"}
    prices.iloc[[0, 9, 20, 21], 0] = prices.iloc[[21, 30], 2] = np.nan
    ragged = read_returns(prices, kind="prices", missing="ragged", **options)
    pd.testing.assert_frame_equal(read_returns(ragged, **options), read_returns(prices, kind="prices", **options))


def test_brents_fall_of_november_2021_is_not_lost(reference_dir):
    prices = pd.read_csv(reference_dir / "data" / "oil_fx_prices.csv", index_col=0, parse_dates=True)["2021":]
    ragged = read_returns(prices[["WTI", "Brent"]], kind="prices", missing="ragged")
    assert ragged["Brent"]["2021-11-26"] == pytest.approx(-12.55, abs=0.005)
    expected = 100 * np.log(prices["Brent"]["2021-11-29"] / prices["Brent"]["2021-11-24"])
    assert read_returns(ragged)["Brent"]["2021-11-29"] == pytest.approx(expected)


@pytest.mark.parametrize("missing", ["drop", "fill", "ragged"])
def test_yields_through_zero_are_differenced_beside_prices(missing):
    levels = PRICES.assign(Béta=np.round(np.linspace(0.2, -0.19, len(PRICES)) * np.cos(np.arange(len(PRICES)) / 5), 2))
    assert (levels["Béta"] == 0).any()
    found = from_frame(levels, differences="béta", missing=missing)
    np.testing.assert_allclose(found.returns["Béta"], levels["Béta"].diff()[1:], atol=1e-12)
    np.testing.assert_allclose(found.returns["Alpha"], log_returns(PRICES)["Alpha"])
    np.testing.assert_allclose(read_returns(levels, differences=True, scale=100), 100 * levels.diff()[1:], atol=1e-9)
    assert found.whole is None and "changes of Béta in their own unit" in found.facts[-1]
    for options in {}, {"kind": "prices"}:
        with pytest.raises(InputError, match="differences = "):
            read_returns(levels[["Béta"]], **options)
