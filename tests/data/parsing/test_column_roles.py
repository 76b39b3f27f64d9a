import numpy as np
import pandas as pd
import pytest

from tests.data.samples import DATES, PRICES, RETURNS, bars, log_returns, read, refusal, said, same, trading, write
from volbench import read_returns
from volbench.data import from_frame

ALPHA = RETURNS[["Alpha"]]
FIELDS = trading(PRICES["Alpha"], np.random.default_rng(0))
FIELDS = FIELDS.assign(
    settlement=FIELDS["close"] + 0.25 * (np.arange(40) % 3 == 0),
    abridged=[f"{volume / 1000:.2f}M" for volume in FIELDS["volume"]],
    percent=FIELDS["close"].pct_change().fillna(0).map("{:.2%}".format),
    previous=FIELDS["close"].shift(),
    cap=FIELDS["close"] * 3.1e7,
    code=600519,
)
INVESTING = "close open high low abridged percent"


@pytest.mark.parametrize(
    ("fields", "header"),
    [
        ("close settlement volume", "Last,Settlement Price,CVol"),
        ("close volume", "Last,CVol"),
        ("close volume", "Close,Stk"),
        ("close settlement", "Last,Fixing"),
        ("low close high", "PX_BID,PX_LAST,PX_ASK"),
        ("code open close", "Stkcd,Opnprc,Clsprc"),
        (INVESTING, "Şimdi,Eröffnung,Yüksek,Düşük,Hac.,Fark %"),
        (INVESTING, "종가,시가,고가,저가,거래량,변동 %"),
        (INVESTING, "收市,開市,高,低,成交量,升跌率 (%)"),
        (INVESTING, "Záró,Nyitó,Legmagasabb,Legalacsonyabb,Forg.,Vált. %"),
        ("close volume", "종가,거래량"),
        ("close cap", "Kapanis,Hacim (TL)"),
        ("close cap", "NAV,Total Net Assets"),
        ("open close", "日开盘价,日收盘价"),
        ("close percent", "Price,Daily move"),
        ("code close high low open previous change volume cap", "a,b,c,d,e,f,g,h,i"),
        ("open high low close volume", "o,h,l,c,v"),
    ],
)
def test_the_fields_of_one_asset(tmp_path, fields, header):
    table = FIELDS[fields.split()].set_axis(header.split(","), axis=1)
    same(read(tmp_path, table[::-1].to_csv(), "Alpha.csv"), ALPHA)
    np.testing.assert_allclose(from_frame(table).returns, ALPHA)


@pytest.mark.parametrize("fields", ["open high low close volume", "close high low open", "open close high low volume"])
def test_bars_without_a_header(tmp_path, fields):
    same(read(tmp_path, FIELDS[fields.split()].to_csv(header=False), "Alpha.csv"), ALPHA)


def test_an_adjusted_close_without_a_header(tmp_path):
    adjusted = (FIELDS["close"] * np.repeat([0.9, 1], 20)).round(4).rename("Alpha")
    table = FIELDS[["open", "high", "low", "close"]].assign(adjusted=adjusted, volume=FIELDS["volume"])
    same(read(tmp_path, table.to_csv(header=False), "Alpha.csv"), log_returns(adjusted.to_frame()))


def test_bars_of_several_assets(tmp_path):
    rng = np.random.default_rng(1)
    parts = [trading(PRICES[name], rng).iloc[:, :5].add_prefix(name[0]) for name in PRICES]
    same(read(tmp_path, pd.concat(parts, axis=1).to_csv()), RETURNS.set_axis(["Aclose", "Bclose", "Gclose"], axis=1))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("time", 2021 + np.arange(40) / 260),
        ("when", (DATES.year + (DATES.day_of_year - 1) / 365).to_numpy()),
        ("t", np.arange(731, 771)),
        ("stamp", (DATES - pd.Timestamp("1970")).total_seconds()),
        ("ymd", DATES.strftime("%Y%m%d").astype(int)),
        ("Menge", FIELDS["volume"]),
        ("Menge", FIELDS["abridged"]),
        ("Menge", FIELDS["volume"] / 7.3),
        ("sector_id", np.repeat([35, 20], 20)),
        ("nr", 600519),
        ("Alpha Open", FIELDS["open"]),
        ("Alpha move", FIELDS["change"]),
    ],
)
def test_what_is_no_asset(tmp_path, name, values):
    table = PRICES.assign(**{name: values})
    found = read(tmp_path, table.to_csv())
    same(found)
    assert f"left out {name} (" in said(found)
    same(from_frame(table))


def test_what_was_left_out_can_be_asked_for(tmp_path):
    text = PRICES.assign(Menge=FIELDS["volume"]).to_csv()
    assert list(read(tmp_path, text, columns=["Menge", "Alpha"], kind="prices").returns) == ["Menge", "Alpha"]
    assert "Menge" in read(tmp_path, text, layout="wide", kind="prices").returns


def futures_curve():
    slope = 0.004 + np.random.default_rng(2).normal(0, 0.0003, 40).cumsum()
    return pd.DataFrame({f"CL{month}": PRICES["Béta"] * np.exp(month * slope) for month in range(1, 6)})


@pytest.mark.parametrize(
    "prices",
    [
        PRICES.set_axis(["SON", "LOW", "BID"], axis=1),
        PRICES.set_axis(["nav", "max", "oi"], axis=1),
        PRICES.set_axis(["Low", "Mid", "High"], axis=1),
        PRICES.set_axis(["Price1", "Price2", "Price3"], axis=1),
        PRICES[["Alpha"]].set_axis(["Kurs"], axis=1),
        (PRICES * 1000).round(),
        PRICES.assign(cash=1850 * 1.0001 ** np.arange(40), USD=1.0, peg=1000.0),
        PRICES.assign(twin=PRICES["Alpha"] * np.exp(np.random.default_rng(0).normal(0, 0.001, 40))),
        PRICES.assign(power=np.exp(np.random.default_rng(0).normal(4, 0.4, 40))),
        futures_curve(),
    ],
)
def test_assets_that_only_look_like_something_else(tmp_path, prices):
    same(read(tmp_path, prices.to_csv()), log_returns(prices))
    same(from_frame(prices), log_returns(prices))


def test_two_prices_that_may_be_one_assets_get_a_warning(tmp_path):
    for other in ("open", "settlement"):
        text = FIELDS[[other, "close"]].set_axis(["x", "y"], axis=1).to_csv()
        assert "x, y look like two prices of one asset" in str(read(tmp_path, text).doubts())
        same(read(tmp_path, text, "Alpha.csv", value_column="y"), ALPHA)


def test_bid_and_ask_are_not_two_assets(tmp_path):
    assert "prices of one asset" in refusal(tmp_path, FIELDS[["low", "high"]].set_axis(["Bid", "Ask"], axis=1).to_csv())


@pytest.mark.parametrize("fields", [["Last", "CVol"], ["Sulku", "Vaihto"]])
@pytest.mark.parametrize("order", [1, -1])
def test_two_header_rows(tmp_path, fields, order):
    rng = np.random.default_rng(0)
    parts = {name: trading(PRICES[name], rng)[["close", "volume"]].set_axis(fields, axis=1) for name in PRICES}
    table = pd.concat(parts, axis=1)
    rows = [",Alpha,,Béta,,Gamma,", "Date," + ",".join(fields * 3)][::order]
    same(read(tmp_path, "\n".join(rows) + "\n" + table.to_csv(header=False).removeprefix("date,,,,,,\n")))


def test_files_with_one_heading_for_different_assets(tmp_path):
    names = [write(tmp_path, close.rename("NAV").to_csv(), f"{name}.csv") for name, close in PRICES.items()]
    same(read_returns([tmp_path / name for name in names]))


@pytest.mark.parametrize(
    "headings",
    [
        "开盘价(元),最高价(元),最低价(元),收盘价(元),成交量(万股),涨跌额(元)",
        "开盘价\uff08美元\uff09,最高价\uff08美元\uff09,最低价\uff08美元\uff09,收盘价\uff08美元\uff09,成交量\uff08手\uff09,涨跌额",
        "Open (USD),High (USD),Low (USD),Close (USD),Volume ('000 shares),Change (USD)",
        "Open [Rs.],High [Rs.],Low [Rs.],Close [Rs.],Turnover [Rs. Cr],Change",
        "Open (ZAc),High (ZAc),Low (ZAc),Close (ZAc),Volume (bags),Change (ticks)",
    ],
)
def test_units_in_headings_make_no_assets(tmp_path, headings):
    table = trading(PRICES["Alpha"], np.random.default_rng(0)).set_axis(headings.split(","), axis=1)
    np.testing.assert_allclose(read(tmp_path, table.to_csv()).returns, RETURNS[["Alpha"]])


def test_tickers_in_brackets_are_no_units(tmp_path):
    table = pd.concat([bars(PRICES[name]).add_suffix(f" ({name})") for name in PRICES], axis=1)
    same(read(tmp_path, table.to_csv()))
