import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests import simulate
from tests.engine.test_contract import Constant
from tests.running import frame, read, run, with_blip
from volbench.engine.scoring.screen import COLLAPSE, _shortfall, screen

DATA = simulate.dcc(750)[0]


def spoilt(change, day=300, data=DATA, **backtest):
    result = run(data, "ewma", **{"window": 250, "refit_every": 500} | backtest)
    result.forecasts.covariances[day] = change(result.forecasts.covariances[day])
    return screen(result)


def scaled(*factors):
    return lambda matrix: matrix * np.outer(factors, factors)


def near_singular(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * (values * [1e-5, 1, 1]) @ vectors.T


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    ("change", "counts", "phrase"),
    [
        (scaled(1e-3, 1e-3, 1e-3), (1, 0), "times too small"),
        (scaled(1, 0.03, 1), (1, 0), "the variance of B"),
        (near_singular, (1, 0), "a combination of the assets"),
        (scaled(1, 1, 100), (0, 1), "the volatility of C"),
    ],
)
def test_one_absurd_forecast_is_counted_and_dated(change, counts, phrase, unit):
    found = spoilt(change, data=unit * DATA)
    assert (found.collapsed, found.exploded) == counts and phrase in found.reason
    assert found.first_date == frame(DATA).index[550]


@pytest.mark.parametrize(
    ("n", "days", "stands"),
    [(4, 12, 1), *((*size, stands) for size in [(1, 300), (4, 300), (30, 300), (61, 40)] for stands in (1, 30, 999))],
)
def test_the_days_that_collapse_are_those_of_the_definition(n, days, stands):
    rng = np.random.default_rng(n)
    returns, roots = rng.standard_t(3, (days, n)), rng.standard_normal((days, n, 2 * n + 2))
    covariances = roots @ roots.swapaxes(1, 2) / n * 10 ** rng.uniform(-3, 0, (days, 1, 1))
    if stands > 1:  # Then it is the returns that wander above and below the limit.
        covariances = covariances[np.arange(days) // stands * stands]
        covariances /= covariances.trace(axis1=1, axis2=2)[:, None, None] / n
        returns *= np.where(np.arange(days) < days / 2, 0.3, 30)[:, None]
    if stands > days:
        covariances = np.broadcast_to(covariances[0], covariances.shape)

    def times(t, span):
        past = returns[max(t - span, 0) :][:span]
        whole = (past * np.linalg.solve(covariances[t], past.T).T).mean(axis=1)
        return np.quantile(np.column_stack([past**2 / covariances[t].diagonal(), whole]), 0.75, axis=0, method="lower")

    expected = np.array([np.minimum(times(t, 21), times(t, 250)) > COLLAPSE for t in range(days)])
    assert 0 < expected.any(axis=1).mean() < 1
    np.testing.assert_array_equal(_shortfall(returns, covariances, np.arange(days)) > COLLAPSE, expected)


@pytest.mark.parametrize("factor", [0.3, 1, 3])
def test_a_poor_forecast_is_left_to_the_losses(factor):
    assert not spoilt(scaled(factor, factor, factor)).condemned


@pytest.mark.parametrize("day", [0, 749])
def test_in_sample_the_first_and_last_days_are_screened_too(day):
    found = spoilt(scaled(1e-3, 1e-3, 1e-3), day, scheme="in-sample")
    assert (found.collapsed, found.exploded, found.first_date) == (1, 0, frame(DATA).index[day])


def crash(values):
    values[600, 0] = -300


def crisis(values):
    values[600:640] *= 15


def halt(values):
    values[500:600, 1] = 0


def drift(values):
    values += 1000


@pytest.mark.parametrize("event", [crash, crisis, halt, drift])
@pytest.mark.parametrize("model", ["ewma", "dcc", Constant()], ids=["ewma", "dcc", "constant"])
def test_what_the_market_does_condemns_no_sound_model(event, model):
    event(values := DATA.copy())
    assert not screen(run(values, model, window=250, refit_every=60)).condemned


def test_a_crash_may_spill_over_to_a_calm_asset():
    crash(values := DATA.copy())
    result = run(values, "ewma", window=250, refit_every=500)
    result.forecasts.covariances[351, 1, 1] = 60**2
    assert not screen(result).condemned
    result.forecasts.covariances[351, 1, 1] = 1000**2
    assert screen(result).exploded == 1


@pytest.mark.parametrize("model", ["ewma", "dcc", "bekk:structure=diagonal", Constant()], ids=str)
def test_negative_oil_condemns_no_sound_model(model, reference_dir):
    prices = read(reference_dir, "oil_fx_prices").loc["2018":"2020", ["WTI", "Brent", "AUD"]].dropna()
    returns = 100 * prices.pct_change().dropna()
    assert returns["WTI"].min() < -300
    assert not screen(run(returns, model, window=250, refit_every=60)).condemned


def test_the_store_counts_and_dates_them_and_the_confidence_set_goes_on_without():
    settings = {"window": 250, "refit_every": 500, "kind": "returns", "evaluators": ["qlike", "mcs"], "jobs": 1}
    spoiled = vb.backtest(frame(DATA), [with_blip(Constant, 550), Constant, "ewma", "dcc"], **settings)
    counted = spoiled.sql("SELECT model, collapsed, exploded, condemned_from FROM screen ORDER BY model")
    assert counted.iloc[0].tolist() == ["blip", 1, 0, frame(DATA).index[550]]
    assert counted["collapsed"].sum() == 1 and counted["condemned_from"][1:].isna().all()
    p_values = spoiled.leaderboard.groupby("model")["mcs_qlike_p"].first()
    without = vb.backtest(frame(DATA), [Constant, "ewma", "dcc"], **settings).leaderboard
    assert p_values.pop("blip") == 0
    pd.testing.assert_series_equal(p_values, without.groupby("model")["mcs_qlike_p"].first())
