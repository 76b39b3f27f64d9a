"""The laws skew-t, ged and mixed-t, against quadrature, formulas and plain simulation."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import volbench as vb
from tests.running import registry
from tests.shocks import simulate
from volbench import numerics
from volbench.numerics.laws.window import MatrixWindow
from volbench_shocks.ged import GedLaw
from volbench_shocks.mixed_t import MixedStudentLaw
from volbench_shocks.skew_t import SkewStudentLaw

NAMES = ["ged", "mixed-t", "skew-t"]
H = np.array([[4.0, 1.2, -0.5], [1.2, 1.0, 0.1], [-0.5, 0.1, 2.0]])
P = np.array([0.01, 0.05, 0.5, 0.95])
# As documented, at the levels 0.01%, 1% and 20%.
ACCURACY = np.array([2e-3, 1e-3, 1e-3])
ONE = np.ones((1, 1, 1)), np.ones((1, 1))


def window(shocks):
    return MatrixWindow(shocks, lambda: np.tile(np.eye(shocks.shape[1]), (len(shocks), 1, 1)))


@pytest.mark.parametrize("name", NAMES)
def test_the_density_has_mass_one_mean_zero_and_the_forecast_covariance(name):
    steps = np.linspace(-5, 5, 201)
    points = np.stack(np.meshgrid(np.sinh(steps), np.sinh(steps)), axis=-1).reshape(-1, 2)
    law, covariances = simulate.cases(2)[name][0], np.tile(H[:2, :2], (len(points), 1, 1))
    masses = np.exp(law.log_density(covariances, points)) * np.outer(np.cosh(steps), np.cosh(steps)).ravel() * 0.05**2
    np.testing.assert_allclose([masses.sum(), *(masses @ points)], [1, 0, 0], atol=1e-4)
    np.testing.assert_allclose(masses * points.T @ points, H[:2, :2], rtol=2e-4)


@pytest.mark.parametrize("name", NAMES)
def test_measures_and_draws_agree_with_plain_simulation_long_and_short(name):
    (law, draw), rng, rows = simulate.cases(3)[name], np.random.default_rng(0), 400_000
    deviations = np.sqrt(H.diagonal())
    root = deviations[:, None] * linalg.sqrtm(H / np.outer(deviations, deviations))
    samples = draw(rng, rows) @ root.T, law.draw(np.broadcast_to(H, (rows, 3, 3)), rng)
    for weights in np.array([[0.5, 0.3, 0.2], [-0.5, -0.3, -0.2], [0.0, 1.0, -0.4]]):
        own, sigma = law.portfolio(H[None], weights[None]), np.sqrt(weights @ H @ weights)
        for results in (sample @ weights for sample in samples):
            below, surprises = results[:, None] < own.quantile(P), ((results / sigma) ** 2 - 1) ** 2
            assert (np.abs(below.mean(axis=0) - P) < 4 * np.sqrt(P * (1 - P) / rows)).all()
            np.testing.assert_allclose(results @ below / below.sum(axis=0), own.shortfall(P)[0], rtol=0.02, atol=0.01)
            np.testing.assert_allclose(np.mean(surprises[:, None] < own.surprise_quantile(P), axis=0), P, atol=0.003)
            assert stats.kurtosis(results, fisher=False) == pytest.approx(own.kurtosis()[0], rel=0.08)


@pytest.mark.parametrize("name", NAMES)
def test_a_short_position_has_the_mirror_image(name):
    weights = np.array([[0.5, -0.3, 0.2], [-0.5, 0.3, -0.2]])
    long, short = simulate.cases(3)[name][0].portfolio(np.array([H, H]), weights).quantile(np.r_[P, 1 - P[::-1]])
    np.testing.assert_allclose(short, -long[::-1], atol=1e-7)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (GedLaw(0.5, 1), numerics.Ged(0.5)),
        (GedLaw(2.5, 1), numerics.Ged(2.5)),
        (SkewStudentLaw(3.0, np.array([1.5])), numerics.SkewStudent(3, 1.5)),
        (SkewStudentLaw(5.0, np.array([0.6])), numerics.SkewStudent(5, 0.6)),
        (SkewStudentLaw(500.0, np.array([0.8])), numerics.SkewStudent(500, 0.8)),
        (MixedStudentLaw(3.0, 1e-4), numerics.SkewStudent(3)),
        (MixedStudentLaw(400.0, 1e-4), numerics.SkewStudent(400)),
    ],
)
def test_one_asset_has_the_law_of_the_formulas(law, exact):
    own, p, z = law.portfolio(*ONE), np.array([1e-4, 0.01, 0.2]), np.array([-4.0, -0.2, 0.7, 3.0])
    np.testing.assert_allclose(law.log_density(np.ones((4, 1, 1)), z[:, None]), exact.log_density(z), atol=1e-6)
    assert (np.abs(own.quantile(p)[0] / exact.quantile(p) - 1) < ACCURACY).all()
    assert own.kurtosis()[0] == pytest.approx(exact.kurtosis)

    def mean(function, low, high):
        return integrate.quad(lambda x: function(x) * np.exp(exact.log_density(x)), low, high)[0]

    shortfalls = [mean(lambda x: x, -np.inf, q) / level for q, level in zip(exact.quantile(p), p, strict=True)]
    assert (np.abs(own.shortfall(p)[0] / shortfalls - 1) < ACCURACY).all()
    level, expected = np.array([0.99]), np.inf
    if np.isfinite(exact.kurtosis):
        edge = np.sqrt(1 + np.sqrt(own.surprise_quantile(level).item()))
        expected = sum(mean(lambda x: (x * x - 1) ** 2, *side) for side in [(-np.inf, -edge), (edge, np.inf)]) / 0.01
    assert own.surprise_shortfall(level).item() == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("n", [1, 25, 300])
def test_the_mixed_density_holds_on_calm_days_and_in_crashes(n):
    shocks = simulate.mixed(np.random.default_rng(0), 4, n, 5, 0.6) * np.array([[0.03], [0.1], [1], [30]])
    normal = np.linspace(-80, 40, 2401)
    scales = np.sqrt(0.6 * np.exp(0.6 * normal - 0.18))
    logs = stats.t.logpdf(shocks[:, :, None], 5, scale=scales).sum(axis=1) + stats.norm.logpdf(normal)
    expected = np.logaddexp.reduce(logs, axis=1) + np.log(0.05)
    np.testing.assert_allclose(MixedStudentLaw(5.0, 0.6).terms(shocks)[0], expected, atol=1e-5)


def test_a_ged_integrates_out_the_assets_that_are_not_scored():
    law = GedLaw(0.8, 2)
    pair = integrate.quad(lambda y: np.exp(law.log_density(H[None, :2, :2], np.array([[1.5, y]]))[0]), -60, 60)[0]
    assert law.marginal(np.array([0])).log_density(H[None, :1, :1], np.array([[1.5]])) == pytest.approx(np.log(pair))


def test_a_skew_stays_with_its_asset_when_another_is_not_scored():
    law, z = SkewStudentLaw(6.0, np.array([0.7, 1.0, 1.4])).marginal(np.array([2])), np.array([-2.0, 2.0])
    expected = numerics.SkewStudent(6, 1.4).log_density(z)
    np.testing.assert_allclose(law.log_density(np.ones((2, 1, 1)), z[:, None]), expected)


@pytest.mark.parametrize(
    ("name", "truth", "draw"),
    [
        ("ged", [0.9], lambda rng: simulate.ged(rng, 48_000, 3, 0.9)),
        ("mixed-t", [6, 0.5], lambda rng: simulate.mixed(rng, 48_000, 3, 6, 0.5)),
        ("skew-t", [8, 0.7, 1.3], lambda rng: simulate.skewed(rng, 48_000, 8, np.array([0.7, 1.3]), np.eye(2))),
    ],
)
def test_estimates_find_the_truth_and_vary_as_their_standard_errors_say(name, truth, draw):
    law, found = registry().build(vb.Shocks, name, {"axes": "assets"} if name == "skew-t" else {}), []
    for sample in np.split(draw(np.random.default_rng(0)), 48):
        sample = sample - sample.mean(axis=0)
        own = window(sample / sample.std())
        fit = law.fit(own)
        assert fit.status == "converged"
        found.append([np.hstack(list(fit.params.values())), list(law.standard_errors(fit, own).values())])
    estimates, errors = np.swapaxes(found, 0, 1)
    assert (np.abs(np.median(estimates, axis=0) - truth) < 0.6 * estimates.std(axis=0)).all()
    np.testing.assert_allclose(np.median(errors, axis=0), estimates.std(axis=0), rtol=0.3)


def test_skews_lie_along_the_market_unless_they_are_the_assets_own():
    law, rng = registry().build(vb.Shocks, "skew-t"), np.random.default_rng(0)
    market, covariance = np.array([[1, 1], [1, -1]]) / np.sqrt(2), np.array([[1, 0.5], [0.5, 1]])
    for axes, xi in ((market, [0.7, 1.0]), (np.eye(2), [0.7, 1.4])):
        residuals = simulate.skewed(rng, 3000, 8, np.array(xi), axes) @ linalg.sqrtm(covariance)
        fit = law.fit(MatrixWindow(residuals, lambda: np.tile(covariance, (3000, 1, 1))))
        np.testing.assert_allclose(fit.params["xi"], xi, atol=0.08)
        assert ("each xi is that of an asset" in fit.message) == (axes is not market)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("n", [1, 5])
def test_stale_prices_do_not_shrink_var_toward_zero(name, n):
    rng, law = np.random.default_rng(0), registry().build(vb.Shocks, name)
    shocks = rng.standard_normal((1000, n)) * (rng.random((1000, 1)) > 0.8)
    own = window(shocks / shocks.std())
    fit = law.fit(own)
    assert fit.status == "boundary" and "on a boundary" in law.standard_errors(fit, own).values()
    assert law.law(fit, own).portfolio(np.eye(n)[None], np.eye(n)[:1]).quantile(P[:1]) < -2.4


@pytest.mark.parametrize(("name", "key"), [("ged", "shape"), ("mixed-t", "spread")])
def test_one_day_without_trades_does_not_decide_the_fit_of_many_assets(name, key):
    law, shocks = registry().build(vb.Shocks, name), simulate.mixed(np.random.default_rng(0), 1000, 100, 6, 0.5)
    before = law.fit(window(shocks.copy())).params[key]
    shocks[0] = 0
    assert law.fit(window(shocks)).params[key] == pytest.approx(before, rel=0.2)


@pytest.mark.parametrize(
    ("build", "values"),
    [
        (lambda v: SkewStudentLaw(v[0], v[1:], linalg.qr(H)[0]), [4.5, 0.6, 1.0, 1.8]),
        (lambda v: MixedStudentLaw(*v), [4.5, 0.7]),
        (lambda v: GedLaw(v[0], 3), [0.8]),
    ],
)
def test_the_scores_are_the_slopes_of_the_density(build, values):
    shocks, values = np.random.default_rng(0).standard_t(4, (30, 3)), np.array(values)
    shocks = np.linalg.norm(shocks, axis=1) if len(values) == 1 else shocks
    expected = numerics.jacobian(lambda at: build(at).terms(shocks)[0], values, 1e-4)
    np.testing.assert_allclose(build(values).terms(shocks)[1], expected, atol=1e-4)
