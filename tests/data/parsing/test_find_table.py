import re

import pandas as pd
import pytest

from tests.data.samples import DATES, PRICES, RETURNS, WIDE, edited, inserted, read, refusal, said, same

BODY = WIDE.split("\n", 1)[1]


@pytest.mark.parametrize(
    "text",
    [
        "Prices, daily\nhttps://example.org/a,b\n04:13:21 GMT+0000\n\n" + WIDE,
        "January 2021\n" + WIDE + "March 2021\n",
        "2021-03-01\n" + WIDE,
        "Exported,2021-03-01\nRows,40\nSource,us,them,others\n" + WIDE,
        ",Stocks,,Rates\n" + WIDE,
        inserted(WIDE, 2, ",USD,EUR,GBP"),
        inserted(WIDE, 2, "Multiplier:,1,1,100"),
        inserted(inserted(WIDE, 9, ",,,"), 20, "   "),
        inserted(WIDE, 9, "holiday,closed,closed,closed"),
        inserted(WIDE, 9, ",see,the,note"),
        "Start,2021-01-04,,\nName,Alpha,Béta,Gamma\nCURRENCY,U$,E,Y\n" + BODY,
        PRICES.assign(Year=DATES.year, Month=DATES.month, market_cap=5.5, **{"Alpha volume": 7}).to_csv(),
        PRICES.set_index([DATES.year, DATES.month, DATES.day]).rename_axis(["Year", "Month", "Day"]).to_csv(),
        inserted(WIDE, 9, "# the exchange moved"),
        inserted(WIDE, 20, "date,Alpha,Béta,Gamma"),
        WIDE + "\nTotal,1,2,3\n© 2021 The Exchange\n",
        WIDE + ",50000,2400,38\n",
        WIDE.replace("\n", ",\n"),
        WIDE.replace(",", ",,"),
        "```csv\n" + WIDE + "```",
        '"date","Alpha","Béta\n","Gamma "\n' + BODY,
        WIDE.replace("é", "e\u0301"),
        "Alpha,Béta,Gamma\n" + BODY,
        ",Alpha,Béta,Gamma\n" + BODY,
        PRICES.reset_index().to_csv(),
        PRICES.reset_index()[["Alpha", "Béta", "Gamma", "date"]].to_csv(index=False),
        PRICES.iloc[::-1].to_csv(),
        PRICES.sample(frac=1, random_state=0).to_csv(),
        PRICES.assign(note="ok", code="ABC2024").to_csv(),
        PRICES.assign(Volume=range(500, 540)).to_csv(),
        PRICES.assign(updated="2021-03-01").to_csv(),
    ],
    ids=lambda text: ascii(text[:25]),
)
def test_the_table_is_found(tmp_path, text):
    same(read(tmp_path, text))


def test_skipped_rows_are_named(tmp_path):
    found = read(tmp_path, inserted(WIDE, 2, ",USD,EUR,GBP") + "Total,1,2,3\n")
    assert "skipped 2 rows without a date (2, 43), such as 'Total 1 2 3'" in said(found)


def test_tickers_that_are_numbers(tmp_path):
    assert list(read(tmp_path, "Tokyo\n,7203,6758,9984\n" + BODY).returns) == ["7203", "6758", "9984"]
    assert list(read(tmp_path, "date,7203,6758,9984\n" + BODY, columns=[6758]).returns) == ["6758"]


def test_header_row(tmp_path):
    text = inserted(WIDE, 2, "when,a,b,c")
    assert list(read(tmp_path, text, header_row=2).returns) == ["a", "b", "c"]
    assert "--header-row 0" in refusal(tmp_path, BODY)
    same(read(tmp_path, BODY, header_row=0), RETURNS.set_axis(["column2", "column3", "column4"], axis=1))
    same(read(tmp_path, PRICES["Alpha"].to_csv(header=False), "Alpha.csv"), RETURNS[["Alpha"]])
    assert "row 99 is empty" in refusal(tmp_path, WIDE, header_row=99)


def test_stacked_tables_with_codes_for_gaps(tmp_path):
    months = pd.period_range("1926-07", periods=39, freq="M")
    first = RETURNS.round(2).set_axis(months.strftime("%Y%m")).assign(Gamma=-99.99)
    second = RETURNS.round(1).set_axis(range(1927, 1966))
    text = f"Missing data are -99.99.\n\n  Monthly\n{first.to_csv()}\n\n  Annual\n{second.to_csv()}\nCopyright 2024\n"
    found = read(tmp_path, text)
    same(found, first.set_axis(months.to_timestamp()).drop(columns="Gamma"))
    assert "holds 2 tables; read the first, rows 5 to 43" in said(found) and "left out Gamma" in said(found)
    same(read(tmp_path, text, table=2), second.set_axis(pd.date_range("1927", periods=39, freq="YS")))
    assert "no table 3" in refusal(tmp_path, text, table=3)


@pytest.mark.parametrize("row", [2, 17, 41])
@pytest.mark.parametrize("date", ["2021-01-3x", "2021-02-30", "20211-01-04", "0021-01-04"])
def test_a_row_with_a_bad_date_is_never_skipped(tmp_path, row, date):
    assert f"prices.csv, row {row}: {date!r}" in refusal(tmp_path, edited(WIDE, row, 1, date))


@pytest.mark.parametrize("row", [2, 17])
def test_a_row_without_its_date_is_refused(tmp_path, row):
    assert f"row {row}: the date is missing" in refusal(tmp_path, edited(WIDE, row, 1, ""))


@pytest.mark.parametrize("end", ["\n", ",\n"])
def test_an_unquoted_thousands_comma_is_refused(tmp_path, end):
    assert "row 7: a value in column 5" in refusal(tmp_path, edited(WIDE, 7, 2, "1,250.5").replace("\n", end))


def test_unquoted_decimal_commas_are_refused(tmp_path):
    assert "in quotes" in refusal(tmp_path, PRICES["Béta"].rename_axis("when").to_csv().replace(".", ","))


def test_a_short_row(tmp_path):
    text = WIDE.rsplit(",", 1)[0]
    found = read(tmp_path, text)
    same(found, RETURNS[:-1])
    assert "row 41 has 3 cells under a header of 4" in said(found)
    assert "spaces do not show which is missing" in refusal(tmp_path, text.replace(",", " "))


def test_two_columns_with_one_name(tmp_path):
    text = WIDE.replace("Gamma", "Alpha")
    assert "two columns are named Alpha" in refusal(tmp_path, text)
    same(read(tmp_path, text, columns="Béta"), RETURNS[["Béta"]])


def test_date_column(tmp_path):
    text = PRICES.reset_index(names="traded").set_index(PRICES.index.shift(2).rename("settled")).to_csv()
    same(read(tmp_path, text, date_column="Traded"))
    same(read(tmp_path, text, date_column=2))
    assert "Did you mean 'traded'" in refusal(tmp_path, text, date_column="trade")
    assert "unknown date_column '9'" in refusal(tmp_path, text, date_column=9)


def test_a_file_without_dates(tmp_path):
    text = (
        (PRICES * 30)
        .round()
        .astype(int)
        .assign(Alpha=lambda frame: frame["Alpha"].to_numpy()[::-1] + 900 * (frame["Béta"] % 2))
    )
    assert "--date-column none" in refusal(tmp_path, text.to_csv(index=False))
    days = pd.date_range("1970-01-01", periods=39)
    same(read(tmp_path, RETURNS.to_csv(index=False), date_column="none"), RETURNS.set_axis(days))
    same(read(tmp_path, RETURNS[["Béta"]].to_csv(index=False), date_column="none"), RETURNS[["Béta"]].set_axis(days))


@pytest.mark.parametrize("units", [",USD,EUR,GBP", "Unit,USD,EUR,GBP", ",USD,1000,100", ",$,'000,US$/bbl", ",元,元,点"])
@pytest.mark.parametrize("heading", ["date", "when", ""])
def test_a_row_of_units_is_neither_names_nor_values(tmp_path, heading, units):
    same(read(tmp_path, inserted(WIDE.replace("date", heading), 2, units)))


def test_currencies_are_names_where_there_are_no_others(tmp_path):
    assert list(read(tmp_path, "Rates\n,USD,EUR,GBP\n" + BODY).returns) == ["USD", "EUR", "GBP"]


@pytest.mark.parametrize(("heading", "cell"), [(",", "7.5"), (",", "checked"), ("", "checked"), ("", "1-Mar-21")])
def test_a_last_column_without_a_heading(tmp_path, heading, cell):
    found = read(tmp_path, f"date,Alpha,Béta,Gamma{heading}\n" + BODY.replace("\n", f",{cell}\n"))
    same(found)
    assert "no heading" in said(found)


def test_numbers_beyond_a_short_header_are_refused_since_any_name_may_be_the_missing_one(tmp_path):
    assert "a value in column 4" in refusal(tmp_path, "date,Alpha,Gamma\n" + BODY)
    pushed = PRICES.assign(note="ok").to_csv()
    pushed = re.sub(r"(?m)^(.{10}),1", r"\1,1,", pushed)
    assert "a value in column 6" in refusal(tmp_path, pushed)


@pytest.mark.parametrize("missing", ["drop", "ragged"])
def test_error_columns_may_share_a_name(tmp_path, missing):
    table = PRICES.assign(a=None, b=None)[["Alpha", "a", "b", "Béta", "Gamma"]]
    table.iloc[0, 1:3] = "$$ER: E100,INVALID CODE"
    same(read(tmp_path, table.rename(columns={"a": "#ERROR", "b": "#ERROR"}).to_csv(), missing=missing))


@pytest.mark.parametrize("header", ["", "日期,Alpha,Béta,Gamma\n"])
def test_years_counted_from_1911(tmp_path, header):
    text = header + BODY.replace("2021-", "110/").replace("-", "/")
    assert "count from 1911" in refusal(tmp_path, text)
