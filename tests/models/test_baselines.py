"""Historical simulation and the shrunk sample covariance, against plain loops."""

import numpy as np
import pandas as pd
import pytest

import volbench as vb
from tests import running
from volbench import testing
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import make_cases
from volbench_models.shared import shrinkage

DATA = testing.simulate_returns(260, seed=3)
ROWS = DATA.to_numpy()


def covariance(spec, rows):
    model = running.build(spec, [f"S{i}" for i in range(rows.shape[1])])
    return model.filter(model.fit(rows), rows)[-1]


def naive_nonlinear(rows):
    days, n = rows.shape
    values, vectors = np.linalg.eigh(rows.T @ rows / days)
    x, c, new = 1 / values, n / days, []
    h = c**0.7 / n**0.35
    for own in x:
        t = np.mean([j * (j - own) / ((j - own) ** 2 + h**2 * j**2) for j in x])
        u = np.mean([h * j**2 / ((j - own) ** 2 + h**2 * j**2) for j in x])
        new.append(1 / (own * ((1 - c) ** 2 + 2 * c * (1 - c) * t + c**2 * (t**2 + u**2))))
    return vectors @ np.diag(new) @ vectors.T * values.sum() / sum(new)


@pytest.mark.parametrize("refit_every", [1, 25, 100])
def test_historical_var_is_an_order_statistic_of_the_last_days_whatever_the_refits(refit_every):
    run = running.run(DATA, "historical:days=99", window=200, refit_every=refit_every)
    portfolios = [Portfolio("fixed", (0.5, 0.7, -0.2)), running.by_rule("min-variance", tuple(DATA))]
    least = np.linalg.inv(run.forecasts.covariances).sum(axis=2)
    weights = np.tile(portfolios[0].fixed, (len(least), 1)), least / least.sum(axis=1, keepdims=True)
    for case, own in zip(make_cases(run, portfolios, [0.05], 0), weights, strict=True):
        scenarios = np.array([np.sort(ROWS[101 + t : 200 + t] @ w) for t, w in enumerate(own)])
        assert np.allclose(case.var, scenarios[:, 4])
        assert np.allclose(case.es, (scenarios[:, :4].sum(axis=1) + 0.95 * scenarios[:, 4]) / 4.95)


def test_a_level_beyond_the_worst_of_historicals_days_is_refused():
    options = {"window": 200, "levels": [0.01], "evaluators": ["tick"], "jobs": 1}
    assert len(vb.backtest(DATA, ["historical:days=99", "historical:days=50,shocks=t"], **options).leaderboard) == 2
    with pytest.raises(vb.InputError, match="beyond the worst of 50"):
        vb.backtest(DATA, ["historical:days=50"], **options)


def test_historical_with_normal_shocks_is_a_moving_covariance():
    run = running.run(DATA, "historical:days=50,shocks=normal", window=200, mean="zero")
    expected = np.array([ROWS[t - 50 : t].T @ ROWS[t - 50 : t] / 50 for t in range(200, 260)])
    assert np.allclose(run.forecasts.covariances, expected)
    (case,) = make_cases(run, [Portfolio("first", (1, 0, 0))], [0.05], 0)
    assert np.allclose(case.var, -1.6448536 * np.sqrt(expected[:, 0, 0]))


def test_sample_and_its_shrinkages():
    rows = np.random.default_rng(0).standard_normal((40, 12)) * np.linspace(1, 3, 12)
    moment = rows.T @ rows / 40
    assert np.allclose(covariance("sample", rows), moment)
    assert np.allclose(covariance("sample:shrinkage=0.3", rows), 0.7 * moment + 0.3 * np.diag(moment.diagonal()))
    assert np.allclose(covariance("sample:shrinkage=nonlinear", rows), naive_nonlinear(rows))
    target = np.eye(12) * moment.diagonal().mean()
    weight = sum(np.sum((np.outer(e, e) - moment) ** 2) for e in rows) / 40**2 / np.sum((moment - target) ** 2)
    assert np.allclose(covariance("sample:shrinkage=linear", rows), moment + weight * (target - moment))


def test_nonlinear_shrinkage_comes_near_the_best_eigenvalues():
    truth = np.repeat([1.0, 3.0, 10.0], [20, 40, 40])
    rows = np.random.default_rng(1).standard_normal((300, 100)) * np.sqrt(truth)
    moment = rows.T @ rows / 300
    vectors = np.linalg.eigh(moment)[1]
    best = vectors * (truth @ vectors**2) @ vectors.T
    assert np.sum((shrinkage.nonlinear(moment, 300) - best) ** 2) < 0.1 * np.sum((moment - best) ** 2)


@pytest.mark.parametrize("options", ["", ",likelihood=composite", ",variant=asymmetric", ",structure=full"])
def test_dcc_starts_from_the_nonlinear_target(options):
    model = running.build("dcc:shrinkage=nonlinear" + options)
    path = model.filter(model.fit(ROWS), ROWS)
    deviations = np.sqrt(np.einsum("tii->ti", path))
    target = naive_nonlinear(ROWS / deviations[:-1])
    scale = deviations[0] / np.sqrt(target.diagonal())
    assert np.allclose(path[0], target * np.outer(scale, scale))


@pytest.mark.parametrize(
    "spec",
    ["sample:shrinkage=linear", "sample:shrinkage=nonlinear", "dcc:shrinkage=nonlinear", "combine:weights=likelihood"],
)
def test_the_contract(spec):
    testing.check_model(running.build(spec), DATA)


@pytest.mark.parametrize(("option", "expected"), [(0, 14.63), ("linear", 14.48), ("nonlinear", 14.44)])
def test_minimum_variance_on_a_hundred_stocks(reference_dir, option, expected):
    prices = pd.read_csv(reference_dir / "data" / "sp500_prices.csv.gz", index_col=0).drop(columns="SPY")
    rows, earned = prices.dropna(axis=1).iloc[:, :100].pct_change().to_numpy()[1:], []
    model = running.build("sample", map(str, range(100)), shrinkage=option)
    for row in range(1250, len(rows), 21):
        window = rows[row - 1250 : row] - rows[row - 1250 : row].mean(axis=0)
        held = np.linalg.solve(model.filter(model.fit(window), window[:0])[0], np.ones(100))
        values = np.r_[held.sum(), np.cumprod(1 + rows[row : row + 21], axis=0) @ held]
        earned += list(values[1:] / values[:-1] - 1)
    assert 100 * np.sqrt(252) * np.std(earned) == pytest.approx(expected, abs=0.02)
