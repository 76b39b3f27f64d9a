import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from tests.evaluators.cases import make_case, scores, with_hits


@pytest.mark.parametrize(
    ("hits", "level", "expected"),
    [
        (2, 0.01, 0.108),
        (3, 0.01, 0.095),
        (0, 0.01, 5.025),
        (11, 0.05, 0.197),
        (8, 0.05, 1.944),
        (18, 0.1, 2.389),
        (13, 0.1, 7.627),
        (21, 0.1, 0.748),
    ],
)
def test_kupiec_matches_billio_and_caporin(hits, level, expected):
    score = scores("kupiec-pof", with_hits(range(1, hits + 1), 250, level))["lr"]
    assert score.value == pytest.approx(expected, abs=5e-4)
    assert score.p_value == pytest.approx(stats.chi2.sf(score.value, 1))


@pytest.mark.parametrize(("day", "expected"), [(124, 0.050), (1, 9.210)])
def test_first_failure_matches_billio_and_caporin(day, expected):
    assert scores("kupiec-tuff", with_hits([day, 200], 250, 0.01))["lr"].value == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("hits", [0, 1000, 1100, 100_000])
def test_kupiec_is_finite_over_100000_days(hits):
    days = 100_000
    expected = 2 * (stats.binom.logpmf(hits, days, hits / days) - stats.binom.logpmf(hits, days, 0.01))
    score = scores("kupiec-pof", with_hits(range(1, hits + 1), days, 0.01))["lr"]
    assert score.value == pytest.approx(expected, abs=1e-6)


def test_rugarch_values(reference, reference_dir):
    table, known = pd.read_csv(reference_dir / "data/var_case.csv"), reference["var_case"]["rugarch"]
    case = make_case(table["return"], table["var"], es=table["es"])
    kupiec, conditional = scores("kupiec-pof", case)["lr"], scores("christoffersen", case)["conditional"]
    duration, longer = scores("duration", case), pd.concat([table] * 4)
    found = {
        "hits": scores("coverage", case)["hits"].value,
        "kupiec_lr": kupiec.value,
        "kupiec_p": kupiec.p_value,
        "conditional_coverage_lr": conditional.value,
        "conditional_coverage_p": conditional.p_value,
        "duration_shape": duration["shape"].value,
        "duration_p": duration["lr"].p_value,
        "es_p": scores("expected-shortfall", case)["mcneil-frey"].p_value,
        "kupiec_lr_file_repeated_4_times": scores("kupiec-pof", make_case(longer["return"], longer["var"]))["lr"].value,
    }
    assert found == pytest.approx({name: known[name] for name in found}, abs=2e-6)


def test_independence_is_the_g_test_of_the_transition_table():
    case = with_hits([3, 4, 5, 20, 41, 42, 77], 100)
    table = pd.crosstab(case.hit[:-1], case.hit[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    found = scores("christoffersen", case)
    assert (found["independence"].value, found["independence"].p_value) == pytest.approx(expected[:2])
    total = expected[0] + scores("kupiec-pof", case)["lr"].value
    assert (found["conditional"].value, found["conditional"].p_value) == pytest.approx((total, stats.chi2.sf(total, 2)))


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_dynamic_quantile_follows_its_formula_in_any_unit(unit):
    rng = np.random.default_rng(0)
    realized, var = rng.standard_normal(300), -1.3 - 0.5 * rng.random(300)
    h = (realized < var) - 0.05
    x = np.array([[1, var[t], h[t - 1], h[t - 2], h[t - 3], h[t - 4]] for t in range(4, 300)])
    expected = h[4:] @ x @ np.linalg.inv(x.T @ x) @ x.T @ h[4:] / (0.05 * 0.95)
    score = scores("dynamic-quantile", make_case(unit * realized, unit * var))["dq"]
    assert (score.value, score.p_value, score.n) == pytest.approx((expected, stats.chi2.sf(expected, 6), 296))


def test_a_constant_var_costs_dynamic_quantile_a_degree_of_freedom():
    score = scores("dynamic-quantile", with_hits([10, 30, 31, 70], 100))["dq"]
    assert score.p_value == pytest.approx(stats.chi2.sf(score.value, 5))


def test_duration_matches_scipys_censored_weibull_fit():
    days = np.array([7, 9, 10, 31, 33, 80, 81, 140])
    data = stats.CensoredData(uncensored=np.diff(days), right=[7, 60])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)

    def loglik(law):
        return law.logpdf(np.diff(days)).sum() + law.logsf([7, 60]).sum()

    expected = 2 * (loglik(stats.weibull_min(shape, scale=scale)) - loglik(stats.expon(scale=200 / 7)))
    found = scores("duration", with_hits(days, 200))
    assert (found["shape"].value, found["lr"].value) == pytest.approx((shape, expected), abs=1e-3)


@given(st.integers(0, 10_000), st.sampled_from([0.3, 0.6, 1.0, 2.0]), st.sampled_from([4, 20, 100]))
def test_discrete_duration_matches_a_plain_search(seed, shape, scale):
    gaps = np.ceil(scale * np.random.default_rng(seed).weibull(shape, 25)).astype(int)
    days = np.cumsum(gaps)

    def cost(point):
        def survival(d):
            return np.exp(-((np.exp(point[0]) * d) ** np.exp(point[1])))

        mass = survival(gaps[1:] - 1) - survival(gaps[1:])
        return -np.log(np.r_[mass, survival(gaps[0] - 1), survival(5)] + 1e-300).sum()

    start = -np.log(gaps.mean())
    search = {"fatol": 1e-9, "xatol": 1e-7, "initial_simplex": [[start, 0], [start + 0.3, 0], [start, 0.3]]}
    free = optimize.minimize(cost, [start, 0], method="Nelder-Mead", options=search).fun
    geometric = optimize.minimize_scalar(lambda a: cost([a, 0]), bounds=(start - 1, start + 1)).fun
    found = scores("duration", with_hits(days, days[-1] + 5))["discrete"].value
    assert found == pytest.approx(2 * (geometric - free), abs=1e-4)


def test_evenly_spaced_hits_have_no_shape_but_fail_the_discrete_test():
    found = scores("duration", with_hits(range(20, 401, 20), 400))
    assert found["shape"].value is None and "evenly spaced" in found["shape"].note
    assert found["discrete"].p_value < 1e-12


def test_basel_zones_change_at_5_and_10_hits():
    zones = [scores("traffic-light", with_hits(range(1, n + 1), 250, 0.01))["zone"].value for n in range(13)]
    assert zones == [0] * 5 + [1] * 5 + [2] * 3


def test_basel_zones_of_the_latest_and_the_worst_year():
    found = scores("traffic-light", with_hits([*range(100, 110), 750, *range(751, 756)], 1000, 0.01))
    assert (found["worst"].value, found["latest"].value) == (2, 1)
    assert found["latest"].note == "yellow: 5 of 250 days are hits"


def test_a_few_days_without_a_hit_are_green():
    assert scores("traffic-light", with_hits([], 3, 0.01))["zone"].value == 0
