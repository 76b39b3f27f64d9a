import numpy as np
import pytest
from scipy import stats

import volbench as vb
from tests.running import registry, run
from volbench.numerics.laws.window import MatrixWindow

P = np.array([0.001, 0.01, 0.05, 0.3, 0.99])
EVT = registry().build(vb.Shocks, "evt")


def fitted(record):
    window = MatrixWindow(2 * record[:, None], lambda: np.full((len(record), 1, 1), 4.0))
    fit = EVT.fit(window)
    return fit, EVT.law(fit, window), window


def test_it_is_the_record_with_scipys_pareto_tails_long_and_short():
    rng = np.random.default_rng(3)
    record = np.sort(stats.jf_skew_t.rvs(4, 9, size=1000, random_state=rng))
    (fit, law, window), rows, mass = fitted(record), 1_000_000, 101 / 1001
    u = rng.random(rows)
    draws = np.interp(u, np.arange(1, 1001) / 1001, record)
    for side, sign, threshold, beyond in (("lower", -1, record[100], u), ("upper", 1, record[-101], 1 - u)):
        excesses = np.sort(sign * (record - threshold))[-100:]
        shape, _, scale = stats.genpareto.fit(excesses, floc=0)
        assert [fit.params[f"{side}_shape"], fit.params[f"{side}_scale"]] == pytest.approx([shape, scale], abs=2e-4)
        draws[beyond < mass] = threshold + sign * stats.genpareto.isf(beyond[beyond < mass] / mass, shape, 0, scale)
        assert EVT.standard_errors(fit, window)[f"{side}_shape"] == pytest.approx((1 + shape) / 10, rel=1e-3)
    own = law.portfolio(np.full((2, 1, 1), 9.0), np.array([[1.0], [-1.0]]))
    for day, results in enumerate((3 * draws, -3 * draws)):
        below, surprises = results[:, None] < own.quantile(P)[day], (draws**2 - 1) ** 2
        assert (np.abs(below.mean(axis=0) - P) < 4 * np.sqrt(P * (1 - P) / rows)).all()
        np.testing.assert_allclose(results @ below / below.sum(axis=0), own.shortfall(P)[day], rtol=0.02)
        assert stats.kurtosis(results, fisher=False) == pytest.approx(own.kurtosis()[day], rel=0.03)
        worst = surprises[surprises > own.surprise_quantile(np.array([0.95]))[day]]
        assert (len(worst) / rows, worst.mean()) == pytest.approx(
            (0.05, own.surprise_shortfall(np.array([0.95]))[day, 0]), rel=0.03
        )


def test_a_heavy_tail_has_no_kurtosis_and_keeps_its_variance():
    fit, law, window = fitted(np.random.default_rng(0).standard_cauchy(1000))
    own = law.portfolio(np.ones((1, 1, 1)), np.ones((1, 1)))
    assert (fit.status, fit.params["lower_shape"]) == ("boundary", 0.45)
    assert EVT.standard_errors(fit, window)["lower_shape"] == "on a boundary"
    assert np.isinf([own.kurtosis().item(), own.surprise_shortfall(P[-1:]).item()]).all()
    assert np.isfinite(own.shortfall(P)).all()


def test_a_portfolio_that_follows_the_forecasts_has_its_own_record():
    record = np.random.default_rng(0).standard_normal(500)
    today, (_, law, _) = (np.ones((1, 1, 1)), np.ones((1, 1))), fitted(record)
    learnt = law.learning_from(2 * record).portfolio(*today)
    np.testing.assert_allclose(learnt.quantile(P), 2 * law.portfolio(*today).quantile(P), rtol=1e-6)


def test_a_short_window_is_refused_or_warned_of():
    with pytest.raises(vb.InputError, match="Lengthen the window"):
        EVT.caution(40, 0.05)
    assert "noisy" in EVT.caution(100, 0.05) and EVT.caution(250, 0.0001) is None


def test_the_paths_of_a_long_and_a_short_portfolio_have_its_quantiles():
    finished = run(np.random.default_rng(0).gumbel(size=(501, 2)), "ewma:shocks=evt", window=500)
    predictive = next(finished.predictives())
    simulation, law = predictive.simulation(500), next(predictive.laws()).law
    for weights in np.array([[0.5, 0.5], [-0.5, -0.5]]):
        covariances = np.broadcast_to(simulation.covariance, (200_000, 2, 2))
        results = simulation.draw(law, weights)(covariances, np.random.default_rng(1)) @ weights
        below = results[:, None] < law.portfolio(covariances[:1], weights[None]).quantile(P)
        assert (np.abs(below.mean(axis=0) - P) < 4 * np.sqrt(P * (1 - P) / 200_000)).all()
