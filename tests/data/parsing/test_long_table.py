import numpy as np
import pandas as pd
import pytest

from tests.data.samples import LONG, PRICES, RETURNS, carried, read, refusal, said, same, trading
from volbench.data import from_frame

CODES = ["000901", "002415", "600999"]
PERMNOS = ["10001", "10002", "10003"]
CRSP = RETURNS.rename_axis(columns="TICKER").stack().rename("RET").reset_index()
CRSP = CRSP.assign(PERMNO=PERMNOS * 39, PRC=5.5)[["PERMNO", "date", "TICKER", "PRC", "RET"]]
LATE = (CRSP["date"] > "2021-02-01") & (CRSP["PERMNO"] == "10002")


@pytest.mark.parametrize("header", ["Stkcd,Opnprc,Hiprc,Loprc,Clsprc", "종목코드,시가,고가,저가,종가", "k,w,x,y,z"])
def test_numeric_codes_keep_their_zeros(tmp_path, header):
    rng = np.random.default_rng(0)
    table = pd.concat({code: trading(PRICES[name], rng).iloc[:, :4] for code, name in zip(CODES, PRICES, strict=True)})
    table = table.reset_index(0).set_axis(header.split(","), axis=1)
    same(read(tmp_path, table.to_csv()), RETURNS.set_axis(CODES, axis=1))


def test_tickers_that_match_the_identifier_stay(tmp_path):
    same(read(tmp_path, CRSP.to_csv(index=False)))
    same(read(tmp_path, CRSP.assign(TICKER=CRSP["TICKER"].mask(LATE)).to_csv(index=False)))
    isin = CRSP["PERMNO"].mask(LATE, "77777").radd("US")
    same(read(tmp_path, CRSP.drop(columns="PERMNO").assign(ISIN=isin).to_csv(index=False)))


@pytest.mark.parametrize("ticker", ["NEW", "Alpha"])
def test_a_ticker_that_changes(tmp_path, ticker):
    table = CRSP.assign(TICKER=CRSP["TICKER"].mask(LATE, ticker))
    for found in (read(tmp_path, table.to_csv(index=False)), from_frame(table.astype({"PERMNO": int}))):
        same(found, RETURNS.set_axis(PERMNOS, axis=1))
        assert "named by PERMNO" in said(found)
    same(read(tmp_path, table.to_csv(index=False), columns="Gamma"), RETURNS[["Gamma"]])


def test_one_firm_under_two_tickers_and_two_firms_under_one(tmp_path):
    firm = CRSP[CRSP["PERMNO"] == "10002"]
    renamed, reused = (firm.assign(**{name: firm[name].mask(LATE, "20002")}) for name in ("TICKER", "PERMNO"))
    same(read(tmp_path, renamed.to_csv(index=False)), RETURNS[["Béta"]].set_axis(["10002"], axis=1))
    assert "too few dates" in refusal(tmp_path, reused.to_csv(index=False))


def test_a_name_that_changes_under_its_code(tmp_path):
    table = LONG.assign(code=CODES * 40).rename(columns={"ticker": "name"})
    table.loc[(table.index > 60) & (table["name"] == "Béta"), "name"] = "ST Béta"
    same(read(tmp_path, table.to_csv(index=False)), RETURNS.set_axis(CODES, axis=1))


@pytest.mark.parametrize("code", ["B", "C", ".A", "-66", "-99.0"])
def test_codes_in_place_of_returns(tmp_path, code):
    table = CRSP.assign(RET=(CRSP["RET"] / 100).astype(object).mask(CRSP.index == 4, code))
    found = read(tmp_path, table.to_csv(index=False))
    lacking = RETURNS.copy()
    lacking.iloc[1, 1] = 0
    same(found, carried(lacking, [1]) / 100)
    assert "took 1 code" in said(found)


def test_times_of_day_name_no_series(tmp_path):
    index = pd.MultiIndex.from_product([PRICES.index[:10], [1000, 1100, 1200, 1300]], names=["date", "slot no"])
    assert "on the same date" in refusal(tmp_path, PRICES["Alpha"].set_axis(index).to_csv())
