"""The convolution of independent shocks, against full enumeration and Hafner, Herwartz and Maxand's section 3."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from volbench import numerics

LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.25])


def unit(shocks):
    return (shocks - shocks.mean(axis=0)) / shocks.std(axis=0)


def test_every_measure_matches_the_enumeration_of_all_combinations():
    rng = np.random.default_rng(0)
    shocks = unit(np.column_stack([rng.standard_t(4, 120), -rng.exponential(size=120), rng.uniform(size=120)]))
    covariance, weights = np.array([[4, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 1]]), np.array([1, -0.7, 0.9])
    a, b, c = (shocks * (weights @ np.linalg.cholesky(covariance))).T
    x = np.sort((a[:, None, None] + b[:, None] + c).ravel())
    surprise = np.sort((x**2 / (weights @ covariance @ weights) - 1) ** 2)[::-1]
    counts = np.rint(LEVELS * len(x)).astype(int)

    law = numerics.IndependentShocks(shocks, np.linalg.cholesky).portfolio(covariance[None], weights[None])
    np.testing.assert_allclose(law.quantile(LEVELS)[0], x[counts], rtol=2e-4)
    np.testing.assert_allclose(law.shortfall(LEVELS)[0], [x[:k].mean() for k in counts], rtol=2e-5)
    np.testing.assert_allclose(law.surprise_quantile(1 - LEVELS)[0], surprise[counts], rtol=1e-3)
    np.testing.assert_allclose(law.surprise_shortfall(1 - LEVELS)[0], [surprise[:k].mean() for k in counts], rtol=1e-4)
    np.testing.assert_allclose([law.cdf(x[[k]])[0] for k in counts], LEVELS, rtol=1e-3)
    assert law.kurtosis()[0] == pytest.approx(stats.kurtosis(x, fisher=False), rel=1e-10)


@given(st.integers(1, 8), st.integers(0, 1000))
def test_the_grid_loses_no_mass_and_a_day_depends_on_no_other(n, seed):
    rng = np.random.default_rng(seed)
    shocks, weights = rng.standard_t(2.5, (200, n)), rng.standard_normal((6, n))
    weights[0, 1:] = 0
    covariances = np.tile(np.eye(n), (6, 1, 1))
    independent = numerics.IndependentShocks(shocks, np.linalg.cholesky)
    law = independent.portfolio(covariances, weights)
    np.testing.assert_allclose(law.shortfall(np.array([1 - 1e-12]))[:, 0], weights @ shocks.mean(axis=0), atol=1e-7)
    np.testing.assert_allclose(law.cdf(law.quantile(LEVELS)[:, 1]), LEVELS[1])
    assert (law.cdf(np.full(6, -np.inf)) == 0).all()
    np.testing.assert_allclose(law.cdf(np.full(6, np.inf)), 1)
    assert (law.shortfall(LEVELS) <= law.quantile(LEVELS)).all()
    assert (independent.portfolio(covariances[5:], weights[5:]).quantile(LEVELS) == law.quantile(LEVELS)[5]).all()


@pytest.mark.parametrize("rho", [-0.6, 0, 0.8])
@pytest.mark.parametrize("delta", [0, 0.3, np.pi / 4, 2])
def test_example_1_of_the_paper(rho, delta):
    """Two assets of unit variance, equal weights, symmetric shocks of kurtosis k: k + (3 - k) cos^2(2 delta) / 2."""
    draws = np.random.default_rng(3).laplace(size=400)
    shocks = unit(np.tile(np.r_[draws, -draws], (2, 1)).T)
    k = np.mean(shocks[:, 0] ** 4)
    rotation = np.array([[np.cos(delta), -np.sin(delta)], [np.sin(delta), np.cos(delta)]])
    covariance, weights = np.array([[[1, rho], [rho, 1]]]), np.full((1, 2), 0.5)
    independent = numerics.IndependentShocks(shocks, lambda matrices: numerics.symmetric_root(matrices) @ rotation)
    law = independent.portfolio(covariance, weights)

    printed = k + (3 - k) * np.cos(2 * delta) ** 2 / 2
    assert law.kurtosis()[0] == pytest.approx(printed)
    # The convolution itself agrees, since the mean surprise is the kurtosis less 1 (equation 17).
    assert law.surprise_shortfall(np.array([1e-9]))[0, 0] == pytest.approx(printed - 1, rel=1e-4)
