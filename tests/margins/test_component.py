import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import volbench as vb
from tests import running
from volbench import numerics, testing

MARGIN = vb.part("component", vb.Margin)
TRUTH = {"omega": 0.005, "alpha": 0.12, "beta": 0.65, "rho": 0.995, "phi": 0.03}


def naive(p, shocks, *, standardised=False):
    """The residuals and their variances."""
    h = q = p["omega"] / (1 - p["rho"])
    residuals, variances = [], [h]
    for shock in shocks:
        e = shock * h**0.5 if standardised else shock
        later = p["omega"] + p["rho"] * q + p["phi"] * (e**2 - h)
        h, q = later + p["alpha"] * (e**2 - q) + p["beta"] * (h - q), later
        residuals.append(e)
        variances.append(h)
    return np.array(residuals), np.array(variances)


SERIES = naive(TRUTH, np.random.default_rng(0).normal(size=8000), standardised=True)[0]


def test_the_filter_the_loss_and_its_gradient_follow_the_equations():
    series, x = SERIES[:300], np.array([0.3, 0.15, 0.55, 0.985, 0.08])
    fit = MARGIN.fit(series)
    np.testing.assert_allclose(MARGIN.filter(fit, series), naive(fit.params, series)[1])

    def loss(at):
        h = naive(dict(zip(MARGIN.keys, MARGIN.values(at, 1.0), strict=True)), series)[1][:-1]
        return np.array([np.sum(np.log(h) + series**2 / h) / 2])

    value, gradient, _ = MARGIN.loss(MARGIN.prepared(series), x)
    assert value == pytest.approx(loss(x)[0])
    np.testing.assert_allclose(gradient, numerics.jacobian(loss, x, 1e-6)[0], rtol=1e-5)


def test_it_recovers_its_parameters_within_their_errors():
    found = vb.fit(running.frame(SERIES[:, None]), "ccc:margins=component", mean="zero", kind="returns").parameters
    assert (abs(found["value"] - list(TRUTH.values())) < 3 * found["std_error"]).all()
    assert found["std_error"].max() < 0.1


def test_it_keeps_the_contract():
    testing.check_plugin(MARGIN)


@given(st.lists(st.sampled_from([0, 1e-3, 0.5, 0.99, 1]), min_size=4, max_size=4), st.integers(0, 99))
def test_the_variance_stays_positive_through_a_crash_and_a_dead_calm(shares, day):
    fit = MARGIN.at(vb.Fit({}, state={"first": 1.0}), np.minimum([0, *shares], MARGIN.upper))
    assert MARGIN.filter(fit, 100.0 * (np.arange(600) == day)).min() > 0


def test_a_refit_is_as_good_as_a_fit_from_scratch_and_takes_fewer_steps():
    window = SERIES[1:1001]
    warm, cold = MARGIN.fit(window, MARGIN.fit(SERIES[:1000])), MARGIN.fit(window)
    np.testing.assert_allclose(MARGIN.filter(warm, window), MARGIN.filter(cold, window), rtol=0.01)
    assert warm.iterations < cold.iterations / 2


def test_the_expected_variances_are_the_means_of_paths():
    series, random = np.r_[SERIES[:1000], 5.0], np.random.default_rng(1)
    fit = MARGIN.fit(SERIES[:1000])
    stepper, paths = MARGIN.stepper(fit, series), [MARGIN.filter(fit, series)[-1:]]
    expected = stepper.expected(6)
    for _ in range(5):
        paths.append(stepper.advance(np.sqrt(paths[-1]) * random.normal(size=50_000)))
    np.testing.assert_allclose(expected, [day.mean() for day in paths], rtol=0.01)


def test_it_reaches_rugarch(reference_dir, reference):
    oil = running.read(reference_dir, "oil3_returns")
    theirs = reference["oil3_laws"]["rugarch"]["component garch (starts at about twice the variance)"]
    for asset, loglik in theirs.items():
        assert loglik <= vb.fit(oil[[asset]], "ccc:margins=component", kind="returns", mean="zero").loglik < loglik + 1
