"""The bootstrapped likelihood ratios of zeros in full BEKK."""

from itertools import islice

import numpy as np
import pytest
from scipy import stats

import volbench as vb
from experiments import fit_tests, spillover_size
from experiments.real_volatility import driven
from tests.running import build, read
from volbench.data import demo_prices
from volbench_models.bekk import spillovers


def sample(spillover=0.0, days=1000, n=3):
    return fit_tests.bekk(n, days, spillover=spillover)(None, 1)[0]


def no_spillover(rows, terms=2):
    (score,) = spillovers.spillover_tests(rows, terms)
    return score


def naive_loglik(ratio, x):
    """Student's, with the recursion run day by day. Returns the shocks too."""
    rows, nu = ratio.rows, ratio._nu
    (*news, b), c = x[:-3].reshape(-1, 2, 2), np.array([[x[-3], 0], x[-2:]])
    h, total, shocks = rows.T @ rows / len(rows), 0.0, []
    for e in rows:
        total += stats.multivariate_t.logpdf(e, shape=h * (nu - 2) / nu, df=nu)
        shocks.append(np.linalg.solve(np.linalg.cholesky(h), e))
        pushes = [np.outer(v @ k, v @ k) for v, k in zip([e, np.minimum(e, 0)], news, strict=False)]
        h = c @ c.T + sum(pushes) + b.T @ h @ b
    return total, np.array(shocks)


@pytest.mark.parametrize("terms", [2, 3])
def test_the_statistic_and_the_samples_are_those_of_a_naive_recursion(terms, monkeypatch):
    score = spillovers.directed_test(fit_tests.bekk(2, 300, spillover=0.3)(5, 1)[0], terms, 0, 1, "both")
    ratio = score.ratio
    low, shocks = naive_loglik(ratio, ratio._null)
    high, _ = naive_loglik(ratio, ratio._climb(ratio._null, np.zeros_like(ratio.tested)).x)
    assert score.value == pytest.approx(2 * (high - low)) and score.value > 1
    assert not ratio._null[np.flatnonzero(ratio.tested)].any()

    monkeypatch.setattr(spillovers, "redrawn", lambda centred, random: centred + shocks.mean(axis=0))
    np.testing.assert_allclose(ratio.sample(None), ratio.rows, atol=1e-8)


def test_redrawn_shocks_keep_joint_crashes_and_their_own_swings_but_share_no_swings():
    random = np.random.default_rng(0)
    shocks = random.standard_normal((1000, 2)) * np.where(np.arange(1000) < 100, 2, 1)[:, None]
    shocks[500] = 12
    drawn = np.array([spillovers.redrawn(shocks, random) for _ in range(50)])
    assert np.median(np.abs(drawn).min(axis=2).max(axis=1)) > 7
    swings = np.minimum(np.abs(drawn), 5).reshape(50, 50, 20, 2).mean(axis=2)
    swings -= swings.mean(axis=1, keepdims=True)
    own, across = (np.mean(swings[:, 1:, 0] * swings[:, :-1, i]) / swings.var() for i in (0, 1))
    assert own > 0.4 and across < 0.05


def test_with_real_shocks_a_true_null_gets_uniform_p_values():
    rows = vb.read_returns(demo_prices()).loc["2008":"2009", ["SP500", "WTI"]].to_numpy()
    p_values = spillover_size.p_values(driven(spillover_size.with_spillover(rows), 16), ["both"])["both"]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_samples_have_lost_the_spillover_under_test():
    score = spillovers.directed_test(sample(0.3, 600, n=2), 2, 0, 1, "both")
    assert score.value > 2 * max(islice(score.null_draws(np.random.default_rng(0)), 5))


def test_neither_order_nor_units_matter_and_a_part_never_exceeds_the_whole():
    rows, model = sample(0.2, 600), build("bekk")
    (score,) = model.tests(None, rows, None)
    other = no_spillover(rows[:, [2, 0, 1]] * [0.01, 1, 50])
    assert score.df == 12 and other.value == pytest.approx(score.value, abs=0.05)
    *parts, both = (model.spillover_test(rows, 0, 1, channel).value for channel in ("shocks", "volatility", "both"))
    assert max(parts) <= both


def test_the_seed_decides_the_draws():
    score = no_spillover(sample(days=200, n=2))
    first, again, other = (list(islice(score.null_draws(np.random.default_rng(seed)), 1)) for seed in (0, 0, 1))
    assert first == again != other


def test_oil_spills_over_to_the_krone_and_one_test_says_so(reference_dir):
    returns = read(reference_dir, "oil_fx_returns").loc["2008":"2009", ["WTI", "NOK"]]
    tests = vb.fit(returns, "bekk", kind="returns", bootstrap_draws=19).tests
    classical = tests.loc["likelihood ratio against bekk:structure=diagonal"]
    assert tests.loc["no spillover", "p_value"] <= 0.05
    assert classical["statistic"] > 30 and np.isnan(classical["p_value"]) and "no spillover" in classical["note"]


def test_too_few_days_give_no_p_value():
    score = no_spillover(sample(days=100))
    assert (score.value, score.p_value, score.note) == (
        None,
        None,
        "100 days are too few for this test, which needs 120",
    )
