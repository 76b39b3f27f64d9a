"""What a portfolio earns, over a day and over a horizon, against the prices themselves."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from tests.campaign.helpers import cli
from volbench.data import demo_prices

PRICES = demo_prices()["2007-06":"2008-12"]
MIX = {"SP500": 0.7, "NASDAQ": -0.4, "WTI": 0.5}
QUICK = {"window": 250, "evaluators": ["coverage"], "levels": [0.01], "jobs": 1, "kind": "prices"}


def book(folder, date, **amounts):
    pd.DataFrame(amounts, pd.Index([date], name="date")).to_csv(folder / "book.csv")
    return {"book": f"positions:path={folder / 'book.csv'}"}


@pytest.mark.parametrize("holding", [None, "amounts"])
def test_weights_earn_what_the_prices_give(holding, tmp_path):
    options = QUICK | {"portfolios": {"mix": MIX}, "horizons": [10], "paths": 200, "store": tmp_path / "s.duckdb"}
    vb.forecast(vb.backtest(PRICES[:-10], "ewma", holding=holding, **options), jobs=1)
    result, daily = vb.backtest(PRICES, "ewma", holding=holding, **options), 100 * PRICES.pct_change() @ pd.Series(MIX)
    periods = daily.rolling(10).sum() if holding else 100 * PRICES.pct_change(10) @ pd.Series(MIX)
    assert list(result.risk["realized"]) == pytest.approx(list(daily[251:]))
    assert list(result.horizon_risk["realized"]) == pytest.approx(list(periods[result.horizon_risk["date"]]))
    issued = result.store.rows("SELECT realized, holding FROM outlook WHERE horizon = 10")
    assert issued == [(pytest.approx(periods.iloc[-1]), holding or "shares")]


def test_log_returns_are_given_to_whoever_asks_and_are_labelled(tmp_path):
    for data, options in (PRICES, {"returns": "log"}), (vb.read_returns(PRICES), {"kind": "returns"}):
        result = vb.backtest(data, "ewma", store=tmp_path / "s.duckdb", **QUICK | options)
        assert list(result.risk["realized"]) == pytest.approx(list(100 * np.log(PRICES).diff().mean(axis=1)[251:]))
        for command in "compare", "forecast":
            assert "weighted sum w'r" in " ".join(cli(command, "--store", result.store.path).stdout.split())
    exact = vb.backtest(PRICES, "ewma", store=tmp_path / "s.duckdb", **QUICK)
    assert "w'r" not in cli("forecast", "--store", exact.store.path).output


def test_a_book_is_modelled_in_simple_returns_whatever_is_asked(tmp_path):
    held = QUICK | {"portfolios": book(tmp_path, PRICES.index[0], WTI=-1e6)}
    logs = np.log(PRICES).diff()[1:]
    expected = vb.backtest(PRICES, "ewma", **held).risk["var"]
    for data, options in (PRICES, {}), (logs, {"kind": "returns", "unit": "decimal"}):
        assert list(vb.backtest(data, "ewma", returns="log", **held | options).risk["var"]) == pytest.approx(
            list(expected)
        )


def test_a_held_position_loses_no_more_than_it_is_worth(tmp_path):
    moves = np.random.default_rng(0).uniform(-0.6, 0.9, 300)
    wild = pd.DataFrame({"A": np.cumprod(1 + moves)}, pd.bdate_range("2020-01-01", periods=300))
    options = QUICK | {"portfolios": book(tmp_path, wild.index[0], A=1e6), "levels": [0.001, 0.45], "mean": "zero"}
    result = vb.backtest(wild, "sample", **options)
    forecast = vb.forecast(result, horizons=[10], jobs=1)
    assert result.risk["es"].min() == pytest.approx(-1e6) and forecast.outlook["es"].min() >= -1e6 - 1e-6
    # The same law, drawn by NumPy.
    sigma = np.sqrt(forecast.covariance().iloc[0, 0]) / 100
    ends = 1e6 * (np.maximum(1 + sigma * np.random.default_rng(1).standard_normal((400_000, 10)), 0).prod(axis=1) - 1)
    row = forecast.outlook.query("horizon == 10 and level == 0.45").iloc[0]
    assert row["var"] == pytest.approx(np.quantile(ends, 0.45), rel=0.01) and row["sigma"] == pytest.approx(
        ends.std(), rel=0.1
    )
    assert forecast.simulate(days=3).min() == -100


def test_the_crash_of_2008(reference_dir, tmp_path):
    file, options = reference_dir / "data" / "financials20_prices.csv", QUICK | {"start": "2007", "end": "2008-09-17"}
    risk = vb.backtest(file, "ewma", exclude_columns=["LEH", "SP500"], **options).risk.set_index("date")
    assert risk["realized"]["2008-09-08"] == pytest.approx(-4.29, abs=0.005)
    for amount in 1e6, -1e6:
        held = book(tmp_path, "2008-01-02", AIG=amount)
        outlook = vb.forecast(
            vb.backtest(file, "ewma", columns=["AIG"], portfolios=held, **options), horizons=[10], jobs=1
        ).outlook
        day, ten = (row for _, row in outlook.iterrows())
        assert day["var"] == pytest.approx(day["mean"] + stats.norm.ppf(0.01) * day["sigma"])
        assert (-1e6 <= ten["es"] < -8e5) if amount > 0 else ten["es"] < -2e6


def test_a_short_books_es_over_twenty_days_barely_moves_with_the_seed(reference_dir, tmp_path):
    options = QUICK | {"window": 1000, "portfolios": book(tmp_path, "2020-01-01", A=-1e6)}
    result = vb.backtest(reference_dir / "data" / "calendars" / "fat_tails.csv", "ccc:shocks=t", **options)
    forecast = vb.forecast(result, jobs=1)
    gains = [np.prod(1 + forecast.simulate(days=20, seed=seed)[:, :, 0] / 100, axis=1) - 1 for seed in range(4)]
    shortfalls = [np.sort(gain)[-len(gain) // 100 :].mean() for gain in gains]
    assert np.ptp(shortfalls) < 0.05 * np.mean(shortfalls)


def test_historical_es_is_each_assets_mean_over_the_tail_days():
    options = QUICK | {"portfolios": {"mix": MIX}, "levels": [0.02]}
    forecast = vb.forecast(vb.backtest(PRICES, "historical", **options), jobs=1)
    results = 100 * PRICES.pct_change()[-250:] * pd.Series(MIX)
    tail = results.loc[results.sum(axis=1).nsmallest(5).index]
    assert list(forecast.contributions["es"]) == pytest.approx(list(tail.mean()))
    assert forecast.contributions["var"].sum() == pytest.approx(forecast.outlook["var"].item())
    assert forecast.outlook["method"].item() == "formula"


def test_a_level_beyond_the_scenarios_is_refused(caplog):
    options = QUICK | {"levels": [0.001]}
    for model in "historical", "ewma:shocks=empirical":
        with pytest.raises(vb.InputError, match=f"{model}: the level 0.001 lies beyond the worst of 250"):
            vb.backtest(PRICES, model, **options)
    assert "historical" not in set(vb.backtest(PRICES[["WTI"]], refit_every=500, **options).runs["model"])
    result = vb.backtest(PRICES, "ewma", horizons=[5], paths=200, **options)
    assert result.horizon_risk.empty and list(vb.forecast(result, jobs=1).outlook["horizon"]) == [1]
    assert "beyond the worst of 200 paths" in caplog.text
