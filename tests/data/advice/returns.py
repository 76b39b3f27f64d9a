"""The refusals of a file or a frame of prices or returns."""

import gzip
import re

import numpy as np
import pandas as pd

from tests.data.advice.case import AGAIN, At, Case, Rows
from tests.data.samples import (
    DATES,
    LONG,
    PRICES,
    RETURNS,
    WIDE,
    bars,
    carried,
    edited,
    inserted,
    log_returns,
    rows_of,
    side_by_side,
    stata,
    workbook,
    zipped,
)
from volbench import read_returns
from volbench.data import from_frame, limits


def dated(pattern, heading="date", index=DATES):
    return PRICES.set_axis(pd.Index(index.strftime(pattern), name=heading)).to_csv()


def only(*names):
    return {"columns": list(names)}, RETURNS[list(names)]


BODY, ALPHA, WITHOUT_7 = WIDE.split("\n", 1)[1], RETURNS[["Alpha"]], log_returns(PRICES.drop("2021-01-07"))
ONE = RETURNS[["Alpha"]].set_axis(["prices"], axis=1)
NUMBERED = RETURNS.set_axis(pd.date_range("1970-01-02", periods=39))
MONTHS, HOURS = pd.date_range("2019-01", periods=40, freq="MS"), pd.date_range("2021-01-13", periods=40, freq="h")
EVERY_DAY = pd.date_range("2021-01-04", periods=40)
# Moscow's midnight is New York's close in winter.
CROSSED = pd.concat(
    [
        PRICES["Alpha"].tz_localize("Europe/Moscow"),
        PRICES["Béta"].shift(16, freq="h").tz_localize("America/New_York"),
    ],
    axis=1,
    sort=True,
)
BOOK = workbook(Data=rows_of(PRICES))
QUOTES = pd.DataFrame({"Bid": PRICES["Alpha"], "Ask": PRICES["Alpha"] + 0.5})
TWO = pd.concat([bars(PRICES["Alpha"]), bars(PRICES["Béta"]).add_suffix(".1")], axis=1)
SETTLED = PRICES.copy()
SETTLED.insert(1, "settled", DATES.shift(2))
SLIPPED = side_by_side([PRICES[["Alpha"]], PRICES[["Béta", "Gamma"]]]).to_csv(index=False)
TIMED = PRICES.assign(time=2001.5 + np.arange(40) / 260)
CODED = RETURNS.round(2).astype(object)
CODED.iloc[2, 1], CODED.iloc[5, 1] = "halted", -99.99
STILL = CODED.replace({"halted": 0, -99.99: 0}).astype(float)
SPARSE = pd.concat([PRICES["Alpha"].mask(np.arange(40) % 5 == at).rename(f"S{'abcde'[at]}") for at in range(5)], axis=1)
YIELDS = pd.DataFrame({"2Y": np.cos(np.arange(40) / 9), "10Y": 2 + np.sin(np.arange(40) / 7)}, PRICES.index).round(3)
CHANGES = {"differences": True}
RAGGED = {"missing": "ragged"}
APART = PRICES.assign(Alpha=PRICES["Alpha"][:20], Béta=PRICES["Béta"][20:])
DEAD = PRICES.assign(Béta=PRICES["Béta"].where(DATES < "2021-02-01", 0))
RISKLESS = RETURNS.assign(RF=np.linspace(0.011, 0.02, 39) ** 2)
THOUSANDS = pd.DataFrame({"A": [998, 1002, 1010]}, DATES[:3])
FRIDAYS, WEEKLY = PRICES[4::5], {"frequency": "weekly"}
SIMPLE = 100 * PRICES.pct_change()[5:]

CASES = [
    # Files
    Case("no data file", At(lambda: read_returns([])), [WIDE]),
    Case("path is for files", At(lambda: from_frame(PRICES, path="a.csv")), [PRICES]),
    Case("path is given twice", At(lambda: read_returns("a.csv", path="a.csv")), [WIDE]),
    Case("local files only", At(lambda: read_returns("s3://bucket/prices.csv")), [WIDE]),
    Case("is a folder", At("."), [WIDE]),
    Case("no such file", At("none.csv"), [WIDE]),
    Case("cannot be read", At("n" * 5000), [WIDE]),
    Case("is no path", At("a\0b"), [WIDE]),
    Case("cannot be unpacked", gzip.compress(WIDE.encode())[:99], [gzip.compress(WIDE.encode())]),
    Case("holds 2 files", zipped({"a.csv": WIDE, "b.csv": WIDE}), [WIDE]),
    Case("the file is empty", "", [WIDE]),
    Case("this is JSON", PRICES.to_json(date_format="iso"), [WIDE, BOOK, PRICES.to_parquet()]),
    Case("not valid utf-8", WIDE.encode("cp1252"), [WIDE, {"encoding": "cp1252"}], options={"encoding": "utf-8"}),
    Case("a cell runs on", edited(WIDE, 9, 3, '"57'), [WIDE]),
    Case("a cell runs on", WIDE + '"' + "57\n" * 70_000, [WIDE]),
    Case("opened as Parquet", PRICES.to_parquet()[:-9], [PRICES.to_parquet()]),
    Case("opened as a Stata file", stata(PRICES)[:900], [stata(PRICES)]),
    Case("opened as a workbook", zipped({"xl/workbook.xml": "<"}), [BOOK]),
    Case("opened as a workbook", b"\xd0\xcf\x11\xe0", [BOOK]),
    Case("larger than the limit", WIDE, [(PRICES[:9].to_csv(), RETURNS[:8])], limit=(limits, "BYTES", 900)),
    Case("the limit is 30", WIDE, [(PRICES[:9].to_csv(), RETURNS[:8])], limit=(limits, "ROWS", 30)),
    Case("a line is megabytes", WIDE.replace("\n", ","), [WIDE], limit=(limits, "LINE_BYTES", 400)),
    Case(
        "each hold one series",
        workbook(**{name: rows_of(PRICES[[name]].set_axis(["Close"], axis=1)) for name in PRICES}),
        [({"sheet": "Alpha"}, ONE)],
    ),
    Case("no sheet (A, B)", workbook(A=[["x"]], B=rows_of(PRICES.T)[1:]), [({"sheet": "B"}, AGAIN)]),
    Case("Did you mean 'Data'", BOOK, [{"sheet": "Data"}], options={"sheet": "Dta"}),
    # Frames
    Case("the data are a dict", PRICES.to_dict(), [PRICES]),
    Case("nothing in it", PRICES[:0], [PRICES]),
    Case("the date is missing", PRICES.set_axis(DATES.where(DATES != "2021-01-07")), [PRICES]),
    Case(
        "'day 004' is not a date",
        PRICES.set_axis(DATES.strftime("day %j")).assign(when=DATES.strftime("%Y #%j")),
        [{"date_column": "when", "date_format": "%Y #%j"}],
        NUMBERED,
    ),
    # The table and its header
    Case("no rows with numbers", WIDE.replace(",", "~"), [{"separator": "~"}]),
    Case("row 99 is empty", WIDE, [{"header_row": 1}], options={"header_row": 99}),
    Case("no table 2", WIDE, [{"table": 1}], options={"table": 2}),
    Case("run across row 1", PRICES.T.to_csv()),
    Case("Transpose", Rows(PRICES.T.to_csv()), [(Rows(WIDE), PRICES)]),
    Case("dates head the columns", PRICES.T),
    Case("no row of dates", WIDE, [{"layout": None}], options={"layout": "across"}, untrue=("date_format",)),
    Case("no row of column names", BODY, [(WIDE, RETURNS)], RETURNS.set_axis([f"column{n}" for n in "234"], axis=1)),
    Case("'2021-01-3x' is not a date", edited(BODY, 1, 1, "2021-01-3x"), [WIDE]),
    Case("the date is missing", edited(WIDE, 5, 1, ""), [WIDE, (WIDE.replace(WIDE.split()[4], ""), WITHOUT_7)]),
    Case("'2021-02-2x' is not a date", edited(WIDE, 41, 1, "2021-02-2x"), [WIDE]),
    Case("a value in column 5", edited(WIDE, 2, 2, "1,265.0039"), [edited(WIDE, 2, 2, '"1,265.0039"')]),
    Case(
        "spaces do not show",
        edited(WIDE, 5, 3, "").replace(",", " "),
        [(edited(WIDE, 5, 3, "NA").replace(",", " "), WITHOUT_7)],
    ),
    Case("two columns are named", ",Alpha,Béta,Gamma\ndate,A,A,B\n" + BODY, [{"header_row": 1}]),
    # Dates
    Case(
        "no column of dates",
        TIMED.to_csv(index=False),
        [({"date_column": "time", "date_format": "%Y"}, AGAIN), ({"date_column": "time"}, AGAIN)],
        NUMBERED,
    ),
    Case("counts time backwards", TIMED[::-1].reset_index(drop=True), [(TIMED.reset_index(drop=True), NUMBERED)]),
    Case("seem to be in column 1", dated("%d%m%y", "<DATE>"), [{"date_column": "<DATE>", "date_format": "%d%m%y"}]),
    Case("which digits are the year", dated("%d%m%y"), options={"date_column": 1}),
    Case("'day 005 2021' is not a date", dated("day %j %Y"), [{"date_format": "day %j %Y"}]),
    Case("'2021#004' is not a date", dated("%Y#%j"), [{"date_format": "%Y#%j"}], options={"date_column": 1}),
    Case("cannot be used", WIDE, [{"date_format": "%Y-%m-%d"}], options={"date_format": "%Q"}),
    Case("does not fit", WIDE, [{"date_format": None}], options={"date_format": "day-first"}),
    Case("does not fit", PRICES.rename(index=str), [{"date_format": None}], options={"date_format": "%d"}),
    Case("does not fit", PRICES.rename(index=str), [{"date_format": None}], options={"date_format": "excel"}),
    Case("out of range", dated("%Y%m%d"), [{"date_format": None}], options={"date_format": "excel"}),
    Case("not a time of day", dated("%Y-%m-%d %H:%M o'clock"), [WIDE, {"date_format": "%Y-%m-%d %H:%M o'clock"}]),
    Case(
        "has no time zone",
        edited(dated("%FT%H:%MZ", index=HOURS), 2, 1, "2021-01-13 00:00"),
        [(dated("%FT%H:%MZ", index=HOURS), RETURNS.set_axis(HOURS[1:]))],
    ),
    Case("count from 1911", WIDE.replace("2021-", "110-"), [WIDE]),
    Case(
        "may belong to that day",
        PRICES.set_axis(EVERY_DAY.tz_localize("Asia/Tokyo").tz_convert("UTC")),
        [({"timezone": "UTC"}, RETURNS.set_axis(EVERY_DAY[:-1]))],
        RETURNS.set_axis(EVERY_DAY[1:]),
        untrue=("UTC",),
    ),
    Case("ends a day for one series", CROSSED, [PRICES]),
    Case("between the years", edited(WIDE, 5, 1, "0021-01-07"), [WIDE]),
    Case("'2021-02-30' is not a date", edited(WIDE, 5, 1, "2021-02-30"), [WIDE, ({"date_format": "%Y-%m-%d"}, AGAIN)]),
    Case("Write all dates alike", edited(dated("%d/%m/%Y"), 30, 1, "02/13/2021"), [dated("%d/%m/%Y")]),
    Case("may be", dated("%d/%m/%Y", index=MONTHS), [], RETURNS.set_axis(MONTHS[1:]), untrue=("month-first",)),
    Case("hold different dates", SETTLED.to_csv(), [{"date_column": "date"}]),
    Case(
        "give both the same heading",
        side_by_side([PRICES[["Alpha"]][:-1], PRICES[["Béta"]][1:].rename_axis("day")]).to_csv(index=False),
        [(side_by_side([PRICES[["Alpha"]][:-1], PRICES[["Béta"]][1:]]).to_csv(index=False), RETURNS.iloc[1:-1, :2])],
        untrue=("date_column",),
    ),
    Case(
        "holds other dates",
        PRICES.assign(settled=(DATES.shift(2) - pd.Timestamp("1899-12-30")).days).iloc[:, [0, 3, 1, 2]].to_csv(),
        [{"date_column": "date"}],
    ),
    Case("missing in column 3", edited(SLIPPED, 5, 3, ""), [SLIPPED]),
    Case("leave none of them", WIDE, [{"start": "2021"}], options={"start": "2022"}),
    Case("a return needs two", WIDE, [{"start": None}], options={"start": "2021-02-26", "kind": "prices"}),
    # Which series
    Case("Did you mean 'Alpha'", WIDE, [only("Alpha")], options={"columns": "Alpah"}),
    Case("names Alpha twice", WIDE, [only("Alpha")], options={"columns": ["Alpha", "alpha"]}),
    Case("has no values", PRICES.assign(Béta=None).to_csv(), [only("Alpha")], options={"columns": "Béta"}),
    Case("no column of numbers", PRICES.assign(Alpha=None)[["Alpha"]], [PRICES]),
    Case("no column of numbers", LONG[["date", "ticker"]], [LONG]),
    Case(
        "prices of one asset",
        QUOTES.to_csv(),
        [({"value_column": "Bid"}, ONE), ({"columns": ["Bid", "Ask"]}, log_returns(QUOTES))],
    ),
    Case("(a, b). Set value_column", LONG.assign(b=1.5).rename(columns={"close": "a"}), [{"value_column": "a"}]),
    Case("2 columns are headed Close", TWO.to_csv(), [], RETURNS.iloc[:, :2].set_axis(["Close", "Close.1"], axis=1)),
    Case(
        "in a row above its columns",
        TWO.to_csv().replace(".1,", ",", 4).replace("Volume.1", "Volume"),
        [
            (
                ",Alpha,,,,,Béta,,,,\n" + TWO.to_csv().replace(".1,", ",", 4).replace("Volume.1", "Volume"),
                RETURNS.iloc[:, :2],
            )
        ],
    ),
    Case(
        "no column names the series",
        LONG.assign(ticker=[1, 2, 3] * 40).rename(columns={"ticker": "k"}),
        [({"name_column": "k"}, RETURNS.set_axis(list("123"), axis=1))],
        options={"layout": "long"},
    ),
    Case("ticker is empty", LONG.assign(ticker=LONG["ticker"].mask(LONG.index == 4)), [LONG]),
    Case(
        "fields of one asset",
        bars(PRICES["Alpha"]).rename_axis(columns="field").stack().rename("value").to_csv(),
        expected=ALPHA.set_axis(["Close"], axis=1),
    ),
    # Values
    Case("on the same date", edited(inserted(WIDE, 30, WIDE.split()[4]), 30, 3, "58"), [(WIDE, RETURNS)], WITHOUT_7),
    Case(
        "tells the series apart",
        LONG.assign(ticker=[1, 2, 3] * 40).set_axis(["date", "k", "close"], axis=1),
        [({"name_column": "k"}, RETURNS.set_axis(list("123"), axis=1))],
    ),
    Case("one row for each series and date", pd.concat([LONG, LONG.assign(close=1.5)]), [LONG]),
    Case("not a finite number", edited(WIDE, 5, 3, '"closed, holiday"'), [(WIDE, RETURNS)], WITHOUT_7),
    Case("not a finite number", edited(edited(WIDE, 5, 3, "x1"), 5, 4, "x2"), [], WITHOUT_7, {"gaps": "x1"}),
    Case(
        "'halted'",
        CODED.to_csv(),
        [({"exclude_dates": "2021-01-07"}, carried(STILL.drop("2021-01-07"), [4]))],
        carried(STILL, [2, 5]),
        untrue=("2021-01-07",),
    ),
    Case("it is unclear whether 2Y", YIELDS, [], YIELDS.diff()[1:], untrue=("returns",)),
    Case("take the changes", YIELDS, [], YIELDS.diff()[1:], {"kind": "prices"}, ("columns",)),
    Case(
        "is for levels",
        YIELDS,
        [({"kind": None}, YIELDS.diff()[1:])],
        options=CHANGES | {"kind": "returns"},
        untrue=("differences",),
    ),
    Case("in both invert and", YIELDS, [({"invert": None}, YIELDS.diff()[1:])], options=CHANGES | {"invert": "2Y"}),
    Case("bare number", re.sub(r",-([\d.]+)", r",\1 DR", RETURNS.to_csv()), [RETURNS.to_csv()], untrue=("columns",)),
    Case("bare number", PRICES.assign(Béta=PRICES["Béta"].astype(str) + " USD"), [PRICES, only("Alpha", "Gamma")]),
    Case("decimal mark ','", edited(PRICES.to_csv(sep=";", decimal=","), 5, 3, "57.25", ";"), [WIDE]),
    Case("decimal mark ','", WIDE, options={"decimal": ","}),
    Case(
        "or thousands",
        "date;A\n2021-01-04;998\n2021-01-05;1.002\n2021-01-06;1.010\n",
        [],
        log_returns(THOUSANDS),
        untrue=(".",),
    ),
    Case("no percent sign", edited(RETURNS.to_csv(float_format="%.12f%%"), 5, 3, "0.1"), [RETURNS.to_csv()]),
    Case("Béta like returns", PRICES.assign(Béta=RETURNS["Béta"]), [only("Alpha", "Gamma"), only("Béta")]),
    Case("a riskless rate", RISKLESS, [only("Alpha")], RISKLESS),
    Case("unclear whether", RETURNS.abs(), [], RETURNS.abs(), untrue=("prices",)),
    Case("subtract 1", 1 + RETURNS / 100, [(RETURNS / 100, RETURNS / 100)], untrue=("prices", "returns")),
    Case("positive price", edited(WIDE, 5, 3, "0"), [(RETURNS, RETURNS)], WITHOUT_7),
    Case("look like returns: set", RETURNS, options={"kind": "prices"}),
    Case("choose one kind", PRICES.assign(Béta=RETURNS["Béta"]), [only("Alpha")], options={"kind": "prices"}),
    Case(
        "none after that",
        DEAD,
        [only("Alpha", "Gamma"), (RAGGED, log_returns(DEAD.where(DEAD > 0)))],
        RETURNS[:"2021-01-29"],
        {"kind": "prices"},
        untrue=("ragged",),
    ),
    Case("leaves no series", WIDE, [{"exclude_columns": None}], options={"exclude_columns": list(PRICES)}),
    Case("no series has two prices", PRICES.where(np.eye(40, 3) > 0), [PRICES], options=RAGGED | {"kind": "prices"}),
    Case(
        "8 such dates",
        PRICES.assign(Béta=PRICES["Béta"].mask(np.arange(40) // 8 == 2, -1)),
        [only("Alpha")],
        options={"kind": "prices"},
    ),
    Case("share their dates", APART, [only("Gamma"), (RAGGED, log_returns(APART))], untrue=("ragged",)),
    Case(
        "share their dates",
        SPARSE,
        [({"columns": "Sa"}, log_returns(SPARSE[["Sa"]].dropna()))],
        log_returns(SPARSE.ffill()[1:]),
    ),
    # Weeks and months
    Case("needs dates", PRICES.to_numpy(), [(PRICES, log_returns(FRIDAYS))], options=WEEKLY | {"kind": "prices"}),
    Case(
        "is made from daily data",
        FRIDAYS,
        [({"frequency": None}, log_returns(FRIDAYS)), (PRICES, log_returns(PRICES.iloc[[19, 39]]))],
        options={"frequency": "monthly", "kind": "prices"},
    ),
    Case(
        "needs 2 finished weeks",
        PRICES[:7],
        [(PRICES, log_returns(FRIDAYS)), ({"frequency": None}, RETURNS[:6])],
        options=WEEKLY | {"kind": "prices"},
    ),
    Case(
        "simple returns compound",
        SIMPLE,
        expected=100 * FRIDAYS.pct_change()[1:],
        options=WEEKLY | {"kind": "returns", "returns": "simple"},
        untrue=("decimal",),
    ),
    Case("is for weekly rows", PRICES, [{"week_ends": None}], log_returns(FRIDAYS), {"week_ends": "friday"}),
    # Rows as they stand
    Case(
        "2 sheets are chosen",
        Rows(workbook(A=rows_of(PRICES), B=rows_of(PRICES))),
        [({"sheet": "B"}, PRICES)],
        options={"sheet": ["A", "B"]},
    ),
    Case("no finite number", Rows(edited(WIDE, 9, 3, "2m")), [(Rows(WIDE), PRICES)]),
]
