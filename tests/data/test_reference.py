"""Files as they were downloaded, and the oil data of Ballestra et al. (2025)."""

import io
import json

import pandas as pd
import pytest
from click.testing import CliRunner

from tests.data.samples import said
from volbench import InputError, read_returns
from volbench.cli.describe_command import command
from volbench.data import DataSpec, load
from volbench.data.messages import option

EIA = "Cushing OK WTI Spot Price FOB  Dollars per Barrel"
DOWNLOADS = [
    ("yahoo_old_gdaxi", {}, 381, "1988-01-04", {"yahoo_old_gdaxi": -4.9662}),
    ("yfinance_multi", {}, 396, "2023-01-04", {"AAPL": 1.0261, "GOOGL": -1.1738, "TSLA": 4.9979}),
    ("fred_dcoilwtico", {}, 384, "2009-11-13", {"DCOILWTICO": -1.1850}),
    ("eia_wti", {"exclude_dates": ["2020-04-20"]}, 393, "2020-01-30", {EIA: -2.0858}),
    (
        "ecb_eurofxref_hist",
        {"columns": ["USD", "JPY", "GBP"]},
        398,
        "2023-10-16",
        {"USD": 0.1329, "JPY": 0.0635, "GBP": 0.1503},
    ),
    ("investing_sp500", {}, 398, "2021-04-16", {"investing_sp500": 0.3602}),
    ("long_big_tech", {}, 128, "2010-07-01", {"AAPL": -1.2200, "MSFT": 0.6497, "TSLA": -8.1723}),
    ("nbp_semicolon_2022", {"columns": ["1USD", "1EUR"]}, 251, "2022-01-04", {"1USD": 0.1088, "1EUR": -0.3318}),
    ("french_49_monthly", {"columns": ["Agric", "Food"]}, 240, "1926-07-01", {"Agric": 2.37, "Food": 0.12}),
]
# Table 3 of the paper: WTI, Brent, and the decimals printed.
TABLE_3 = {
    "Mean": (0.0234, 0.0258, 4),
    "Median": (0.0702, 0.0545, 4),
    "Max": (42.5832, 41.2023, 4),
    "Min": (-72.0273, -77.2684, 4),
    "Std. dev.": (2.9134, 2.7062, 4),
    "Skewness": (-2.1333, -3.689, 4),
    "Excess kurtosis": (88.2326, 136.4251, 4),
    "Jarque-Bera": (1841229, 4404453, 0),
    "ADF": (-12.7, -12.9, 1),
    "ARCH(1)": (554.0, 397.5, 1),
    "ARCH(6)": (739.5, 462.3, 1),
    "ARCH(12)": (803.5, 594.9, 1),
    "Q(6)": (96.5, 16.9, 1),
    "Q(12)": (167.2, 49.3, 1),
    "Q2(6)": (883.3, 482.1, 1),
    "Q2(12)": (1192.0, 771.8, 1),
}


@pytest.mark.parametrize(("name", "options", "size", "first", "values"), DOWNLOADS, ids=[row[0] for row in DOWNLOADS])
def test_downloads(reference_dir, name, options, size, first, values):
    found = load(DataSpec(path=f"{name}.csv", **options), reference_dir / "data/user-files")
    assert (len(found.returns), found.returns.index[0]) == (size, pd.Timestamp(first))
    assert found.returns.iloc[0].round(4).to_dict() == values
    assert ("holds 8 tables" in said(found)) == name.startswith("french")
    assert "split" not in said(found)


@pytest.mark.parametrize("forms", ["vendor-forms", "more-forms"])
def test_vendor_forms(reference_dir, forms):
    folder = reference_dir / "data" / forms
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        try:
            found = read_returns(folder / name)
        except InputError as error:
            assert all(option(*pair) in str(error) for pair in expected["options"].items()), name
            found = read_returns(folder / name, **expected["options"])
        assert (list(found), len(found)) == (expected["series"], expected["returns"]), name
        assert found.index[0] == pd.Timestamp(expected["first_date"]), name
        assert found.iloc[0].round(6).tolist() == expected["first_values"], name


def test_a_previous_close_gives_the_vendors_own_changes(reference_dir):
    path = reference_dir / "data/more-forms/tushare_ex_dividend.csv"
    assert list(read_returns(path, returns="simple").iloc[:, 0]) == pytest.approx(
        pd.read_csv(path)["pct_chg"][1:].tolist(), abs=1e-4
    )


@pytest.mark.parametrize("names", [["utc_eu", "utc_us"], ["two_clocks"], ["plain", "live_row"]])
@pytest.mark.parametrize("timezone", [None, "UTC", "America/New_York"])
def test_markets_on_two_clocks(reference_dir, names, timezone):
    found = read_returns([reference_dir / f"data/calendars/{name}.csv" for name in names], timezone=timezone)
    assert list(found.index) == list(pd.bdate_range("2023-01-03", periods=119))
    assert round(found.corr().iat[0, 1], 2) == 0.66


def test_other_calendars(reference_dir):
    def read(name, **options):
        return read_returns(reference_dir / f"data/calendars/{name}.csv", **options)

    local = read("clock_change", timezone="America/New_York")
    assert len(local) == 71 and (local.to_numpy() == read("clock_change").to_numpy()).all()
    assert set(read("sun_to_thu", frequency="weekly").index.day_name()) == {"Thursday"}
    assert set(read("sat_to_wed", frequency="weekly").index.day_name()) == {"Wednesday"}
    assert read("unnamed_last_column").equals(read("unnamed_last_column", value_column="close"))
    assert read("unnamed_last_column").shape == (59, 1)
    with pytest.raises(InputError, match="'112/03/24' is a date whose year may count from 1911"):
        read("minguo_2023")


def test_the_negative_oil_price_is_refused(reference_dir):
    with pytest.raises(InputError, match=r"row 344: .* -36\.98 on 2020-04-20.*--exclude-dates 2020-04-20"):
        read_returns(reference_dir / "data/user-files/eia_wti.csv")


@pytest.fixture
def describe_oil(reference_dir, tmp_path):
    campaign = tmp_path / "oil.toml"
    campaign.write_text(f"""
        [data]
        path = '{reference_dir.absolute() / "data/oil_fx_prices.csv"}'
        calendar = ["WTI", "Brent"]
        exclude_dates = [2020-04-20]
        missing = "fill"
        invert = ["AUD", "EUR", "GBP"]
    """)

    def describe(*flags):
        result = CliRunner().invoke(command, [str(campaign), "--format", "csv", *flags], catch_exceptions=False)
        return pd.read_csv(io.StringIO(result.stdout))

    return describe


def test_the_oil_recipe(describe_oil, reference_dir):
    expected = pd.read_csv(reference_dir / "data/oil_fx_returns.csv")
    pd.testing.assert_frame_equal(describe_oil("--returns"), expected, rtol=0, atol=1e-8)


def test_the_papers_tables(describe_oil):
    table = describe_oil("--columns", "WTI,Brent,AUD,EUR,GBP")
    values = table[table["cause"].isna()].set_index(["statistic", "series"])["value"]
    for statistic, (wti, brent, places) in TABLE_3.items():
        assert values[statistic][["WTI", "Brent"]].round(places).tolist() == [wti, brent], statistic
    granger = table.dropna(subset="cause").set_index(["series", "cause"])["value"].round(3)
    assert (granger["WTI", "Brent"], granger["Brent", "WTI"]) == (2.813, 295.938)
