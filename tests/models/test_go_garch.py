"""GO-GARCH: its maximum, its labels and its standard errors."""

import numpy as np
import pytest

import volbench as vb
from experiments import go_garch_intervals
from tests import naive, running
from volbench import numerics
from volbench_models.go_garch.search import rotation_loss

LOADINGS = np.array([[1.0, 0.5, 0.2], [-0.4, 1.5, 0.3], [0.3, -0.2, 0.7]])
ALPHA, BETA = np.array([0.15, 0.08, 0.2]), np.array([0.8, 0.9, 0.6])


def sample(days, seed):
    factors, variances = np.random.default_rng(seed).standard_normal((days, 3)), np.ones(3)
    for row in factors:
        row *= np.sqrt(variances)
        variances = 1 - ALPHA - BETA + ALPHA * row**2 + BETA * variances
    return factors @ LOADINGS.T


def test_it_reaches_the_best_known_maximum(reference_dir, reference):
    found = vb.fit(running.read(reference_dir, "oil3_returns"), "go-garch", kind="returns", mean="zero")
    best = reference["oil3_laws"]["independent"]["go-garch by maximum likelihood, normal factors"]
    assert found.loglik == pytest.approx(best, abs=0.01)


def test_the_filter_is_the_naive_one():
    model, e = running.build("go-garch"), sample(330, 0)
    fit = model.fit(e[:300])
    loadings, omega, alpha, beta = fit.params.values()
    factors = np.linalg.solve(loadings, e.T)
    variances = np.array([naive.garch(factors[k], omega[k], alpha[k], 0, beta[k], 300) for k in range(3)])
    np.testing.assert_allclose(model.filter(fit, e), [loadings @ np.diag(h) @ loadings.T for h in variances.T])
    np.testing.assert_allclose(loadings @ loadings.T, naive.moment(e[:300]))


def test_the_gradient_is_that_of_the_loss():
    white, over_dynamics = sample(200, 1), np.empty((3, 3))
    x = np.r_[np.linalg.inv(LOADINGS).T.ravel(), 1 - ALPHA - BETA, ALPHA, BETA]

    def loss(point):
        return rotation_loss(white, point[9:].reshape(3, 3), over_dynamics, point[:9].reshape(3, 3))

    expected = numerics.jacobian(lambda point: np.array([loss(point)[0]]), x, 1e-6)[0]
    np.testing.assert_allclose(np.r_[loss(x)[1].ravel(), over_dynamics.ravel()], expected, atol=1e-5)


def test_the_order_the_signs_and_the_units_of_the_columns_change_no_forecast_of_a_chain():
    e, order, scales = np.random.default_rng(2).standard_t(5, (330, 6)), [4, 0, 5, 2, 1, 3], [1, -1, 100, 1, 0.01, -3]
    model, found = running.build("go-garch", "ABCDEF"), []
    for rows in (e, (e * scales)[:, order]):
        found.append(model.filter(model.fit(rows[30:], model.fit(rows[:300])), rows[30:])[-1])
    np.testing.assert_allclose((found[0] * np.outer(scales, scales))[np.ix_(order, order)], found[1], rtol=1e-6)


def test_a_refit_keeps_the_labels_of_the_one_before_and_reaches_the_maximum_of_a_fresh_fit():
    model, e = running.build("go-garch"), sample(1100, 3)
    first, fresh = model.fit(e[:1000]), model.fit(e[100:])
    for unseen in (0.0, 1.0):  # The second tries every start again.
        state = first.state | {"rotation": first.state["rotation"][:, [1, 2, 0]] * [1, -1, 1], "unseen": unseen}
        start = vb.Fit({key: value[..., [1, 2, 0]] for key, value in first.params.items()}, state=state)
        refit = model.fit(e[100:], start)
        np.testing.assert_allclose(refit.params["A"], fresh.params["A"][:, [1, 2, 0]] * [1, -1, 1], atol=0.01)
        np.testing.assert_allclose(refit.params["beta"], fresh.params["beta"][[1, 2, 0]], atol=0.005)


def test_estimates_scatter_about_the_truth_as_their_standard_errors_say():
    model, ratios = running.build("go-garch"), []
    for seed in range(20):
        fit = model.fit(e := sample(2500, seed))
        gaps = np.concatenate([np.ravel(value) for value in fit.params.values()])
        gaps -= np.r_[LOADINGS.ravel(), 1 - ALPHA - BETA, ALPHA, BETA]
        ratios.append(gaps / np.sqrt(model.uncertainty(fit, e).covariance.diagonal()))
    assert np.abs(np.mean(ratios, axis=0)).max() < 1  # The loadings inherit the skew of a sample variance.
    assert 0.85 < np.std(np.array(ratios)[:, :9]) < 1.4 and 0.85 < np.std(np.array(ratios)[:, 9:]) < 1.3


def test_the_intervals_of_loadings_cover_under_persistent_factors():
    ratios = go_garch_intervals.t_ratios("persistent", days=1500, samples=30)
    assert go_garch_intervals.coverage(ratios)[:9].min() > 0.85


def test_the_loadings_on_a_factor_without_a_long_run_variance_have_no_errors():
    model, e = running.build("go-garch", "AB"), np.random.default_rng(0).standard_normal((600, 2))
    e[:, 0] *= np.exp(np.arange(600) / 100)
    found = model.uncertainty(model.fit(e), e)
    assert {name for name in found.missing if name.startswith("A")} == {"A[A,A]", "A[B,A]"}
    assert "no long-run variance" in found.missing["A[A,A]"] and np.isfinite(found.covariance).all()
    assert "A[B,B]" in found.untested


def test_an_impulse_response_is_the_change_in_the_expected_covariances():
    model, e = running.build("go-garch"), sample(400, 4)
    fit, shock = model.fit(e), np.array([3.0, -1.0, 2.0])
    shocked, usual = model.stepper(fit, np.vstack([e, shock])).expected(5), model.stepper(fit, e).expected(6)
    np.testing.assert_allclose(model.impulse_response(fit, usual[0], shock, 5), shocked - usual[1:])


def test_on_one_asset_it_is_garch():
    returns = running.frame(sample(400, 5)[:, :1])
    ours, garch = (vb.fit(returns, spec, kind="returns") for spec in ("go-garch", "ccc"))
    assert ours.loglik == pytest.approx(garch.loglik, abs=1e-5)


def test_too_many_assets_are_refused():
    with pytest.raises(vb.InputError, match="at most 30 assets"):
        running.build("go-garch", map(str, range(31))).check(1000)
