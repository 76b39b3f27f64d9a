"""The copula's law against SciPy's densities and plain simulations."""

import numpy as np
import pytest
from scipy import stats

from experiments import copula_risk
from volbench import numerics
from volbench_models.copula.law import CopulaLaw

MATRIX = np.array([[1, 0.7, -0.3], [0.7, 1, -0.1], [-0.3, -0.1, 1]])
MARGINS = [numerics.SkewStudent(4.5, 0.8), numerics.SkewStudent(9, 1.15), numerics.Ged(1.3)]
SCALES = np.array([0.5, 2.0, 1.0])
LEVELS = np.array([0.01, 0.05])


def covariances(law, days):
    return np.repeat(law.implied.of_shocks(MATRIX[None]) * np.outer(SCALES, SCALES), days, axis=0)


@pytest.mark.parametrize("nu", [5.0, None])
def test_risk_and_correlations_agree_with_a_simulation_for_long_and_short_portfolios(nu):
    found = copula_risk.errors(MARGINS, nu, MATRIX, 500_000)
    assert np.abs(found.var[:, :2]).max() < 0.012 and np.abs(found.es[:, :2]).max() < 0.018
    assert found.correlation < 0.004


@pytest.mark.parametrize("sign", [1, -1])
def test_one_asset_has_its_margin_and_a_short_position_the_other_tail(sign):
    law, margin = CopulaLaw(MARGINS, 6.0), MARGINS[1] if sign > 0 else MARGINS[1].mirrored()
    own = law.portfolio(covariances(law, 1), np.array([[0.0, sign, 0.0]]))
    np.testing.assert_allclose(own.quantile(LEVELS)[0], 2 * margin.quantile(LEVELS), rtol=1.5e-3)
    assert own.cdf(np.array([1.0]))[0] == pytest.approx(margin.cdf(0.5), abs=5e-4)
    assert own.kurtosis()[0] == pytest.approx(margin.kurtosis, rel=5e-3)


def test_margins_of_the_copulas_own_law_make_it_the_multivariate_t():
    law, student = CopulaLaw([numerics.SkewStudent(8)] * 3, 8.0), numerics.StudentShocks(8)
    matrices, weights = covariances(law, 2), np.array([[1.0, 1, 1], [3, -1, 0.5]])
    np.testing.assert_allclose(matrices[0] / np.outer(SCALES, SCALES), MATRIX, atol=1e-4)
    ours, exact = law.portfolio(matrices, weights), student.portfolio(matrices, weights)
    for name, p, error in [
        ("quantile", LEVELS, 2e-3),
        ("shortfall", LEVELS, 2e-3),
        ("surprise_quantile", 1 - LEVELS, 5e-3),
        ("surprise_shortfall", 1 - LEVELS, 0.01),
    ]:
        np.testing.assert_allclose(getattr(ours, name)(p), getattr(exact, name)(p), rtol=error)


def test_a_portfolio_has_no_kurtosis_if_it_holds_an_asset_without_one():
    law = CopulaLaw([numerics.SkewStudent(3.5), *MARGINS[1:]], 6.0)
    own = law.portfolio(covariances(law, 2), np.array([[0.1, 1, 1], [0, 1, 1]]))
    assert np.isinf(own.kurtosis()).tolist() == np.isinf(own.surprise_shortfall(1 - LEVELS)[:, 0]).tolist() == [1, 0]


def test_the_kurtosis_includes_the_far_tail():
    weights, margin = np.array([[1.0, 1, 1], [1, -2, 0]]), numerics.SkewStudent(4.2)
    student, normal = CopulaLaw([margin] * 3, 4.2), CopulaLaw([margin] * 3, None)
    np.testing.assert_allclose(student.portfolio(covariances(student, 2), weights).kurtosis(), 33, rtol=0.03)
    independent = 3 + 30 * np.sum(weights**4, axis=1) / np.sum(weights**2, axis=1) ** 2
    found = normal.portfolio(np.tile(np.eye(3), (2, 1, 1)), weights).kurtosis()
    np.testing.assert_allclose(found, independent, rtol=0.15)


def test_risk_moves_smoothly_with_the_weights():
    law, weights = CopulaLaw(MARGINS, 5.0), np.linspace([1, -0.25, 0.3], [1, -0.2, 0.3], 30)
    var = law.portfolio(covariances(law, 30), weights).quantile(LEVELS)
    assert np.abs(np.diff(var, 2, axis=0) / var[1:-1]).max() < 1e-3


@pytest.mark.parametrize("nu", [5.0, None])
def test_the_density_is_sklars(nu):
    law, z = CopulaLaw(MARGINS, nu), 1.3 * np.random.default_rng(0).standard_normal((200, 3))
    single = stats.norm if nu is None else stats.t(nu)
    joint = stats.multivariate_normal(cov=MATRIX) if nu is None else stats.multivariate_t(shape=MATRIX, df=nu)
    x = single.ppf([margin.cdf(column) for margin, column in zip(MARGINS, z.T, strict=True)]).T
    own = sum(margin.log_density(column) for margin, column in zip(MARGINS, z.T, strict=True)) - np.log(SCALES).sum()
    expected = joint.logpdf(x) - single.logpdf(x).sum(axis=1) + own
    np.testing.assert_allclose(law.log_density(covariances(law, 200), z * SCALES), expected, atol=2e-3)


@pytest.mark.parametrize("nu", [4.0, None])
def test_the_density_of_two_of_the_assets_integrates_to_one_and_to_their_covariance(nu):
    law, places, axis = CopulaLaw(MARGINS, nu), np.array([0, 2]), np.linspace(-6, 6, 201)
    points = np.stack(np.meshgrid(np.sinh(axis), np.sinh(axis)), axis=-1).reshape(-1, 2)
    matrices = covariances(law, len(points))[:, places][:, :, places]
    masses = np.exp(law.marginal(places).log_density(matrices, points)) * np.hypot(1, points).prod(axis=1) * 0.06**2
    assert masses.sum() == pytest.approx(1, abs=5e-4)
    np.testing.assert_allclose((points.T * masses) @ points, matrices[0], rtol=3e-3)


def test_draws_agree_with_a_plain_simulation():
    law, weights = CopulaLaw(MARGINS, 5.0), copula_risk.portfolios(MATRIX)
    ours = law.draw(covariances(law, 100_000), np.random.default_rng(1)) / SCALES
    plain = copula_risk.shocks(MARGINS, 5.0, MATRIX, 100_000, seed=2)
    p = [0.01, 0.05, 0.95, 0.99]
    np.testing.assert_allclose(*(np.quantile(z @ weights.T, p, axis=0) for z in (ours, plain)), rtol=0.04)


def test_any_copula_gives_a_definite_covariance_that_leads_back_to_it():
    random = np.random.default_rng(3)
    margins = list(map(numerics.SkewStudent, random.uniform(3, 30, 6), random.uniform(0.6, 1.6, 6)))
    loadings = random.standard_normal((100, 6, 2))
    loadings /= np.linalg.norm(loadings, axis=2, keepdims=True)
    matrices = (1 - 1e-6) * loadings @ loadings.swapaxes(1, 2) + 1e-6 * np.eye(6)
    for nu in (3.0, None):
        implied = CopulaLaw(margins, nu).implied
        assert np.linalg.eigvalsh(implied.of_shocks(matrices)).min() > 0
        np.testing.assert_allclose(implied.of_copula(implied.of_shocks(matrices)), matrices, atol=1e-11)
