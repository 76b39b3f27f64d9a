"""More assets than days: the models that shrink take them, and the others are refused."""

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import EmpiricalCovariance, LedoitWolf

import volbench as vb
from tests import running


def sample(n, days, seed=0):
    rng = np.random.default_rng(seed)
    betas = rng.normal(1, 0.3, n)
    truth = 1e-4 * (np.outer(betas, betas) + np.diag(rng.uniform(1, 4, n)))
    rows = rng.multivariate_normal(np.zeros(n), truth, days)
    return truth, pd.DataFrame(rows, pd.bdate_range("2001", periods=days), [f"S{i}" for i in range(n)])


def test_linear_shrinkage_is_scikit_learns():
    returns = sample(60, 50)[1]
    expected = LedoitWolf().fit(returns).covariance_
    for model in ("sample:shrinkage=linear", LedoitWolf()):
        assert vb.fit(returns, model, kind="returns").forecast.to_numpy() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("n", [46, 48, 49, 50, 51, 60, 200])
def test_nonlinear_shrinkage_is_nearer_the_truth_than_linear_in_every_sample(n):
    def divergence(found, truth):
        ratio = np.linalg.solve(found, truth)
        return (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - n) / n

    for seed in range(10):
        truth, returns = sample(n, 50, seed)
        rows = (returns - returns.mean()).to_numpy()
        model = running.build("sample:shrinkage=nonlinear", returns)
        (found,) = model.filter_tail(model.fit(rows), rows, 50)
        assert np.trace(found) == pytest.approx(returns.var(ddof=0).sum())
        assert divergence(found, truth) < min(divergence(LedoitWolf().fit(rows).covariance_, truth), 0.35)


@pytest.mark.parametrize(
    "spec",
    [
        "sample:shrinkage=0.3,shocks=t",
        "dcc:likelihood=composite,shrinkage=nonlinear",
        'combine:members=["sample:shrinkage=linear","pooled"]',
    ],
)
def test_a_backtest_of_60_assets_on_50_days(spec):
    truth, returns = sample(60, 70)
    run = running.run(returns, spec, window=50, refit_every=10)
    weights = np.linalg.solve(run.forecasts.covariances[-1], np.ones(60))
    assert "carried" not in [refit.status for refit in run.refits]
    assert weights @ truth @ weights / weights.sum() ** 2 < truth.mean()
    assert np.trace(np.linalg.solve(run.forecasts.covariances[-1], truth)) < 2.5 * 60


def test_what_cannot_work_is_refused_with_the_way_out():
    returns = sample(60, 55)[1]
    for spec in ("sample", "dcc", 'combine:members=["sample:shrinkage=linear","ewma"]'):
        with pytest.raises(vb.InputError, match=r"it takes 62.* does not shrink, as sample:shrinkage=nonlinear"):
            running.job(returns, spec, window=50)
    with pytest.raises(vb.InputError, match="S9 duplicates S3"):
        running.job(returns.assign(S9=-2 * returns["S3"]), "sample:shrinkage=linear", window=50)
    with pytest.raises(vb.PluginError, match="singular covariance for 60 assets on 55 rows"):
        vb.fit(returns, EmpiricalCovariance(), kind="returns")


def test_in_ragged_data_a_second_name_stays_out():
    returns = sample(60, 70)[1]
    returns["S9"] = returns["S3"]
    returns.iloc[:15, 0] = np.nan
    run = running.job(returns, "sample:shrinkage=nonlinear", window=50, refit_every=15)
    assert [sorted(set(range(60)) - set(window.columns)) for window in run.windows()] == [[0, 9], [9]]
