"""Diebold and Yilmaz's connectedness."""

import io
import logging

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from statsmodels.tsa.api import VAR

import volbench as vb
from experiments.benchmarks.connectedness import shares_by_statsmodels
from experiments.paper_tests import band_coverage, var_samples
from experiments.study import dated
from volbench.cli import main
from volbench.data import demo_prices
from volbench.inference.connectedness.autoregressions import Autoregressions

DATA = dated(var_samples(400, 1, clustered=True)[0][0], "XYZ")


def measure(frame=DATA, **options):
    return vb.connectedness(frame, **{"of": "volatilities"} | options)


def test_diebold_and_yilmaz_are_reproduced(reference_dir, reference):
    file, expected = reference_dir / "data" / "dy2012.csv", reference["dy2012"]["independent"]
    for source in (file, pd.read_csv(file, index_col=0, parse_dates=True)):
        found = vb.connectedness(source, lags=4, horizon=10)
        assert found.total == pytest.approx(expected["total"], abs=1e-4)
        parts = {"from": found.table["from"], "to": found.table.loc["to"], "first row": found.table.iloc[0]}
        for name, part in parts.items():
            np.testing.assert_allclose(part[:4], expected[name], atol=1e-4)


@pytest.mark.parametrize(("lags", "horizon"), [(1, 1), (3, 10)])
def test_the_table_is_that_of_statsmodels_var_in_any_order_and_unit(lags, horizon):
    found, shares = measure(lags=lags, horizon=horizon), shares_by_statsmodels(DATA.to_numpy(), lags, horizon)
    np.testing.assert_allclose(found.shares, shares, atol=1e-7)
    given, received = shares.sum(axis=0) - shares.diagonal(), 100 - shares.diagonal()
    np.testing.assert_allclose(found.table["from"], [*received, received.mean(), np.nan], atol=1e-7)
    np.testing.assert_allclose(found.table.loc[["to", "net"]].iloc[:, :3], [given, given - received], atol=1e-7)
    np.testing.assert_allclose(found.pairwise.sum(), given - received, atol=1e-7)
    assert found.measures["pairwise", "X", "Y"] == pytest.approx(shares[1, 0] - shares[0, 1], abs=1e-7)
    other = measure(DATA[["Z", "X", "Y"]] * [1e-6, 1, 1e4] + [0, 1e3, 0], lags=lags, horizon=horizon)
    np.testing.assert_allclose(other.shares.loc[list("XYZ"), list("XYZ")], shares, atol=1e-7)


def test_a_criterion_chooses_the_lags():
    assert measure(lags="bic").lags == VAR(DATA.to_numpy()).select_order(10).bic == 1


@pytest.mark.parametrize("step", [1, 7, 150])
def test_each_window_is_a_sample_of_its_own(step, monkeypatch):
    monkeypatch.setattr("volbench.inference.connectedness.autoregressions._BATCH_ENTRIES", 2000)
    rolling = measure(lags=2).rolling(100, step=step)
    assert list(rolling.index) == list(DATA.index[:98:-step][::-1])
    for date in rolling.index[[0, 1, -1]]:
        alone = measure(DATA[:date][-100:], lags=2).measures
        np.testing.assert_allclose(rolling.loc[date], alone[rolling.columns], atol=1e-7)


def test_explosive_vars_are_those_with_a_root_outside_the_circle():
    coefficients = np.random.default_rng(0).normal(0, 0.33, (500, 3, 7))
    fitted = Autoregressions(coefficients, np.empty(0), np.full(500, -1))
    expected = np.abs(np.linalg.eigvals(fitted.companions())).max(axis=1) >= 1
    assert 100 < expected.sum() < 400 and list(fitted.explosive()) == list(expected)


def test_a_window_without_a_var_is_a_gap_that_spoils_no_other(caplog):
    frame = DATA.copy()
    frame.iloc[100:200, 1], frame.iloc[-30:, 0] = 0.5, 1.2 ** np.arange(30)
    frame = pd.concat([frame, DATA.set_axis(DATA.index + pd.offsets.BDay(400))])
    with caplog.at_level(logging.WARNING, "volbench"):
        total = measure(frame, lags=1).rolling(60)["total"]
    assert "Y is constant" in caplog.text and "the VAR is explosive" in caplog.text
    assert total[DATA.index[[180, 399]]].isna().all()
    assert total.iloc[-1] == pytest.approx(measure(DATA[-60:], lags=1).total, abs=1e-6)


def test_bands_cover_the_truth():
    assert band_coverage(400, 40, clustered=True, lags=1).between(85, 100).all()
    found = measure(lags=1)
    pd.testing.assert_frame_equal(found.bands(99), found.bands(99))
    rolling = found.rolling(200, step=100, draws=39)
    assert ((rolling["lower"] < rolling["total"]) & (rolling["total"] < rolling["upper"])).all()


def test_prices_become_returns_and_volatilities_stay():
    prices = demo_prices().dropna()[:1200]
    result = vb.fit(prices, "ccc", kind="prices")
    pd.testing.assert_frame_equal(vb.connectedness(prices).series, vb.read_returns(prices))
    assert vb.connectedness(result.volatilities()).total == pytest.approx(measure(result.volatilities()).total)
    assert result.connectedness().total == pytest.approx(vb.connectedness(result.volatilities(), log=True).total)
    assert result.connectedness(log=False).total == pytest.approx(measure(result.volatilities() ** 2).total)


def test_ranges_are_parkinsons_variances():
    random, closes = np.random.default_rng(0), demo_prices().dropna()[:200]
    spreads = np.exp(random.uniform(0.005, 0.02, closes.shape))
    fields = {"open": closes, "high": closes * spreads, "low": closes / spreads, "close": closes}
    bars = pd.DataFrame({name: field.stack() for name, field in fields.items()}).rename_axis(["date", "ticker"])
    found = vb.connectedness(bars.reset_index(), of="ranges", kind="prices", lags=1)
    np.testing.assert_allclose(found.series[list(closes)], np.log((200 * np.log(spreads[1:])) ** 2 / (4 * np.log(2))))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: measure().rolling(19), "too many for a window of 19 rows.*lags to 3 or less"),
        (lambda: measure(DATA[:15]), "too many for the sample"),
        (lambda: measure().rolling(401), "window = 401"),
        (lambda: measure(DATA.assign(Y=2.0)), "Y is constant"),
        (lambda: measure(DATA.assign(W=DATA["X"] - DATA["Z"])), "W follows exactly"),
        (lambda: measure(DATA.assign(W=DATA["X"] - DATA["Z"]), lags="aic"), "W follows exactly"),
        (lambda: measure(DATA.assign(X=DATA["X"] + 1.02 ** np.arange(400))), "explosive: its largest root is 1.02"),
        (lambda: measure(DATA[["X"]]), "two assets or more"),
        (lambda: measure(lags=0), "whole number"),
        (lambda: measure(horizon=0), "whole number"),
        (lambda: measure(log=True), "has no logarithm"),
        (lambda: measure(of="levels"), "unknown kind of series"),
        (lambda: measure(frequency="weekly"), "is for prices or returns"),
        (lambda: measure(demo_prices()[:99], of="ranges"), "need the open, high, low and close"),
        (lambda: measure().bands(19), "too few.*Give 39"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(vb.InputError, match=message):
        call()


def test_the_command_writes_what_python_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("v.csv")
    command = [
        "connectedness",
        "v.csv",
        "--of",
        "volatilities",
        "--lags",
        "2",
        "--window",
        "300",
        "--step",
        "50",
        "--bootstrap-draws",
        "39",
    ]
    done = CliRunner().invoke(main, [*command, "--rolling-bands", "--format", "csv", "--figures", "f"])
    rows, found = pd.read_csv(io.StringIO(done.stdout)).query("measure == 'total'"), measure(lags=2)
    expected = [found.bands(39).iloc[0], *found.rolling(300, step=50, draws=39)[["total", "lower", "upper"]].to_numpy()]
    np.testing.assert_allclose(rows[["value", "lower", "upper"]], expected)
    assert sorted(file.name for file in (tmp_path / "f").iterdir()) == ["connectedness.pdf", "network.pdf"]
    assert CliRunner().invoke(main, command).stdout.startswith(repr(found))
