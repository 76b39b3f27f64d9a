"""The fluctuation test and the conditional test, against plain versions and in a small study of their size."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from experiments import predictive_ability as study
from volbench.numerics.predictive_ability import conditional_test, fluctuation_test


def test_the_path_is_each_windows_sum_over_the_long_run_deviation():
    gains, _ = study.clustered(np.random.default_rng(1), 400)
    deviation = 20 * OLS(gains, np.ones(400)).fit(cov_type="HAC", cov_kwds={"maxlags": 7}).bse[0]
    expected = [gains[t : t + 120].sum() / deviation / np.sqrt(120) for t in range(281)]
    np.testing.assert_allclose(fluctuation_test(gains).path, expected)


def test_with_a_constant_variance_the_critical_value_is_near_the_published_one():
    rng = np.random.default_rng(2)
    found = [fluctuation_test(rng.standard_normal(2000), seed=seed).critical for seed in range(12)]
    assert np.mean(found) == pytest.approx(study.PUBLISHED, rel=0.06)


def test_the_p_value_and_the_critical_value_agree_and_ignore_unit_and_sign():
    rng = np.random.default_rng(3)
    for shift in np.linspace(0, 0.3, 12):
        one = fluctuation_test(gains := rng.standard_normal(200) + shift)
        other = fluctuation_test(-1e-6 * gains)
        assert (one.p_value <= 0.05) == (one.statistic > one.critical) and one.p_value == other.p_value


def test_the_conditional_test_is_walds_on_the_moments_and_its_slope_a_regressions():
    gains, x = study.in_turmoil(np.random.default_rng(4), 400)
    instruments = np.column_stack([np.ones(400), x])
    moments = instruments * gains[:, None]
    wald = 400 * moments.mean(axis=0) @ np.linalg.inv(moments.T @ moments / 400) @ moments.mean(axis=0)
    blocks = ((gains - gains.mean()) * (x - x.mean())).reshape(50, 8).sum(axis=1)
    slope_p = 2 * stats.t.sf(abs(blocks.sum()) / np.sqrt(np.sum(blocks**2)), 49)
    found = conditional_test(gains, x)
    expected = wald, OLS(gains, instruments).fit().params[1], slope_p
    np.testing.assert_allclose([found.statistic, found.slope, found.slope_p], expected)


def test_with_normal_gains_the_conditional_p_value_is_near_that_of_chi_squared():
    for seed in range(10):
        found = conditional_test(*study.normal(np.random.default_rng(seed), 1000))
        assert found.p_value == pytest.approx(stats.chi2.sf(found.statistic, 2), rel=0.4, abs=0.01)


@pytest.mark.parametrize("design", study.NULLS)
def test_size(design):
    # Of 80 samples a test of size 5% rejects more than 10 once in 500 times.
    assert study.rejections(design, 250, 80)[study.TESTS].max() <= 10 / 80


def test_power():
    assert study.rejections(study.reversal, 1000, 10)["fluctuation"] >= 0.7
    assert study.rejections(study.in_turmoil, 1000, 10)[["conditional", "slope"]].min() >= 0.7
