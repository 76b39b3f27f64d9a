import numpy as np
import pandas as pd
import pytest

from tests.data.samples import PRICES, RETURNS, bars, log_returns, read, refusal, said, same, side_by_side, workbook
from volbench.data import from_frame

# Each has its own holidays, and the first is the shortest.
OWN = {
    "Alpha": PRICES["Alpha"].drop(PRICES.index[[3, 4, 17, 30]]),
    "Béta": PRICES["Béta"].drop(PRICES.index[[9]]),
    "Gamma": PRICES["Gamma"][2:],
}
ALIGNED = log_returns(pd.DataFrame(OWN).dropna())
FIELDS = "Date,PX_LAST,,Date,PX_LAST,,Date,PX_LAST\n"


def body(spacer=True, order=1, dates=lambda index: index):
    parts = [close.set_axis(dates(close.index))[::order].to_frame() for close in OWN.values()]
    return side_by_side(parts, spacer).to_csv(index=False, header=False)


@pytest.mark.parametrize(
    "header",
    [
        "Alpha,,,Béta,,,Gamma,\n" + FIELDS,
        ",Alpha,,,Béta,,,Gamma\n" + FIELDS,
        FIELDS + ",Alpha,,,Béta,,,Gamma\n",
        "Alpha,,,Béta,,,Gamma,\n" + FIELDS.replace("PX_LAST", "Wert"),
        "Security,Alpha,,Security,Béta,,Security,Gamma\nStart,2021-01-04,,Start,2021-01-05,,Start,2021-01-06\n"
        "Currency,USD,,Currency,EUR,,Currency,GBP\n\n" + FIELDS,
        "Date,Alpha,,Date,Béta,,Date,Gamma\n",
        "Date,Alpha,,Date.1,Béta,,Date.2,Gamma\n",
        ",Alpha,,,Béta,,,Gamma\n",
        "Alpha,,,Béta,,,Gamma,\n",
        "Alpha,PX_LAST,,Béta,PX_LAST,,Gamma,PX_LAST\n",
        "Alpha date,Alpha,,Béta date,Béta,,Gamma date,Gamma\n",
        "NY,Alpha,,London,Béta,,Tokyo,Gamma\n",
    ],
)
@pytest.mark.parametrize("spacer", [True, False])
def test_headers(tmp_path, header, spacer):
    if not spacer:
        lines = [[cell for at, cell in enumerate(line.split(",")) if at % 3 != 2] for line in header.splitlines()]
        header = "".join(",".join(line) + "\n" for line in lines)
    same(read(tmp_path, header + body(spacer)), ALIGNED)
    same(read(tmp_path, header + body(spacer, order=-1)), ALIGNED)


@pytest.mark.parametrize(
    "dates",
    [
        lambda index: index.strftime("%d/%m/%Y"),
        lambda index: index.strftime("%Y%m%d"),
        lambda index: (index - pd.Timestamp("1899-12-30")).days,
        lambda index: index.strftime(f"%Y-%m-%d 16:{len(index)}"),
    ],
)
@pytest.mark.parametrize("heading", ["Date", ""])
def test_notations(tmp_path, dates, heading):
    same(read(tmp_path, ",,".join(f"{heading},{name}" for name in OWN) + "\n" + body(dates=dates)), ALIGNED)


def test_naming_one_column_of_dates_pairs_no_different_days(tmp_path):
    for column in ("Date", 1, 4):
        same(read(tmp_path, "Alpha,,,Béta,,,Gamma,\n" + FIELDS + body(), date_column=column), ALIGNED)


def test_frames_workbooks_and_dates_after_their_values(tmp_path):
    frame = pd.concat([close.reset_index() for close in OWN.values()], axis=1)
    same(from_frame(frame), ALIGNED)
    same(read(tmp_path, frame.iloc[:, [1, 0, 3, 2, 5, 4]].to_csv(index=False)), ALIGNED)
    same(read(tmp_path, frame.to_csv()), ALIGNED)
    same(
        read(tmp_path, ",Alpha,,Béta,,Gamma\n" + frame.iloc[:, [1, 0, 3, 2, 5, 4]].to_csv(index=False, header=False)),
        ALIGNED,
    )
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    same(read(tmp_path, workbook(Data=[list(frame), *rows])), ALIGNED)


def test_bars_and_a_ticker_that_failed(tmp_path):
    table = side_by_side([bars(close) for close in OWN.values()])
    tickers = "".join(f"{name},,,,,," for name in OWN)
    table = pd.concat([table, pd.DataFrame({"date": ["#N/A Invalid Security"], "Close": [None]})], axis=1)
    found = read(tmp_path, tickers + "Delta,\n" + table.to_csv(index=False))
    same(found, ALIGNED)
    assert "left out Delta" in said(found)


def test_a_very_short_first_series(tmp_path):
    table = side_by_side([PRICES[["Alpha"]][-8:], PRICES[["Béta"]]])
    same(read(tmp_path, table.to_csv(index=False)), RETURNS[["Alpha", "Béta"]][-7:])
    same(read(tmp_path, table.to_csv(index=False), columns="Béta"), RETURNS[["Béta"]])


def test_messages_give_the_row_of_the_value(tmp_path):
    text = "Alpha,,,Béta,,,Gamma,\n" + FIELDS + body().replace(str(PRICES.iloc[10, 2]), "halted")
    assert "row 11: Gamma is 'halted' on 2021-01-18" in refusal(tmp_path, text)


def test_an_expiry_dates_nothing(tmp_path):
    table = PRICES.copy()
    table.insert(1, "expiry", np.repeat(["2021-03-19", "2021-06-18"], 20))
    same(read(tmp_path, table.to_csv()))
