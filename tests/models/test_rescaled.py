"""The correction of a model's level, against its equations and on a model whose errors are known."""

import numpy as np
import pytest

from tests import running
from tests.models.test_pooled import averages
from volbench import numerics, testing

ROWS = testing.simulate_returns(330, seed=3).to_numpy()


def test_the_forecasts_follow_the_equations():
    model, plain = running.build("rescaled:model=ewma"), running.build("ewma")
    fit, h = model.fit(ROWS[:300]), plain.filter(plain.fit(ROWS[:300]), ROWS)
    w = np.einsum("tii->ti", h) ** -0.5
    hw, variance = np.einsum("tij,tj->ti", h, w), np.einsum("ti,tij,tj->t", w, h, w)
    u = (w[:-1] * ROWS).sum(axis=1) / np.sqrt(variance[:-1])
    q = (np.einsum("ti,tij,tj->t", ROWS, np.linalg.inv(h[:-1]), ROWS) - u**2) / 2
    one, zero = np.ones(()), np.zeros(())
    terms = {f"squares_{d}": np.log((averages(np.minimum(u**2, 16), d, one) + 0.05) / 1.05) for d in (2, 8, 40)}
    terms |= {f"signs_{d}": averages(np.clip(u, -4, 4), d, zero) for d in (1, 4, 16)}
    terms |= {f"rest_{d}": averages(np.log((q + 0.05) / 1.05), d, zero) for d in (1, 3, 15, 60)}
    s1, s2 = (
        np.exp(fit.params[f"{side}_constant"] + sum(fit.params[f"{side}_{k}"] * x for k, x in terms.items()))
        for side in ("market", "rest")
    )
    expected = s2[:, None, None] * h + np.einsum("t,ti,tj->tij", (s1 - s2) / variance, hw, hw)
    assert model.filter(fit, ROWS) == pytest.approx(expected, rel=1e-9)
    assert [np.mean(x[:300] / s[:300]) for x, s in ((u**2, s1), (q, s2))] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("n", [1, 8])
def test_it_recovers_most_of_what_a_constant_matrix_misses(n):
    rng = np.random.default_rng(n)
    market, rest = np.exp(1.2 * np.sin(np.arange(1500) / np.array([[40], [65]])))
    truth = market[:, None, None] * np.ones((n, n)) + rest[:, None, None] * np.eye(n)
    rows = np.einsum("tij,tj->ti", np.linalg.cholesky(truth), rng.normal(size=(1500, n)))
    plain, found = (
        running.run(rows, spec, window=1000, refit_every=500, mean="zero").forecasts.covariances
        for spec in ("sample", "rescaled:model=sample")
    )
    plain, found, best = (-np.sum(numerics.gaussian_terms(h, rows[1000:])) for h in (plain, found, truth[1000:]))
    assert found - plain > 0.6 * (best - plain)


def test_a_fit_that_is_carried_to_another_window_takes_no_shortcut():
    model = running.build("rescaled:model=pooled")
    fit, later = model.fit(ROWS[:300]), ROWS[10:]
    assert model.filter_tail(fit, later, 300) is None and model.known_loglik(fit, later[:300]) is None
    stepped = model.stepper(fit, later[:-1]).advance(later[-1:])
    assert stepped[0] == pytest.approx(model.filter(fit, later)[-1], rel=1e-9)


def test_on_a_long_path_the_correction_fades_out():
    rows = testing.simulate_returns(500, assets=list("ABC")).to_numpy()
    models = running.build("rescaled:model=ewma", "ABC"), running.build("ewma", "ABC")
    steppers = [model.stepper(model.fit(rows), rows) for model in models]
    gaps = [np.abs(np.divide(*(own.advance(day[None]) for own in steppers)) - 1).max() for day in rows[:150]]
    assert max(gaps[:10]) > 0.02 and gaps[-1] < 1e-3
