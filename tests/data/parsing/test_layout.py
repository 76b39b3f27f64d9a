import io

import pandas as pd
import pytest

from tests.data.samples import LONG, PRICES, RETURNS, bars, log_returns, read, refusal, said, same, write
from volbench.data import DataSpec, from_frame, load

ALPHA = RETURNS[["Alpha"]]
BY_TICKER = pd.concat({name: bars(close) for name, close in PRICES.items()}, axis=1, names=["Ticker", "Price"])
BY_FIELD = BY_TICKER.swaplevel(axis=1).sort_index(axis=1)


def joined(folder, files, **options):
    return load(DataSpec(path=[write(folder, text, name) for name, text in files.items()], **options), folder)


@pytest.mark.parametrize("adjusted", ["Adj Close", "adj_close", "Adj Close**", "5. adjusted close", "ADJCLOSE"])
def test_the_adjusted_close_comes_first(tmp_path, adjusted):
    text = bars(PRICES["Béta"], **{adjusted: PRICES["Alpha"]}).to_csv()
    found = read(tmp_path, text, "Alpha.csv")
    same(found, ALPHA)
    assert f"using the column {adjusted}" in said(found)
    same(read(tmp_path, text, "Béta.csv", value_column="close"), RETURNS[["Béta"]])
    same(read(tmp_path, text, columns=["Close"]), RETURNS[["Béta"]].set_axis(["Close"], axis=1))


@pytest.mark.parametrize(
    "names",
    ["Open High Low Price Vol.", "Open High Low Close/Last Volume", "Otwarcie Najwyzszy Najnizszy Zamkniecie Wolumen"],
)
def test_ohlcv_headings(tmp_path, names):
    table = bars(PRICES["Alpha"]).set_axis(names.split(), axis=1).iloc[::-1]
    same(read(tmp_path, table.to_csv(), "Alpha.csv"), ALPHA)


def test_an_empty_adjusted_close_is_passed_over(tmp_path):
    same(read(tmp_path, bars(PRICES["Alpha"], Adjusted=None).to_csv(), "Alpha.csv"), ALPHA)


def test_tickers_that_spell_fields_are_series(tmp_path):
    names = ["LOW", "OPEN", "VOL"]
    same(read(tmp_path, PRICES.set_axis(names, axis=1).to_csv()), RETURNS.set_axis(names, axis=1))


def test_layout_wide_takes_every_column(tmp_path):
    found = read(tmp_path, bars(PRICES["Alpha"]).to_csv(), layout="wide")
    assert list(found.returns) == ["Open", "High", "Low", "Close", "Volume"]


@pytest.mark.parametrize("table", [BY_TICKER, BY_FIELD], ids=["by ticker", "by field"])
def test_stacked_header(tmp_path, table):
    same(read(tmp_path, table.to_csv()))
    same(from_frame(table))
    table.to_excel(buffer := io.BytesIO())
    same(read(tmp_path, buffer.getvalue()))
    same(read(tmp_path, table.to_csv(), value_column="Open"), log_returns(PRICES.shift().bfill()))
    for glue in (".", "_", " "):
        same(read(tmp_path, table.set_axis(table.columns.map(glue.join), axis=1).to_csv()))


def test_stacked_header_of_one_ticker(tmp_path):
    same(read(tmp_path, BY_FIELD.loc[:, (slice(None), "Alpha")].to_csv()), ALPHA)


def test_units_under_ohlcv_headings_are_no_ticker(tmp_path):
    text = bars(PRICES["Alpha"]).to_csv().replace("Volume\n", "Volume\n,USD,USD,USD,USD,shares\n")
    same(read(tmp_path, text, "Alpha.csv"), ALPHA)


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.sample(frac=1, random_state=0),
        LONG.iloc[:, ::-1],
        LONG.set_axis(["when", "what", "how much"], axis=1),
        LONG.assign(currency="USD", sector=LONG["ticker"].str.len().map({4: "x", 5: "y"}), volume=7),
        LONG.assign(ticker=["ALPHA", *LONG["ticker"][1:]]),
        BY_TICKER.stack("Ticker", future_stack=True).reset_index(),
    ],
)
def test_long_tables(tmp_path, table):
    same(read(tmp_path, table.to_csv(index=False)))
    same(from_frame(table))


def test_long_frame_with_its_keys_in_the_index():
    same(from_frame(LONG.set_index(["ticker", "date"])))


def test_long_table_with_a_late_starter_and_a_ticker_named_na(tmp_path):
    found = read(tmp_path, LONG.drop([2, 5]).replace("Gamma", "NA").to_csv(index=False))
    same(found, RETURNS[2:].rename(columns={"Gamma": "NA"}))
    assert "dropped 2 of 40 dates with a gap; NA cost the most (2)" in said(found)


def test_long_table_options(tmp_path):
    text = LONG.assign(ticker=[1, 2, 3] * 40, ask=1.5).set_axis(["date", "k", "bid", "ask"], axis=1).to_csv(index=False)
    assert "--name-column" in refusal(tmp_path, text)
    assert "(bid, ask). Set value_column" in refusal(tmp_path, text, name_column="k")
    same(read(tmp_path, text, name_column="k", value_column="bid"), RETURNS.set_axis(["1", "2", "3"], axis=1))


def test_a_value_without_a_ticker(tmp_path):
    text = LONG.assign(ticker=LONG["ticker"].mask(LONG.index == 4)).to_csv(index=False)
    assert "row 6: ticker is empty" in refusal(tmp_path, text)


def test_two_tickers_are_never_spliced(tmp_path):
    text = bars(PRICES["Alpha"]).assign(Symbol=["A"] * 20 + ["B"] * 20).to_csv()
    assert "too few dates have a value of every series" in refusal(tmp_path, text)


def test_files_are_joined_on_date_before_differencing(tmp_path):
    found = joined(
        tmp_path,
        {
            "Alpha.csv": bars(PRICES["Alpha"]).drop("2021-01-12").to_csv(date_format="%m/%d/%Y 16:00"),
            "Béta.csv": PRICES["Béta"].rename("Value").iloc[::-1].to_csv(sep=";", decimal=","),
            "rates.csv": PRICES["Gamma"].drop(pd.to_datetime(["2021-01-20", "2021-01-21"])).to_csv(),
        },
    )
    same(found, log_returns(PRICES.drop(pd.to_datetime(["2021-01-12", "2021-01-20", "2021-01-21"]))))
    assert "dropped 3 of 40 dates with a gap; Gamma cost the most (2)" in said(found)
    assert found.name == "Alpha+Béta+rates"


def test_files_that_continue_each_other(tmp_path):
    files = {"a.csv": PRICES[:25].to_csv(), "b.csv": PRICES[20:].to_csv()}
    same(joined(tmp_path, files))
    same(joined(tmp_path, files, start="2021-02-15"), RETURNS["2021-02-16":])
    with pytest.raises(ValueError, match=r"a\.csv, row 22: Alpha is .* in row 2 of b\.csv"):
        joined(tmp_path, files | {"b.csv": (2 * PRICES[20:]).to_csv()})


def test_one_asset_among_attributes(tmp_path):
    exchange = bars(PRICES["Alpha"], **{"Close time": PRICES.index + pd.Timedelta("23:59:59")})
    office = pd.DataFrame({"FREQ": "D", "OBS_VALUE": PRICES["Alpha"], "DECIMALS": 4, "UNIT_MULT": 0})
    web_page = bars(PRICES["Béta"], **{"Adj Close Adjusted close price adjusted for splits": PRICES["Alpha"]})
    for table in (exchange, office, web_page):
        same(read(tmp_path, table.to_csv(), "Alpha.csv"), ALPHA)


def test_long_table_with_numbers_for_names(tmp_path):
    text = LONG.assign(ticker=["000001", "000002", "600000"] * 40).rename(columns={"ticker": "ts_code"}).to_csv()
    same(read(tmp_path, text), RETURNS.set_axis(["000001", "000002", "600000"], axis=1))


def test_a_long_table_of_fields_is_not_taken_for_series(tmp_path):
    text = bars(PRICES["Alpha"]).rename_axis(columns="field").stack().rename("value").to_csv()
    assert "fields of one asset" in refusal(tmp_path, text)
    same(read(tmp_path, text, columns="close"), ALPHA.set_axis(["Close"], axis=1))
