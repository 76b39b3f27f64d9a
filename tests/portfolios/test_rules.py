"""The built-in rules, against SciPy and against the conditions that define them."""

import numpy as np
import pytest
from scipy.optimize import minimize, nnls

import volbench as vb
from volbench import testing
from volbench_portfolios import Hedge, MinVariance, RiskParity

SHAPES = ["factors", "short window", "ill-conditioned", "unlike scales", "twins", "independent"]


def covariance(shape, n, seed=0):
    rng = np.random.default_rng([seed, n])
    if shape == "independent":
        return np.diag(rng.uniform(1, 4, n))
    if shape == "ill-conditioned":
        basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
        return (basis * np.logspace(0, -10, n)) @ basis.T
    days = n + 1 if shape == "short window" else 4 * n
    returns = rng.normal(size=(days, 2)) @ rng.normal([[1], [0]], 0.5, (2, n)) + rng.normal(size=(days, n))
    if shape == "unlike scales":
        returns *= np.logspace(-3, 2, n)
    if shape == "twins":
        returns[:, 1::2] = returns[:, : n - 1 : 2] + 1e-7 * rng.normal(size=(days, n // 2))
    return returns.T @ returns / days


def lower_bound(h, w, low, high):
    """No feasible weights have less variance: a convex function lies above its tangent."""
    gradient, best, left = 2 * h @ w, np.full(len(w), low), 1 - low * len(w)
    for i in np.argsort(gradient):
        best[i] += (taken := min(left, high - low))
        left -= taken
    return w @ h @ w + gradient @ (best - w)


@pytest.mark.parametrize("n", [2, 3, 10, 60])
@pytest.mark.parametrize("shape", SHAPES)
def test_long_only_matches_scipy(shape, n):
    for seed in range(5):
        h = covariance(shape, n, seed)
        w = MinVariance(long_only=True).weights(h, None)
        # The least |Rx|^2 + (1'x - 1)^2 over x >= 0 is in proportion to the long-only optimum.
        values, vectors = np.linalg.eigh(h / (w @ h @ w))
        root = (vectors * np.sqrt(values.clip(0))).T
        x = nnls(np.vstack([root, np.ones(n)]), np.r_[np.zeros(n), 1], maxiter=100 * n)[0]
        x /= x.sum()
        assert w.min() >= 0 and w.sum() == pytest.approx(1, abs=1e-12)
        assert w @ h @ w == pytest.approx(x @ h @ x, rel=1e-6, abs=0)


@pytest.mark.parametrize("long_only", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_capped_weights_are_optimal(shape, long_only):
    for n, room, seed in np.ndindex(4, 5, 3):
        n = (2, 5, 12, 40)[n]
        h, cap = covariance(shape, n, seed), (1, 1.01, 2, 2.5, 8)[room] / n
        w, low = MinVariance(long_only=long_only, cap=cap).weights(h, None), 0.0 if long_only else -cap
        assert low <= w.min() and w.max() <= cap and w.sum() == pytest.approx(1, abs=1e-12)
        assert w @ h @ w - lower_bound(h, w, low, cap) <= 1e-4 * (w @ h @ w) + 1e-13 * cap * h.max()


@pytest.mark.parametrize("long_only", [True, False])
def test_capped_weights_match_scipy(long_only):
    h = covariance("factors", 12)
    budget, bounds = {"type": "eq", "fun": lambda w: w.sum() - 1}, [(0 if long_only else -0.15, 0.15)] * 12
    found = minimize(lambda w: w @ h @ w, np.full(12, 1 / 12), bounds=bounds, constraints=budget, tol=1e-14)
    np.testing.assert_allclose(MinVariance(long_only=long_only, cap=0.15).weights(h, None), found.x, atol=1e-6)


def test_a_portfolio_without_variance_is_found():
    loadings = np.array([1.42, -0.0155])
    w = MinVariance(long_only=True).weights(np.outer(loadings, loadings), None)
    assert w[0] == pytest.approx(0.0155 / 1.4355, rel=1e-9)


def test_a_cap_that_does_not_bind_changes_nothing():
    h = covariance("factors", 20)
    raw = np.linalg.inv(h).sum(axis=1)
    for rule in (MinVariance(), MinVariance(cap=50)):
        np.testing.assert_allclose(rule.weights(h, None), raw / raw.sum(), atol=1e-9)


def test_a_cap_without_room_is_refused_and_the_advice_works():
    rule = MinVariance(cap=0.3).for_assets("ABC")
    for call in (rule.check, lambda: rule.weights(np.eye(3), None)):
        with pytest.raises(vb.InputError, match=r"3 assets add up to at most 0\.9, .* Raise cap to 0\.333334"):
            call()
    assert MinVariance(cap=0.333334).weights(np.eye(3), None) == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize("shape", SHAPES)
def test_risk_parity_gives_equal_contributions(shape):
    for n in (1, 2, 7, 60):
        h = covariance(shape, n)
        w = RiskParity().weights(h, None)
        assert w.min() > 0 and w.sum() == pytest.approx(1)
        np.testing.assert_allclose(w * (h @ w) / (w @ h @ w), 1 / n, rtol=1e-6)


@pytest.mark.parametrize(
    ("rule", "h"),
    [
        (RiskParity(), [[1, -1], [-1, 1]]),
        (RiskParity(), [[1, -1, 0], [-1, 1, 0], [0, 0, 1]]),
        (RiskParity(), [[1, 0], [0, 0]]),
        (MinVariance(long_only=True), [[1, np.nan], [np.nan, 1]]),
    ],
)
def test_a_forecast_without_a_solution_is_refused(rule, h):
    with pytest.raises(vb.InputError, match="shrinkage"):
        rule.weights(np.array(h, dtype=float), None)


@pytest.mark.parametrize(("using", "places"), [(None, [0, 2, 3]), ("D", [3]), (["D", "gone", 7203], [0, 3])])
def test_a_hedge_is_the_regression_on_those_present(using, places):
    returns = np.random.default_rng(1).normal(size=(50, 4)) @ np.triu(np.ones((4, 4)))
    rule = Hedge(asset="B", using=using).for_assets(["7203", "B", "C", "D"])
    expected = np.array([0.0, 1, 0, 0])
    expected[places] = -np.linalg.lstsq(returns[:, places], returns[:, 1], rcond=None)[0]
    np.testing.assert_allclose(rule.weights(returns.T @ returns, None), expected)
    assert rule.hedged_asset() == "B"


@pytest.mark.parametrize(
    ("options", "assets", "at_first", "on_the_day"),
    [
        ({"asset": "brent"}, ["WTI", "Brent"], "Did you mean 'Brent'", "brent, the asset to hedge, is not among"),
        ({"asset": "A", "using": ["X", "Y"]}, "AB", "no asset 'X'. Choose from A, B", "none of X, Y can be held"),
        ({"asset": "A", "using": "[B,C]"}, "ABC", "in quotes", "none of"),
        ({"asset": "A", "using": "A"}, "AB", "cannot hedge itself", "none of A"),
        ({"asset": "A", "using": []}, "AB", "using is empty", "no other asset"),
        ({"asset": "A"}, "A", "no other asset", "no other asset"),
    ],
)
def test_a_hedge_without_its_assets_is_refused(options, assets, at_first, on_the_day):
    rule = Hedge(**options).for_assets(assets)
    with pytest.raises(vb.InputError, match=at_first):
        rule.check()
    with pytest.raises(vb.InputError, match=on_the_day):
        rule.weights(np.eye(len(assets)), None)


RULES = [MinVariance(long_only=True), MinVariance(cap=0.4), RiskParity(), Hedge(asset="A")]


@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_weights_depend_on_the_day_alone_and_not_on_its_unit(rule):
    rule, days = rule.for_assets("ABCDE"), np.array([covariance("factors", 5, seed) for seed in range(6)])
    together = rule.daily_weights(days)
    for h, expected in zip(days, together, strict=True):
        np.testing.assert_allclose(rule.weights(1e-8 * h, np.arange(5.0)), expected, atol=1e-10)


@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_the_contract_holds(rule):
    returns = testing.simulate_returns(100).set_axis(list("ABC"), axis=1)
    assert {outcome.result for outcome in testing.run_checks(rule, returns)} == {"passed"}
