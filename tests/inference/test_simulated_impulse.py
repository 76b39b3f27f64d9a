"""Impulse responses by simulation."""

import numpy as np
import pytest

import volbench as vb
from experiments.study import dated
from tests import running, simulate

DATA = dated(simulate.dcc(800)[0][:, :2], "XY")
Bekk = type(running.build("bekk"))


class WithoutFormula(Bekk):
    def supports(self, method):
        return method != "impulse_response" and super().supports(method)


@pytest.mark.parametrize("shocks", ["normal", "t", "empirical"])
def test_the_simulation_gives_bekks_formula_and_its_bands(shocks, monkeypatch):
    monkeypatch.setattr("volbench.inference.impulse._MOST_DRAWS", 80)  # So both take the same draws.
    exact, simulated = (
        vb.fit(DATA, model, structure="diagonal", shocks=shocks, kind="returns").impulse_response(
            DATA.index[500], steps=8
        )
        for model in (Bekk, WithoutFormula)
    )
    assert exact["std_error"].notna().all()
    np.testing.assert_allclose(simulated, exact, rtol=1e-3, atol=1e-7)


def naive_dcc(result, residual, steps, paths=100_000):
    """The mean covariances after the last day, with that residual or with a drawn one."""
    p, random = result.fit.params, np.random.default_rng(1)
    z = (result.residuals / result.volatilities()).to_numpy()
    q = target = z.T @ z / len(z)
    for row in z:
        q = (1 - p["a"] - p["b"]) * target + p["a"] * np.outer(row, row) + p["b"] * q
    h, q, means = np.tile(np.diag(result.forecast), (paths, 1)), np.tile(q, (paths, 1, 1)), []
    for day in range(steps + 1):
        rho = q[:, 0, 1] / np.sqrt(q[:, 0, 0] * q[:, 1, 1])
        means.append([h[:, 0].mean(), np.mean(rho * np.sqrt(h.prod(axis=1))), h[:, 1].mean()])
        x, y = random.standard_normal((2, paths))
        z = np.column_stack([x, rho * x + np.sqrt(1 - rho**2) * y])
        if day == 0 and residual is not None:
            z = residual / np.sqrt(h)
        h = p["omega"] + ((p["alpha"] + p.get("gamma", 0) * (z < 0)) * z**2 + p["beta"]) * h
        q = (1 - p["a"] - p["b"]) * target + p["a"] * z[:, :, None] * z[:, None, :] + p["b"] * q
    return np.transpose(means[1:])


@pytest.mark.parametrize("margins", ["garch", "gjr"])
def test_dcc_matches_a_naive_simulation(margins):
    result = vb.fit(DATA, "dcc", margins=margins, kind="returns")
    residual = vb.numerics.symmetric_root(result.forecast.to_numpy()[None])[0] @ [-4, -2]
    table = result.impulse_response(shock=[-4, -2], steps=8)
    expected = naive_dcc(result, residual, 8) - naive_dcc(result, None, 8)
    np.testing.assert_allclose(table["response"], expected.ravel(), rtol=0.015)
    assert (table["std_error"] > 0).all() and table.equals(result.impulse_response(shock=[-4, -2], steps=8))


def test_a_shock_may_come_on_the_first_day_and_to_a_model_without_estimates():
    result = vb.fit(DATA, "ewma", kind="returns")
    e, h = result.residuals.to_numpy()[0], result.covariances().to_numpy()[:2]
    table = result.impulse_response(DATA.index[0], steps=3)
    np.testing.assert_allclose(table["response"][3:6], 0.06 * (e[0] * e[1] - h[0, 1]))
    assert table["lower"].isna().all()


def test_a_stepper_that_is_missing_or_disagrees_with_the_filter_is_refused():
    class Doubled(type(running.build("ewma"))):
        def filter(self, fit, residuals):
            return 2 * np.concatenate(list(running.build("ewma").filter_blocks(fit, residuals)))

    class Stepless(type(running.build("ccc"))):
        def correlation_stepper(self, fit, z):
            return None

    for model, message in ((Doubled, "disagrees with its filter"), (Stepless, "no stepper")):
        with pytest.raises(vb.InputError, match=message):
            vb.fit(DATA, model, kind="returns").impulse_response(shock=[1, 0])
