"""The model copula: its estimates, their errors, and its place in a campaign."""

import numpy as np
import pytest
from scipy import stats

import volbench as vb
from experiments import copula_risk
from tests import naive, running, simulate
from volbench import numerics
from volbench_models.copula.model import Copula

MATRIX, NUS = simulate.equicorrelation(3, 0.5), [4.5, 7, 10]


def sample(days, seed):
    """GARCH margins with t laws of their own, under a constant Student copula with 6 degrees of freedom."""
    rows, variances = copula_risk.shocks(list(map(numerics.SkewStudent, NUS)), 6, MATRIX, days, seed), np.ones(3)
    for row in rows:
        row *= np.sqrt(variances)
        variances = 0.05 + 0.1 * row**2 + 0.85 * variances
    return running.frame(rows)


def fit(returns, spec, **options):
    return vb.fit(returns, spec, kind="returns", mean="zero", **options)


@pytest.mark.parametrize(
    ("option", "key"), [("constant", "student copula on student garch margins, constant"), ("dcc", "the same, dcc")]
)
def test_the_likelihood_is_rmgarchs(reference_dir, reference, option, key):
    found = fit(running.read(reference_dir, "oil3_returns"), "copula", correlation=option, standard_errors=False)
    assert found.loglik == pytest.approx(reference["oil3_laws"]["rmgarch"][key], abs=0.05)


@pytest.mark.parametrize(("law", "key"), [("skew-t", "garch, skew t of Fernandez and Steel"), ("ged", "garch, ged")])
def test_the_margins_likelihoods_are_rugarchs(reference_dir, reference, law, key):
    margin, returns = running.build(f"copula:shocks={law}").margin, running.read(reference_dir, "oil3_returns")
    for asset, theirs in reference["oil3_laws"]["rugarch"][key].items():
        series = returns[asset].to_numpy()
        assert margin.log_density(margin.fit(series), series).sum() == pytest.approx(theirs, abs=0.05)


def test_the_likelihood_is_that_of_a_naive_dcc_on_the_copulas_variables():
    returns = running.frame(simulate.dcc(600, a=0.06, b=0.9, nu=6)[0])
    found, e = fit(returns, "copula", standard_errors=False), returns.to_numpy()
    p, loglik, x = found.params, 0.0, np.empty_like(e)
    nu = p["copula_nu"]
    for i, asset in enumerate("ABC"):
        omega, alpha, beta, own = (p[f"{key}[{asset}]"] for key in ("omega", "alpha", "beta", "nu"))
        margin = stats.t(own, scale=np.sqrt(naive.garch(e[:, i], omega, alpha, 0, beta, 600)[:-1] * (own - 2) / own))
        x[:, i] = stats.t.ppf(margin.cdf(e[:, i]), nu)
        loglik += np.sum(margin.logpdf(e[:, i]) - stats.t.logpdf(x[:, i], nu))
    q = target = naive.moment(x)
    for row in x:
        loglik += stats.multivariate_t.logpdf(row, shape=naive.correlation(q), df=nu)
        q = (1 - p["a"] - p["b"]) * target + p["a"] * np.outer(row, row) + p["b"] * q
    assert p["a"] > 0.02 and found.loglik == pytest.approx(loglik, abs=1e-3)


def test_estimates_scatter_about_the_truth_as_their_standard_errors_say():
    truth = {"alpha[A]": 0.1, "nu[A]": 4.5, "rho[B,A]": 0.5, "rho[C,B]": 0.5, "copula_nu": 6}
    tables = [fit(sample(1500, seed), "copula:correlation=constant").parameters.loc[list(truth)] for seed in range(8)]
    ratios = np.array([(table["value"] - list(truth.values())) / table["std_error"] for table in tables])
    assert np.abs(ratios.mean(axis=0)).max() < 1 and 0.7 < ratios.std() < 1.3


def test_normal_margins_under_a_normal_copula_are_dcc():
    returns = running.frame(simulate.dcc(500)[0])
    ours, dcc = fit(returns, "copula:family=normal,shocks=normal"), fit(returns, "dcc")
    np.testing.assert_allclose(ours.covariances(), dcc.covariances(), rtol=1e-3)
    np.testing.assert_allclose(ours.parameters["std_error"], dcc.parameters["std_error"], rtol=0.01)


class Smoothed(vb.Margin):
    """A margin without coordinates, and with a parameter that has the law's name."""

    name = "smoothed"

    def fit(self, series, start=None):
        return vb.Fit({"nu": float(np.mean(series**2))})

    def filter(self, fit, series):
        return np.full(len(series) + 1, fit.params["nu"])


class Influenced(Smoothed):
    def influence(self, fit, series):
        return (series[:, None] ** 2 - fit.params["nu"]) / len(series)


@pytest.mark.parametrize("margin", [Smoothed, Influenced])
def test_a_margin_without_coordinates_keeps_its_own_fit_and_gets_a_law(margin):
    returns = sample(800, 0)
    table, squares = fit(returns, "copula", margins=margin).parameters, returns["A"] ** 2
    assert table.loc["nu[A]", "value"] == pytest.approx(squares.mean())
    assert table.loc["nu[A]", "std_error"] == pytest.approx(squares.std() / np.sqrt(800), rel=0.01)
    nu, distances = table.loc["shocks_nu[A]", "value"], (squares / squares.mean()).to_numpy()
    assert nu == pytest.approx(numerics.fit_student(distances, 1), rel=1e-3)
    assert table.loc["shocks_nu[A]", "std_error"] == pytest.approx(numerics.student_error(distances, 1, nu), rel=0.03)


def test_stale_prices_do_not_shrink_a_margins_variance():
    returns = sample(800, 1)
    returns.loc[np.random.default_rng(0).random(800) < 0.75, "A"] = 0
    ours, gaussian = (fit(returns, spec, standard_errors=False, accept=["frozen"]) for spec in ("copula", "ccc"))
    np.testing.assert_allclose(ours.volatilities()["A"], gaussian.volatilities()["A"])


def test_the_order_of_the_columns_changes_nothing():
    returns = running.frame(simulate.dcc(500, nu=6)[0])
    one, other = (fit(returns[list(order)], "copula", standard_errors=False) for order in ("ABC", "CAB"))
    np.testing.assert_allclose(one.forecast, other.forecast.loc[list("ABC"), list("ABC")], rtol=1e-4)


@pytest.mark.parametrize(
    ("spec", "n", "message"),
    [
        ("copula", 1, "at least 2 assets"),
        ("copula", 51, "at most 50 assets"),
        ("copula:correlation=constant", 31, 'or correlation = "dcc"'),
        ("copula:shocks=empirical", 3, "Choose from: normal, t, skew-t, ged"),
    ],
)
def test_refusals(spec, n, message):
    with pytest.raises(vb.InputError, match=message):
        running.build(spec, map(str, range(n))).check(1000)


def test_tomorrows_contributions_add_up_and_its_risk_is_that_of_the_simulated_day():
    returns, held = sample(420, 2), {"spread": {"A": 1.0, "B": -0.5, "C": 0.0}}
    result = vb.backtest(returns, [Copula], window=400, portfolios=held, levels=[0.05], kind="returns", jobs=1)
    issued = vb.forecast(result)
    ((var, es),) = issued.outlook[["var", "es"]].to_numpy()
    results = issued.simulate(days=1, paths=50_000)[:, 0] @ [1, -0.5, 0]
    assert (np.quantile(results, 0.05), results[results < var].mean()) == pytest.approx((var, es), rel=0.03)
    assert issued.contributions["es"].sum() == pytest.approx(es)
