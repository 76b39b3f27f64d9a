import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from tests.data.samples import PRICES, RETURNS, WIDE, bars, rows_of, same, workbook
from volbench.cli import main
from volbench.cli.describe_command import command
from volbench.data import DataSpec, demo_prices, read_returns
from volbench.data.granger import granger
from volbench.data.statistics import summary


@pytest.fixture
def describe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prices.csv").write_text(WIDE, encoding="utf-8")
    return lambda *arguments: CliRunner().invoke(main, ["describe", *arguments], catch_exceptions=False)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("size", [45, 600])
def test_statistics_match_statsmodels(size):
    from statsmodels.api import OLS, add_constant
    from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import adfuller

    returns = read_returns(demo_prices())[:size].assign(walk=lambda frame: frame["WTI"].rolling(3, 1).mean().cumsum())
    table = summary(returns).set_index(["series", "statistic"])
    for name, series in returns.items():
        values = series.to_numpy()
        expected = {"Jarque-Bera": jarque_bera(values)[:2], "ADF": tuple(adfuller(values))[:2]}
        expected |= {f"ARCH({lags})": tuple(het_arch(values - values.mean(), lags))[:2] for lags in (1, 6, 12)}
        for label, tested in (("Q", values), ("Q2", values**2)):
            expected |= {f"{label}({lags})": acorr_ljungbox(tested, [lags]).iloc[0] for lags in (6, 12)}
        for statistic, (value, _) in expected.items():
            assert table.loc[(name, statistic), "value"] == pytest.approx(value, rel=1e-6), statistic
        assert table.loc[(name, "Jarque-Bera"), "p_value"] == pytest.approx(expected["Jarque-Bera"][1])
        # het_arch squares what it is given.
        ranked = {"ARCH(6)": tuple(het_arch(np.sqrt(((series - series.mean()) ** 2).rank()), 6))[:2]}
        ranked["Q2(12)"] = acorr_ljungbox((series**2).rank(), [12]).iloc[0]
        for statistic, pair in ranked.items():
            np.testing.assert_allclose(table.loc[(name, statistic), ["robust", "p_value"]], pair, rtol=1e-6)

    values = pd.DataFrame(granger(returns).value, returns.columns, returns.columns)
    past = add_constant(returns.shift()[1:])
    for effect, cause in [("SP500", "WTI"), ("WTI", "SP500"), ("NASDAQ", "walk")]:
        fits = [OLS(returns[effect][1:], past[["const", effect, *more]]).fit() for more in ([cause], [])]
        assert values.loc[effect, cause] == pytest.approx(fits[0].compare_lr_test(fits[1])[0], rel=1e-7)


def test_the_table(describe):
    result = describe("prices.csv")
    assert "separated by commas; header in row 1; data in rows 2 to 41" in result.stdout
    assert "39 dates from 2021-01-05 to 2021-02-26; 3 series (Alpha, Béta, Gamma)" in result.stdout
    row = next(line for line in result.stdout.splitlines() if line.startswith("Std. dev."))
    assert row.split()[2:] == [f"{value:.4f}" for value in RETURNS.std(ddof=0)]
    assert "Granger" in result.stdout and "read as prices" in result.stderr


def test_classical_statistics_are_named_so_and_have_no_stars(describe):
    demo_prices()[:1500].to_csv("demo.csv")
    starred, classical = describe("demo.csv").stdout.rpartition("\n\n")[0].split("Classical statistics")
    rows = json.loads(describe("demo.csv", "--format", "json").stdout)
    arch = next(row for row in rows if row["statistic"] == "ARCH(6)")
    assert re.search(rf"Rank ARCH\(6\) +{arch['robust']:.1f}\*\*\*", starred) and "Robust Q(6)" in starred
    assert re.search(rf"\nARCH\(6\) +{arch['value']:.1f}", classical) and "classical likelihood ratio" in classical
    assert "*" not in classical


def test_one_line_says_what_was_taken_and_passed_over(describe):
    bars(PRICES["Alpha"]).to_csv("Alpha.csv")
    PRICES.assign(note="ok", Volume=7).to_csv("more.csv")
    assert "Alpha.csv: took Close as Alpha; passed over Open, High, Low, Volume." in describe("Alpha.csv").stdout
    assert "took Alpha, Béta, Gamma; passed over note, Volume (not a price).\n" in describe("more.csv").stdout


def test_sheets_on_the_command_line(describe, tmp_path):
    sheets = {name: rows_of(PRICES[[name]].set_axis(["Close"], axis=1)) for name in PRICES}
    (tmp_path / "book.xlsx").write_bytes(workbook(**sheets, **{"All, daily": rows_of(PRICES)}))
    for flags in (["--sheet", "Alpha, Béta,3"], [f"--sheet={name}" for name in PRICES], ["--sheet", "All, daily"]):
        describe("book.xlsx", *flags, "--returns", "-o", "out.parquet")
        same(pd.read_parquet("out.parquet").set_index("date"))
        (tmp_path / "out.parquet").unlink()


def test_json_holds_nothing_but_the_statistics(describe):
    rows = json.loads(describe("prices.csv", "--format", "json", "--columns", "Gamma, Alpha").stdout)
    assert len(rows) == 2 * 16 + 2
    mean = pytest.approx(RETURNS["Gamma"].mean())
    assert rows[0] == {"series": "Gamma", "statistic": "Mean", "value": mean} | dict.fromkeys(
        ["cause", "p_value", "robust"]
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rows", [2, 3, 31, 40])
@pytest.mark.parametrize("copies", [0, 12])
def test_short_constant_and_duplicated_series(describe, rows, copies):
    PRICES.assign(Flat=0.3, **{f"Copy{at}": PRICES["Alpha"] for at in range(copies)})[:rows].to_csv("odd.csv")
    result = describe("odd.csv", "--kind", "prices")
    assert result.exit_code == 0 and "Flat" in result.stdout and "nan" not in result.stdout
    assert ("need at least 30" in result.stdout) == (rows < 31)


def test_odd_names_stay_as_they_are(describe):
    names = ['S&P "500", total', "[bold]$x^$[/]", "<b>é'</b>"]
    PRICES.set_axis(names, axis=1).to_csv("odd.csv")
    assert all(name in describe("odd.csv").stdout for name in names)
    describe("odd.csv", "--returns", "-o", "out.parquet", "--columns", '"S&P ""500"", total"', "--columns", names[2])
    same(pd.read_parquet("out.parquet").set_index("date"), RETURNS.set_axis(names, axis=1).iloc[:, [0, 2]])


def test_campaign_files(describe, tmp_path):
    (tmp_path / "sub").mkdir()
    tables = (
        f'[[data]]\nname = "{name}"\npath = "../prices.csv"\ncolumns = ["{name}"]\n' for name in ("Alpha", "Gamma")
    )
    (tmp_path / "sub/c.toml").write_text("".join(tables))
    assert "Pick one with --dataset" in describe("sub/c.toml").stderr
    assert "Gamma: 19 dates" in describe("sub/c.toml", "--dataset", "Gamma", "--end", "2021-01").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["no.csv"], "no such file"),
        (["no.toml"], "cannot read the campaign no.toml"),
        (["prices.csv", "--columns", "Delta"], "unknown column"),
        (["prices.csv", "--returns", "-o", "prices.csv"], "would replace it"),
    ],
)
def test_mistakes_exit_with_2(describe, arguments, cause):
    result = describe(*arguments)
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr


def test_every_option_is_a_flag():
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert {"--" + key.replace("_", "-") for key in DataSpec.model_fields} - flags == {"--path", "--name"}


def with_gaps(returns):
    gaps = np.zeros(returns.shape, dtype=bool)
    gaps[:50, 0] = gaps[150:, 1] = gaps[[70, 71, 90], 1] = gaps[100:110, 2] = True
    return returns.mask(gaps)


def test_ragged_statistics_are_those_of_each_series_own_days():
    from statsmodels.api import OLS, add_constant

    returns = with_gaps(read_returns(demo_prices())[:200])
    table, values = summary(returns), pd.DataFrame(granger(returns).value, returns.columns, returns.columns)
    for name in returns:
        own = table[table["series"] == name].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, summary(returns[[name]].dropna()))
        for cause in returns.columns.drop(name):
            pair = add_constant(returns.shift()[[name, cause]].assign(now=returns[name]).dropna())
            fits = [OLS(pair["now"], pair[["const", name, *more]]).fit() for more in ([cause], [])]
            assert values.loc[name, cause] == pytest.approx(fits[0].compare_lr_test(fits[1])[0], rel=1e-7)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("copies", [0, 12])
def test_ragged_data_show_their_dates_and_holes(describe, copies):
    late = PRICES["Béta"][20:].drop(PRICES.index[30])
    PRICES.assign(Béta=late, Never=np.nan, **{f"C{at}": PRICES["Alpha"] for at in range(copies)}).to_csv("odd.csv")
    shown = describe("odd.csv", "--missing", "ragged").stdout
    assert "2021-02-02" in shown and "Holes" in shown and "nan" not in shown and "NaT" not in shown
    assert "2021-02-02" in describe("odd.csv", "--missing", "ragged", "--format", "latex").stdout
    rows = json.loads(describe("odd.csv", "--missing", "ragged", "--format", "json").stdout)
    row = next(row for row in rows if row["series"] == "Béta")
    assert (row["first"][:10], row["last"][:10], row["returns"], row["holes"]) == ("2021-02-02", "2021-02-26", 18, 1)


@pytest.mark.parametrize("form", ["log", "simple"])
def test_a_wrong_price_is_pointed_to_and_the_advice_removes_it(describe, form):
    wrong = PRICES.copy()
    wrong.loc["2021-01-20", "Béta"] *= 0.5
    wrong.loc["2021-02-03":, "Gamma"] *= 0.5  # A fall that lasts.
    wrong.to_csv("wrong.csv")
    there, back = read_returns(wrong, returns=form)["Béta"]["2021-01-20":"2021-01-21"]
    said = describe("wrong.csv", "--return-type", form).stderr
    assert "[spike:Béta:2021-01-20]" in said and f"{there:+.4g} on 2021-01-20" in said and f"{back:+.4g} on" in said
    assert "(--exclude-prices 'Béta@2021-01-20')" in said and "--missing ragged" in said
    mended = describe("wrong.csv", "--exclude-prices", "Béta@2021-01-20", "--missing", "ragged")
    assert "spike" not in mended.stderr and "39 dates" in mended.stdout


def test_in_a_file_of_returns_both_are_to_be_left_out(describe):
    wrong = RETURNS - 0.4
    wrong.iloc[10:12, 0] = [30, -29]
    wrong.to_csv("wrong.csv")
    assert "--exclude-prices Alpha@2021-01-19,Alpha@2021-01-20" in describe("wrong.csv").stderr


def test_true_crashes_are_no_spikes(describe):
    demo_prices().to_csv("demo.csv")
    assert "spike" not in describe("demo.csv", "--returns").stderr
