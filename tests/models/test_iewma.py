"""Iterated EWMA, its blend and `combine`, against plain loops and a general solver."""

import numpy as np
import pytest
from scipy.optimize import minimize

import volbench as vb
from tests import running
from volbench import numerics, testing
from volbench_models.shared import streaming

DATA = testing.simulate_returns(260, seed=2)
ROWS = DATA.to_numpy()


def forecasts(spec, rows=ROWS, window=200):
    model = running.build(spec, [f"S{i}" for i in range(rows.shape[1])])
    return model.filter(model.fit(rows[:window]), rows)


def naive_iewma(rows, fast, slow, window=200, early=83):
    def average(values, half_life):
        return np.average(values, axis=0, weights=0.5 ** (np.arange(len(values))[::-1] / half_life))

    v = np.array([np.sqrt(average(rows[: t + 1] ** 2, fast)) for t in range(len(rows))])
    products = np.einsum("ti,tj->tij", rows / v, rows / v)
    path = [rows[:window].T @ rows[:window] / window] * early
    for t in range(early - 1, len(rows)):
        q = average(products[62 : t + 1], slow)
        scale = v[t] / np.sqrt(q.diagonal())
        path.append(q * np.outer(scale, scale))
    return np.array(path)


def naive_blend(members, rows, t, memory=10):
    factors = np.linalg.cholesky(np.linalg.inv(members[:, t - memory : t + 1]))

    def loss(w):
        mixed = np.tensordot(w, factors[:, :-1], 1)
        whitened = np.einsum("tji,tj->ti", mixed, rows[t - memory : t])
        return np.sum(whitened**2) / 2 - np.log(np.einsum("tii->ti", mixed)).sum()

    k, one = len(members), {"type": "eq", "fun": lambda w: w.sum() - 1}
    w = minimize(loss, np.full(k, 1 / k), method="SLSQP", bounds=[(0, 1)] * k, constraints=one, tol=1e-14).x
    mixed = np.tensordot(w, factors[:, -1], 1)
    return np.linalg.inv(mixed @ mixed.T)


def test_iewma_follows_its_definition():
    assert np.allclose(forecasts("iewma:half_lives=[21,63]"), naive_iewma(ROWS, 21, 63), rtol=1e-10)


def test_cm_iewma_has_the_weights_that_a_general_solver_finds():
    rows = ROWS.copy()
    rows[225] *= 30
    pairs = [(10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]
    experts = np.array([naive_iewma(rows, *pair) for pair in pairs])
    experts[0] *= 1 + 0.05 * np.eye(3)
    found = forecasts("cm-iewma", rows)
    for t in (120, 200, 209, 225, 226, 227, 236, 260):
        assert np.allclose(found[t], naive_blend(experts, rows, t), rtol=2e-4, atol=1e-5), t


@pytest.mark.parametrize("seed", range(6))
def test_the_blend_meets_the_conditions_of_a_maximum(seed):
    random = np.random.default_rng(seed)
    k, n, days = seed + 2, 1 + 3 * seed, 40
    roots = random.standard_normal((k, days, n, n + 3)) * 10.0 ** random.uniform(-1, 1, (k, 1, 1, 1))
    members, rows = roots @ roots.swapaxes(2, 3), random.standard_t(3, (days, n))
    members[-1] = members[0]
    _, weights = numerics.Blend(k, n, 5).forward(numerics.Entries.lower(n).pack(members), rows)
    assert weights.min() >= 0 and np.allclose(weights.sum(axis=1), 1)
    factors = np.linalg.cholesky(np.linalg.inv(members))
    diagonals, whitened = np.einsum("ktii->kti", factors), np.einsum("ktji,tj->kti", factors, rows)
    for t, w in list(enumerate(weights))[1:]:
        d, y = (part[:, max(t - 5, 0) : t].reshape(k, -1) for part in (diagonals, whitened))
        slope = (d / (w @ d)).sum(axis=1) - y @ (w @ y)
        assert slope.max() - w @ slope < 1e-6 * (1 + np.abs(slope).max())


@pytest.mark.parametrize("spec", ["iewma", "cm-iewma", "historical:days=40", "sample", "combine:weights=likelihood"])
def test_blocks_change_nothing(spec, monkeypatch):
    whole = forecasts(spec)
    monkeypatch.setattr(streaming, "_BLOCK_NUMBERS", 450)
    assert np.allclose(forecasts(spec), whole, rtol=1e-12)


def test_stale_prices_at_the_start_of_the_window_leave_every_matrix_definite():
    rows = ROWS.copy()
    rows[:130, :2] = 0
    assert np.linalg.eigvalsh(forecasts("cm-iewma", rows)).min() > 0


def test_combine_averages_or_blends_its_members():
    members = np.array([forecasts("ewma"), forecasts("ccc")])
    spec = 'combine:members=["ewma","ccc"]'
    assert np.allclose(forecasts(spec), members.mean(axis=0))
    assert np.allclose(forecasts(spec + ",weights=[0.25,0.75]"), members[0] / 4 + 3 * members[1] / 4)
    blended = forecasts(spec + ",weights=likelihood,memory=20")
    for t in (205, 230, 260):
        assert np.allclose(blended[t], naive_blend(members, ROWS, t, 20), rtol=2e-4, atol=1e-5)


def test_combine_reuses_the_fits_of_a_strangers_member():
    class Counted(vb.Model):
        name = "counted"
        revision = 1

        def fit(self, residuals, start=None):
            calls.append(1)
            return vb.Fit({"cov": residuals.T @ residuals / len(residuals)})

        def filter(self, fit, residuals):
            return np.tile(fit.params["cov"], (len(residuals) + 1, 1, 1))

    calls = []
    models = [{"name": "combine", "members": [Counted, "ewma"], "label": "both"}, Counted, "ewma"]
    result = vb.backtest(DATA, models, window=200, refit_every=20, evaluators=["qlike"], jobs=1)
    assert len(calls) == 3
    found = result.forecasts.pivot(index=["date", "asset_i", "asset_j"], columns="model", values="covariance")
    assert np.allclose(found["both"], (found["counted"] + found["ewma"]) / 2)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("combine:members=ewma", "Give a list of 2 to 50 models"),
        ('combine:members=["ewma","dc"]', "unknown model 'dc'"),
        ("combine:weights=[0.5,0.6,0]", "3 numbers of at least 0 that sum to 1"),
        ("combine:weights=best", '"equal", "likelihood"'),
        ('combine:members=["ewma","historical"]', "days = 250 is more than the window's 80"),
        ("iewma", "Fit on 83 or more"),
        ("historical:days=3", "needs more than 3 days"),
        ("sample:shrinkage=auto", '"linear" or "nonlinear"'),
        ("dcc:shrinkage=nonlinear,variant=corrected", "needs a fixed target"),
    ],
)
def test_refusals(spec, message):
    with pytest.raises(vb.InputError, match=message):
        running.job(DATA, spec, window=80)


@pytest.mark.parametrize(
    ("name", "spec", "refit_every", "expected"),
    [
        ("stocks25", "iewma", 5000, 78.269),
        ("stocks25", "cm-iewma", 5000, 78.691),
        ("stocks25", 'combine:members=["cm-iewma","dcc:shrinkage=auto"]', 63, 78.984),
        ("factors5", "iewma:half_lives=[21,63]", 20000, 20.813),
        ("factors5", "cm-iewma:half_lives=[[5,10],[10,21],[21,63],[63,125],[125,250]]", 20000, 20.859),
    ],
)
def test_independent_log_likelihoods(reference_dir, name, spec, refit_every, expected):
    returns = running.read(reference_dir, f"{name}_returns")
    run = running.run(returns, spec, scheme="expanding", window=500, refit_every=refit_every, mean="zero")
    terms = numerics.gaussian_terms(run.forecasts.covariances, run.residuals)
    assert numerics.log_density(*terms, returns.shape[1]).mean() == pytest.approx(expected, abs=0.01)
