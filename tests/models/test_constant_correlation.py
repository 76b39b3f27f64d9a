"""Engle and Sheppard's test."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import volbench as vb
from experiments.paper_tests import engle_sheppard
from tests import simulate
from volbench_models.dcc.constant_correlation import engle_sheppard_tests, statistic


@pytest.mark.parametrize("lags", [1, 5])
def test_the_statistic_is_that_of_the_stacked_regression(lags):
    white, (i, j) = np.random.default_rng(0).standard_t(5, (80, 4)), np.triu_indices(4, 1)
    products = white[:, i] * white[:, j]
    columns = np.column_stack([products[lags - lag : 80 - lag].ravel() for lag in range(lags + 1)])
    fitted = sm.OLS(columns[:, 0], sm.add_constant(columns[:, 1:])).fit()
    assert statistic(white, lags) == pytest.approx(fitted.fittedvalues @ fitted.fittedvalues / fitted.scale)


def test_the_statistics_match_the_reference(reference_dir, reference):
    (expected,) = (value for key, value in reference["oil3_laws"]["independent"].items() if "engle-sheppard" in key)
    result = vb.fit(reference_dir / "data" / "oil3_returns.csv", "ccc", kind="returns")
    np.testing.assert_allclose(result.tests.filter(like="Engle-Sheppard", axis=0)["statistic"], expected, rtol=0.005)
    # The reference's margins are rugarch's, which holds Brent's persistence at 0.999.
    brent = reference["oil3"]["rugarch"]["garch Brent"]["params"]
    capped = result.with_params({f"{name.rstrip('1')}[Brent]": value for name, value in brent.items()})
    scores = engle_sheppard_tests((capped.residuals / capped.volatilities()).to_numpy())
    np.testing.assert_allclose([score.value for score in scores], expected, rtol=0.001)


def test_it_holds_its_size_under_fat_tails_and_sees_a_moving_correlation():
    random = np.random.default_rng(0)
    samples = random.standard_normal((100, 100, 4)) / np.sqrt(random.chisquare(4, (100, 100, 1)))
    p_values = pd.Series([next(engle_sheppard_tests(z)).p_value for z in samples])
    assert (p_values <= 0.05).mean() <= 0.1 and 0.4 < p_values.mean() < 0.6
    assert (engle_sheppard(simulate.dcc(1500, a=0.1, b=0.88)[0])["shuffled"] < 0.01).all()
