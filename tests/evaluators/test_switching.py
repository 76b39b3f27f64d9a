"""The test of two Sharpe ratios, and the fee to switch between two portfolios."""

import numpy as np
import pytest
from scipy import optimize, stats

import volbench as vb
from experiments import sharpe_difference

DATES = np.busday_offset("2020-01-01", np.arange(600))


def ledger(gross, turnover=0.0, cost=0.0):
    turnover = np.full(len(gross), turnover)
    net = 100 * ((1 - cost / 1e4 * turnover) * (1 + gross / 100) - 1)
    return vb.Ledger(
        dates=DATES[: len(gross)], gross=gross, net=net, leverage=1 + 0 * net, turnover=turnover, whole=100
    )


def scores(evaluator, one, other):
    found = vb.part(evaluator, vb.Evaluator).compare_ledgers({"one": one, "other": other})
    return {score.metric: score for score in found if score.model == "one"}


def returns(seed=0):
    z = np.random.default_rng(seed).standard_t(6, (3, 600))
    return 0.06 + 0.9 * z[0] + 0.2 * z[1], 0.03 + z[0] + 0.4 * z[2]


def test_the_sharpe_test_is_the_delta_method_on_four_moments():
    x, y = returns()
    moments = np.array([x, y, x**2, y**2])
    a, b, c, d = moments.mean(axis=1)
    u, v = (c - a**2) ** 1.5, (d - b**2) ** 1.5
    gradient = np.array([c / u, -d / v, -a / 2 / u, b / 2 / v])
    error = np.sqrt(gradient @ np.cov(moments, ddof=0) @ gradient / 596)
    difference = x.mean() / x.std(ddof=1) - y.mean() / y.std(ddof=1)
    found = scores("sharpe-difference:bandwidth=0.001", ledger(x), ledger(y))["difference"]
    assert found.value == pytest.approx(difference * 261**0.5)
    assert found.p_value == pytest.approx(2 * stats.norm.sf(abs(difference) / error), rel=1e-3)
    levered = scores("sharpe-difference", ledger(x), ledger(2 * x))["difference"]
    assert (levered.value, levered.p_value) == (0, None)


def test_the_sharpe_test_holds_its_size_and_has_power():
    design = sharpe_difference.DESIGNS["A variance each, alpha 0.1, beta 0.88"]
    assert 0.03 < sharpe_difference.rejections(design, 500, paths=600) < 0.075
    assert sharpe_difference.rejections(design._replace(gap=1.0), 1000, paths=50) > 0.8


def test_the_fee_equates_utility_and_vanishes_at_the_break_even_cost():
    x, y = returns()

    def at(cost):
        return ledger(x, 0.3, cost), ledger(y, 0.05, cost)

    def utility(net):
        return np.sum((1 + net / 100) - 10 / 22 * (1 + net / 100) ** 2)

    one, other = at(5)
    found = scores("switching-fee:risk_aversion=10", one, other)
    daily = optimize.brentq(lambda fee: utility(one.net - fee) - utility(other.net), -1, 1)
    assert found["fee"].value == pytest.approx(261 * daily)
    even = found["break-even-cost"].value
    assert scores("switching-fee:risk_aversion=10", *at(even))["fee"].value == pytest.approx(0, abs=1e-8)
    assert scores("switching-fee", ledger(y + 0.1, 0.01), ledger(y, 0.3))["break-even-cost"].value is None
    assert "at least 20" in scores("switching-fee", ledger(x[:15]), ledger(y[:15]))["fee"].note
