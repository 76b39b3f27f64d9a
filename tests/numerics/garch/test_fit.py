from itertools import product

import numpy as np
import pytest
from scipy import optimize

from tests import naive, simulate
from volbench import numerics
from volbench.numerics.garch import loss as garch_loss


def loglik(e, *parameters):
    h = naive.garch(e, *parameters, len(e))[:-1]
    return -0.5 * np.sum(np.log(2 * np.pi * h) + e**2 / h)


@pytest.mark.parametrize("days", [5, 16, 17, 203, 1100])
def test_gradient_and_hessian_match_finite_differences(days):
    e = simulate.dcc(days)[0, :, 0]
    e /= np.sqrt(np.mean(e**2))

    def derivatives(x):
        out = np.empty((15, 4))
        segments = garch_loss.cut_into_segments(e, 1.0, True)
        loss = garch_loss.derivatives(segments, *x, np.empty((14, 16)), out)
        assert -loss - days * np.log(2 * np.pi) / 2 == pytest.approx(loglik(e, x[0], x[1] - x[2], 2 * x[2], x[3]))
        return out

    x = np.array([0.07, 0.1, 0.03, 0.8])
    slope = numerics.jacobian(lambda p: np.array([-loglik(e, p[0], p[1] - p[2], 2 * p[2], p[3])]), x, 1e-6)[0]
    np.testing.assert_allclose(derivatives(x)[4], slope, rtol=1e-6)
    np.testing.assert_allclose(derivatives(x)[:4], numerics.jacobian(lambda p: derivatives(p)[4], x, 1e-6), rtol=1e-6)


@pytest.mark.parametrize("asymmetric", [False, True])
@pytest.mark.parametrize("kind", ["garch", "noise", "arch", "trend", "stale", "crash"])
def test_no_general_optimiser_improves_the_fit(kind, asymmetric):
    margin = {"noise": (1, 0, 0, 0), "arch": (0.2, 0.9, 0, 0)}.get(kind, (0.05, 0.08, 0.05, 0.85))
    e = simulate.dcc(200, margin=margin, seed=5)[0, :, 0]
    e *= np.linspace(1, 9, 200) if kind == "trend" else 1
    e[100:130] *= kind != "stale"
    e[150] -= 40 * (kind == "crash")
    fit = numerics.fit_garch(e, asymmetric=asymmetric)
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik(e, fit.omega, fit.alpha, fit.gamma, fit.beta))
    assert min(fit.alpha, fit.alpha + fit.gamma, fit.beta, 1 - fit.alpha - fit.gamma / 2 - fit.beta) >= -1e-15

    def loss(x):
        return -loglik(e, x[0] * fit.first, x[1], (x[2] - x[1]) * asymmetric, x[3])

    def room(x):
        return 1 - (x[1] + x[1 + asymmetric]) / 2 - x[3]

    # The free maximum for a lone crash is a trend toward it, so there the rival keeps the window's variance too.
    constraints = [{"type": "ineq", "fun": lambda x: room(x) - 1e-6}]
    constraints += [{"type": "eq", "fun": lambda x: room(x) - x[0]}] * (kind == "crash")
    for start in ([fit.omega / fit.first, fit.alpha, fit.alpha + fit.gamma, fit.beta], [0.1, 0.1, 0.1, 0.8]):
        rival = optimize.minimize(loss, start, bounds=[(1e-8, 2), *[(0, 2)] * 3], constraints=constraints)
        assert rival.success
        assert fit.loglik >= -rival.fun - 1e-3


@pytest.mark.parametrize("asymmetric", [False, True])
def test_a_trend_in_the_window_is_not_run_on_for_ever(asymmetric):
    held = []
    for seed in range(200):
        e = np.random.default_rng(seed).standard_normal(3000)
        e[:250] *= np.linspace(1.05, 0.95, 250)[:: 1 if seed % 2 else -1]
        fit = numerics.fit_garch(e[:250], asymmetric=asymmetric)
        assert fit.converged
        parameters = np.array([[fit.omega], [fit.alpha], [fit.gamma], [fit.beta]])
        assert 1 / 3 < numerics.garch_variances(e[:, None], parameters, fit.first)[-1000:].mean() < 3
        held += [(e[:250], fit)] * ("drift" in fit.boundary)
    assert len(held) >= 3
    for e, fit in held:
        assert fit.omega == pytest.approx(fit.first * (1 - fit.alpha - fit.gamma / 2 - fit.beta))
        for alpha, beta in product(fit.alpha + np.array([0, -1e-3, 1e-3]), fit.beta + np.array([0, -1e-3, 1e-3])):
            omega = fit.first * (1 - alpha - fit.gamma / 2 - beta)
            beside = (
                loglik(e, omega, alpha, fit.gamma, beta) if min(omega, alpha, alpha + fit.gamma, beta) >= 0 else -np.inf
            )
            assert beside <= fit.loglik + 1e-6


def test_a_margin_is_fitted_once_for_all_who_ask():
    e = simulate.dcc(100, seed=8)[0]
    assert numerics.fit_garch(e[:, 0]) is numerics.fit_garch(e[:, 0].copy())
    assert numerics.fit_garch(e[:, 0]) != numerics.fit_garch(e[:, 0], asymmetric=True)
