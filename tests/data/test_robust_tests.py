"""The tests that `describe` stars, and a small version of `experiments/star_sizes.py`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.adfvalues import mackinnonp

from experiments import star_sizes
from volbench.data import demo_prices, read_returns
from volbench.data.granger import granger
from volbench.data.robust_tests import recent_volatility, unit_root_p_value
from volbench.data.statistics import summary

RETURNS = read_returns(demo_prices())
CRASH = RETURNS.loc["2008-09":"2010", ["SP500", "WTI"]]


def test_under_real_volatility_the_starred_tests_hold_their_size_and_the_classical_ones_do_not():
    sizes = star_sizes.sizes(star_sizes.of_describe((CRASH - CRASH.mean()).to_numpy(), 100)).groupby("test").mean()
    classical = sizes.filter(like="classical")
    assert sizes.drop(classical.index).between(1, 11).all(), sizes  # Three standard errors.
    assert classical["classical Q(6)"] > 25 and classical["classical Granger"] > 12


def test_they_find_what_is_there():
    signed = CRASH * np.random.default_rng(0).choice([-1, 1], CRASH.shape)
    led = signed.assign(WTI=signed["WTI"] + 0.4 * signed["SP500"].shift(fill_value=0))
    assert granger(led).p_value[1, 0] < 0.001 < 0.05 < granger(led).p_value[0, 1]
    p_values = summary(signed + 0.25 * signed.shift(fill_value=0)).groupby("statistic")["p_value"].max()
    assert (p_values[["Q(6)", "ARCH(6)", "Q2(6)", "ADF"]] < 0.01).all()


def test_the_robust_granger_test_is_the_score_test_of_one_weighted_regression():
    returns = CRASH - CRASH.mean()
    scales = returns.apply(lambda series: recent_volatility(series.to_numpy())[1:]).shift()
    past, target = (returns.shift() / scales)[1:], (returns / scales)["WTI"][1:]
    others = np.c_[1 / scales["WTI"][1:], past["WTI"]]
    terms = sm.OLS(target, others).fit().resid * sm.OLS(past["SP500"], others).fit().resid
    # Wooldridge's form: the explained sum of squares of ones on the terms.
    expected = len(terms) - sm.OLS(np.ones(len(terms)), terms).fit().ssr
    assert granger(CRASH).robust[1, 0] == pytest.approx(expected)
    assert granger(CRASH * [100, 0.01] + 3).robust[1, 0] == pytest.approx(expected)


def test_a_constant_or_a_copy_has_no_granger_test():
    found = granger(CRASH.assign(flat=0.3, copy=2 * CRASH["WTI"]))
    defined = pd.DataFrame(np.isfinite(found.p_value)).stack()
    assert list(defined.index[defined]) == [(0, 1), (0, 3), (1, 0), (3, 0)]


@pytest.mark.parametrize("statistic", [-3.4, -2.86, -1.5])
def test_under_a_constant_variance_the_unit_root_law_is_mackinnons(statistic):
    expected = mackinnonp(statistic, regression="c")
    assert unit_root_p_value(statistic, np.ones(1000)) == pytest.approx(expected, abs=3 * np.sqrt(expected / 999))
