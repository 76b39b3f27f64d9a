import numpy as np
import pytest
from scipy import stats

import volbench as vb
from tests.evaluators.cases import REGISTRY, make_case, scores

# Two hits, by 1 and by 3; the last day equals VaR and is no hit.
SMALL = make_case([-3, 1, -5, 4, -2], -2, 0.1, es=-4)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("coverage", {"hits": 2, "rate": 0.4, "excess": 2}),
        ("lopez", {"loss": 2 + 10}),
        ("caporin", {"first": (1 + 1 + 3 + 2) / 2, "second": (1 + 1 + 9 + 4) / 2, "total": 11}),
        ("tick", {"loss": (0.9 * 4 + 0.1 * 9) / 5}),
        ("fz0", {"loss": 4 / (0.1 * 4) / 5 + 0.5 + np.log(4) - 1}),
        ("realized-variance", {"variance": np.var([-3, 1, -5, 4, -2])}),
    ],
)
def test_values_worked_out_on_five_days(name, expected):
    assert {metric: score.value for metric, score in scores(name, SMALL).items()} == pytest.approx(expected)


def test_the_true_var_and_es_have_the_lowest_loss():
    returns = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    var, es = stats.norm.ppf(0.05), -stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05

    def loss(name, a, b):
        return scores(name, make_case(returns, a * var, es=b * es))["loss"].value

    assert loss("tick", 1, 1) < min(loss("tick", 0.98, 1), loss("tick", 1.02, 1))
    assert loss("fz0", 1, 1) < min(loss("fz0", a, b) for a, b in [(0.98, 1), (1.02, 1), (1, 0.98), (1, 1.02)])


def test_losses_that_do_not_exist_say_why():
    assert scores("fz0", make_case([1, 2], 0.5, es=[0.1, -1]))["loss"].note == "ES is not negative on 1 days"
    assert scores("caporin", make_case([1, 2], 0))["total"].note == "VaR is zero on 2 days"


def test_covariance_losses_match_scipy_and_numpy():
    rng = np.random.default_rng(0)
    roots, residuals = rng.standard_normal((6, 4, 7)), rng.standard_normal((6, 4))
    covariances = roots @ roots.transpose(0, 2, 1)
    case = vb.CovarianceCase(dates=np.arange(6), assets=tuple("abcd"), residuals=residuals, covariances=covariances)
    (qlike,), (frobenius,) = (
        REGISTRY.build(vb.Evaluator, name).evaluate_covariance(case) for name in ("qlike", "frobenius")
    )
    for t, (e, h) in enumerate(zip(residuals, covariances, strict=True)):
        assert qlike.values[t] == pytest.approx(-2 * stats.multivariate_normal.logpdf(e, cov=h) - 4 * np.log(2 * np.pi))
        assert frobenius.values[t] == pytest.approx(np.linalg.norm(np.outer(e, e) - h) ** 2)


def test_iqr_coverage_is_a_share_of_hits():
    case = make_case([-2.1, -2.6, -2.7, -2.8, -2.9, -9, 0, 1], -2, tail_q1=-3, tail_q3=-2.5)
    score = scores("iqr-coverage", case)["coverage"]
    assert (score.value, score.n, score.p_value) == pytest.approx((4 / 6, 6, stats.binomtest(4, 6).pvalue))


def test_kar_coverage_counts_surprises_of_either_sign():
    z = np.array([0, 1, 2, -2.5, 3, -3, 5, 0.5])  # Surprises: 1, 0, 9, 27.6, 64, 64, 576, 0.56.
    found = scores("kar-coverage", make_case(1 + 2 * z, -2, mean=1, sigma=2, kar=10, kar_q1=20, kar_q3=100))
    assert (found["exceedance"].value, found["iqr"].value, found["iqr"].n) == (0.5, 0.75, 4)
    assert found["exceedance"].p_value == pytest.approx(2 * stats.binom.sf(3, 8, 0.05))


def test_shares_without_exceedances_are_null_with_a_note():
    case = make_case([0, 1], -2, mean=0, sigma=1, tail_q1=-3, tail_q3=-2.5, kar=10, kar_q1=20, kar_q3=100)
    for score in scores("iqr-coverage", case)["coverage"], scores("kar-coverage", case)["iqr"]:
        assert score.value is None and score.n == 0 and score.note.startswith("no ")


def test_mcneil_frey_standardises_by_sigma():
    rng = np.random.default_rng(1)
    sigma, z = np.exp(rng.standard_normal(500)), rng.standard_t(4, 500)
    found = scores("expected-shortfall", make_case(sigma * z, -1.6 * sigma, es=-2.1 * sigma, sigma=sigma))
    expected = stats.ttest_1samp(-2.1 - z[z < -1.6], 0).statistic
    assert found["mcneil-frey"].value == found["mcneil-frey-bootstrap"].value == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1.0, 1.1, 1.2])
def test_acerbi_szekely_is_close_to_simulating_the_true_law(scale):
    rng, law = np.random.default_rng(2), stats.t(6)
    var = law.ppf(0.025)
    es = law.expect(ub=var) / 0.025

    def z2(returns):
        return 1 - np.mean(returns * (returns < var), axis=-1) / es / 0.025

    returns = scale * law.ppf((np.arange(500) + 0.5) / 500)
    score = scores("expected-shortfall", make_case(returns, var, 0.025, es=es))["acerbi-szekely"]
    assert score.value == pytest.approx(z2(returns))
    assert score.p_value == pytest.approx(np.mean(z2(rng.standard_t(6, (10_000, 500))) <= score.value), abs=0.012)
