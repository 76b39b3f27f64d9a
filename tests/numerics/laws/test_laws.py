"""The normal, t and empirical laws, against SciPy, quadrature and simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, optimize, stats

from volbench import numerics
from volbench.api.capabilities import can

P = np.array([0.0025, 0.01, 0.05, 0.16, 0.25, 0.49, 0.8])
H = np.array([[[4.0, 1.2], [1.2, 1.0]], [[1.0, -0.3], [-0.3, 9.0]]])
W = np.array([[0.5, 0.5], [2.0, -1.0]])
SIGMA = np.sqrt([1.85, 14.2])


def random_covariances(rng, days, n):
    x = rng.standard_normal((days, n, n + 2))
    return x @ x.swapaxes(1, 2)


def unit_t(nu):
    return stats.t(nu, scale=np.sqrt((nu - 2) / nu))


def t_distances(rng, days, n, nu):
    return rng.chisquare(n, days) * (nu - 2) / rng.chisquare(nu, days)


ELLIPTICAL = [(numerics.NormalShocks(), stats.norm())]
ELLIPTICAL += [(numerics.StudentShocks(nu), unit_t(nu)) for nu in (2.05, 3, 6.5, 500)]


@pytest.mark.parametrize(("shocks", "z"), ELLIPTICAL)
def test_var_es_and_cdf_are_those_of_the_scaled_law(shocks, z):
    law = shocks.portfolio(H, W)
    np.testing.assert_allclose(law.quantile(P), np.outer(SIGMA, z.ppf(P)), rtol=1e-9)
    means = [z.expect(ub=z.ppf(p)) / p for p in P[[1, 4]]]
    np.testing.assert_allclose(law.shortfall(P[[1, 4]]), np.outer(SIGMA, means), rtol=1e-6)
    np.testing.assert_allclose(law.cdf(np.array([-2.0, 1.0])), z.cdf([-2, 1] / SIGMA), rtol=1e-10)


@pytest.mark.parametrize(("shocks", "z"), ELLIPTICAL)
def test_kar_leaves_its_probability_above_it_counting_returns_near_zero(shocks, z):
    root = np.sqrt(shocks.portfolio(H, W).surprise_quantile(1 - P)[0])
    above = 2 * z.sf(np.sqrt(1 + root)) + 2 * z.cdf(np.sqrt(np.maximum(1 - root, 0))) - 1
    assert (root < 1).any() and (root > 1).any()
    np.testing.assert_allclose(above, P, rtol=1e-7)


@pytest.mark.parametrize(("shocks", "z"), [ELLIPTICAL[0], *ELLIPTICAL[3:]])
def test_kurtosis_and_eks_match_quadrature(shocks, z):
    law, levels = shocks.portfolio(H, W), np.array([0.01, 0.25])
    np.testing.assert_allclose(law.kurtosis(), 3 + z.stats("k"))
    for level, kar, eks in zip(
        levels, law.surprise_quantile(1 - levels)[1], law.surprise_shortfall(1 - levels)[1], strict=True
    ):
        ranges = [(0, np.sqrt(max(1 - kar**0.5, 0))), (np.sqrt(1 + kar**0.5), np.inf)]
        mass = sum(integrate.quad(lambda x: 2 * (x * x - 1) ** 2 * z.pdf(x), *ends)[0] for ends in ranges)
        assert eks == pytest.approx(mass / level, rel=1e-6)


def test_a_t_without_a_fourth_moment_has_infinite_kurtosis_and_eks():
    law = numerics.StudentShocks(4).portfolio(H, W)
    assert np.isposinf(law.kurtosis()).all() and np.isposinf(law.surprise_shortfall(P)).all()
    assert np.isfinite(law.surprise_quantile(P)).all()


def test_log_density_is_scipys():
    e, matrix = np.array([[0.3, -2.0], [4.0, 1.0]]), H[0]
    terms = np.full(2, np.log(np.linalg.det(matrix))), np.einsum("ti,ij,tj->t", e, np.linalg.inv(matrix), e)
    np.testing.assert_allclose(numerics.log_density(*terms, 2, None), stats.multivariate_normal(cov=matrix).logpdf(e))
    student = stats.multivariate_t(shape=matrix * 3 / 5, df=5)
    np.testing.assert_allclose(numerics.log_density(*terms, 2, 5.0), student.logpdf(e))


@given(st.sampled_from([1, 3, 20, 500]), st.floats(2.2, 80), st.floats(0.3, 3), st.integers(0, 1000))
def test_fit_student_finds_the_maximum(n, nu, scale, seed):
    distances = scale * t_distances(np.random.default_rng(seed), 300, n, nu)

    def loss(nu):
        return -numerics.log_density(0, distances, n, nu).sum()

    best = optimize.minimize_scalar(lambda x: loss(2 + np.exp(x)), bounds=np.log([0.05, 498]))
    assert loss(numerics.fit_student(distances, n)) <= best.fun + 1e-6


def test_the_error_of_nu_is_its_spread_when_the_scale_is_estimated_too():
    rng, estimates = np.random.default_rng(0), []
    for _ in range(600):
        distances = t_distances(rng, 2000, 3, 7)
        distances *= 3 / distances.mean()
        nu = numerics.fit_student(distances, 3)
        estimates.append((nu, numerics.student_error(distances, 3, nu)))
    nus, errors = np.array(estimates).T
    assert nus.mean() == pytest.approx(7, abs=0.15)
    assert 0.92 < np.mean(np.abs(nus - 7) < 1.96 * errors) < 0.98


@pytest.mark.parametrize(("distances", "bound"), [(np.linspace(1, 3, 50), 500), (np.r_[np.full(99, 1e-4), 200], 2.05)])
def test_nu_on_a_bound_has_no_error(distances, bound):
    assert numerics.fit_student(distances, 2) == bound
    assert numerics.student_error(distances, 2, bound) is None


@given(st.integers(1, 10), st.integers(1, 70), st.integers(0, 1000))
def test_symmetric_root_is_scipys_and_depends_on_no_other_day(n, days, seed):
    matrices = random_covariances(np.random.default_rng(seed), days, n)
    roots = numerics.symmetric_root(matrices)
    np.testing.assert_allclose(roots[-1], linalg.sqrtm(matrices[-1]), atol=1e-11)
    np.testing.assert_allclose(numerics.symmetric_root(matrices, inverse=True) @ roots - np.eye(n), 0, atol=1e-10)
    assert (numerics.symmetric_root(matrices[-1:]) == roots[-1]).all()


def test_symmetric_root_keeps_assets_in_tiny_units_accurate():
    units = np.array([1e-7, 1, 1e5])
    correlation = 0.5 + 0.5 * np.eye(3)
    root = numerics.symmetric_root((correlation * np.outer(units, units))[None])[0]
    np.testing.assert_allclose(root @ root / np.outer(units, units), correlation, rtol=1e-10)


def test_standardised_rows_take_the_symmetric_root_of_the_correlation():
    rng = np.random.default_rng(1)
    matrices, residuals = random_covariances(rng, 20, 3), rng.standard_t(4, (20, 3))
    for matrix, e, z in zip(matrices, residuals, numerics.EmpiricalShocks(residuals, matrices).shocks, strict=True):
        deviations = np.sqrt(np.diag(matrix))
        np.testing.assert_allclose(deviations * (linalg.sqrtm(matrix / np.outer(deviations, deviations)) @ z), e)


def test_empirical_scenarios_are_the_portfolios_own_standardised_returns():
    rng = np.random.default_rng(1)
    matrices, residuals = random_covariances(rng, 200, 3), rng.standard_t(4, (199, 3))
    weights = np.array([1.0, -0.5, 2.0])

    own = [weights @ e / np.sqrt(weights @ matrix @ weights) for matrix, e in zip(matrices, residuals, strict=False)]
    x = np.sort(own) * np.sqrt(weights @ matrices[-1] @ weights)
    surprise = np.sort((x**2 / (weights @ matrices[-1] @ weights) - 1) ** 2)
    law = numerics.EmpiricalShocks(residuals, matrices[:-1]).portfolio(matrices[-1:], weights[None])

    np.testing.assert_allclose(law.quantile(P)[0], np.quantile(x, P, method="weibull"))
    np.testing.assert_allclose(law.surprise_quantile(1 - P)[0], np.quantile(surprise, 1 - P, method="weibull"))
    levels = np.array([0.5, 10, 2.5]) / 199
    np.testing.assert_allclose(law.shortfall(levels)[0], [x[0], x[:10].mean(), (x[0] + x[1] + x[2] / 2) / 2.5])
    np.testing.assert_allclose(law.surprise_shortfall(1 - levels[:2])[0], [surprise[-1], surprise[-10:].mean()])
    assert law.kurtosis()[0] == pytest.approx(stats.kurtosis(x, fisher=False))
    np.testing.assert_allclose([law.cdf(value)[0] for value in law.quantile(P[1:]).T], P[1:])
    assert [law.cdf(np.array([value]))[0] for value in (-1e9, 1e9)] == [0.5 / 200, 199.5 / 200]


@given(st.integers(2, 10), st.integers(0, 1000))
def test_empirical_risk_depends_on_neither_order_nor_units(n, seed):
    rng = np.random.default_rng(seed)
    matrices, residuals = random_covariances(rng, 53, n), rng.standard_t(4, (50, n))
    weights, order, units = rng.standard_normal((3, n)), rng.permutation(n), 10 ** rng.uniform(-4, 4, n)
    law = numerics.EmpiricalShocks(residuals, matrices[:50]).portfolio(matrices[50:], weights)
    matrices = (matrices * np.outer(units, units))[:, order][:, :, order]
    other = numerics.EmpiricalShocks((residuals * units)[:, order], matrices[:50])
    other = other.portfolio(matrices[50:], (weights / units)[:, order])
    np.testing.assert_allclose(other.quantile(P), law.quantile(P), rtol=1e-7, atol=1e-9)
    assert (law.shortfall(P) <= law.quantile(P) + 1e-12).all()


def test_empirical_coverage_is_nominal_in_a_short_window():
    rng, z, ones = np.random.default_rng(2), unit_t(4), np.ones((99, 1, 1))
    levels = np.array([0.01, 0.05, 0.25])
    windows = z.rvs((3000, 99, 1), random_state=rng)
    found = [numerics.EmpiricalShocks(e, ones).portfolio(ones[:1], ones[0]).quantile(levels)[0] for e in windows]
    np.testing.assert_allclose(z.cdf(found).mean(axis=0), levels, rtol=0.05)
    # NumPy's default quantile would double the rate of hits at 1%.
    assert z.cdf(np.quantile(windows, 0.01, axis=1)).mean() > 0.018


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: numerics.StudentShocks(2), "above 2"),
        (lambda: numerics.fit_student(np.array([1, np.nan]), 1), "finite"),
        (lambda: numerics.NormalShocks().portfolio(H, W).quantile(np.array([0.1, 1])), "between 0 and 1"),
        (lambda: numerics.EmpiricalShocks(W[:1], H), "tomorrow"),
        (lambda: numerics.IndependentShocks(np.ones((5, 2)), np.linalg.cholesky), "constant"),
        (lambda: numerics.symmetric_root(np.array([[[1, 2], [2, 1]]])), "not positive definite"),
        (lambda: numerics.symmetric_root(H[0]), "shape"),
    ],
)
def test_bad_arguments_are_refused(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def test_a_subclass_with_another_portfolio_law_does_not_inherit_the_density():
    class Wider(numerics.NormalShocks):
        def portfolio(self, covariances, weights):
            return super().portfolio(2 * covariances, weights)

    assert can(numerics.NormalShocks(), "log_density")
    assert not can(Wider(), "log_density")
