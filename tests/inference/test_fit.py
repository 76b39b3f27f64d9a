"""`volbench.fit`, against SciPy, statsmodels and the backtest engine."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import volbench as vb
from experiments import fit_tests
from tests import simulate
from tests.running import frame
from volbench.inference.hypotheses.diagnostics import portmanteau
from volbench.testing import simulate_returns

RETURNS = simulate_returns(800, ["Öl", "b [1]", "note"], seed=1)


def fit(model, returns=RETURNS, **options):
    return vb.fit(returns, model, kind="returns", **options)


class Constant(vb.Model):
    """One variance for all assets, whose maximum and standard error are known."""

    name = "constant"
    factor: float = 1.0

    def fit(self, residuals, start=None):
        return vb.Fit({"variance": self.factor * np.mean(residuals**2)})

    def filter(self, fit, residuals):
        return np.tile(fit.params["variance"] * np.eye(residuals.shape[1]), (len(residuals) + 1, 1, 1))

    def scores(self, fit, residuals):
        return (residuals**2 / fit.params["variance"] - 1).sum(axis=1, keepdims=True) / (2 * fit.params["variance"])


@pytest.mark.parametrize(("shocks", "mean", "count"), [("normal", "constant", 17), ("t", "var(2)", 36)])
def test_likelihood_and_criteria_follow_from_the_reported_covariances(shocks, mean, count):
    result = fit("dcc", shocks=shocks, mean=mean)
    residuals, covariances = result.residuals, result.covariances()
    assert list(residuals.index) == list(RETURNS.index[800 - result.n_obs :]) and list(residuals) == list(RETURNS)
    nu = result.params.get("nu")
    loglik = sum(
        stats.multivariate_t.logpdf(e, shape=matrix * (nu - 2) / nu, df=nu)
        if nu
        else stats.multivariate_normal.logpdf(e, cov=matrix)
        for e, matrix in zip(residuals.to_numpy(), covariances.to_numpy().reshape(-1, 3, 3), strict=True)
    )
    assert result.loglik == pytest.approx(loglik, abs=1e-6)
    assert result.aic == pytest.approx(2 * count - 2 * loglik)
    assert result.bic == pytest.approx(np.log(result.n_obs) * count - 2 * loglik)
    assert result.converged and (result.parameters["std_error"] > 0).all()
    assert result.persistence["correlation"] == pytest.approx(result.params["a"] + result.params["b"])


def test_tomorrow_follows_from_the_last_day():
    result = fit("ewma:decay=0.9", mean="var(1)")
    last, e = result.covariances().loc[RETURNS.index[-1]], result.residuals.iloc[-1].to_numpy()
    pd.testing.assert_frame_equal(result.forecast, 0.9 * last + 0.1 * np.outer(e, e))
    coefficients = np.linalg.lstsq(np.c_[np.ones(799), RETURNS[:-1]], RETURNS[1:])[0]
    np.testing.assert_allclose(result.mean_coefficients, coefficients)
    assert list(result.mean_coefficients.index[:2]) == ["constant", "Öl(-1)"]
    np.testing.assert_allclose(result.forecast_mean, np.r_[1, RETURNS.iloc[-1]] @ coefficients)

    deviations, correlation = result.volatilities().iloc[-1].to_numpy(), result.correlations().loc[RETURNS.index[-1]]
    np.testing.assert_allclose(correlation * np.outer(deviations, deviations), last)
    np.testing.assert_allclose(deviations * (linalg.sqrtm(correlation) @ result.standardized_residuals.iloc[-1]), e)
    assert result.transmission() is None


def test_it_agrees_with_an_in_sample_backtest(tmp_path):
    vb.backtest(RETURNS, models=["dcc:shocks=t"], scheme="in-sample", store=tmp_path / "s.duckdb")
    stored = vb.Store(tmp_path / "s.duckdb").sql("SELECT loglik, n_params, aic, bic FROM fits").iloc[0]
    result = fit("dcc:shocks=t")
    np.testing.assert_allclose([result.loglik, result.n_params, result.aic, result.bic], stored.astype(float))


def test_a_plugins_scores_give_the_sandwich():
    row = fit(Constant, mean="zero").parameters.loc["variance"]
    assert row["std_error"] == pytest.approx((RETURNS**2).mean(axis=1).std(ddof=0) / np.sqrt(800), rel=1e-4)
    assert row["t_ratio"] == row["value"] / row["std_error"]


def test_entries_of_quadratic_forms_get_the_p_value_of_their_square_or_none():
    rows = simulate.bekk(2000, 0.1 * np.eye(2), np.diag([0.3, 0.2]), np.diag([0.9, 0.93]))[0]
    bekk = fit("bekk", frame(rows)).parameters
    qfdcc = fit("qfdcc:structure=between", frame(simulate.dcc(2000, 2)[0])).parameters
    for table, squared, off, plain in ((bekk, "A[B->B]", "A[A->B]", "C[B,A]"), (qfdcc, "a[A]", "a[B,A]", "alpha[A]")):
        value, error = table.loc[squared, ["value", "std_error"]]
        assert table.loc[squared, "p_value"] == pytest.approx(2 * stats.norm.sf(value**2 / (2 * value * error)))
        assert table.loc[off, "std_error"] > 0 and np.isnan(table.loc[off, "p_value"])
        assert "square" in table.loc[squared, "note"] and "no p-value" in table.loc[off, "note"]
        assert table.loc[plain, "p_value"] == pytest.approx(2 * stats.norm.sf(abs(table.loc[plain, "t_ratio"])))
        assert "classical" in table.loc[plain, "note"]


def test_portmanteau_is_that_of_statsmodels():
    from statsmodels.tsa.api import VAR

    var = VAR(RETURNS.to_numpy()).fit(2)
    expected = var.test_whiteness(nlags=7, adjusted=True)
    assert portmanteau(var.resid, 7) == pytest.approx(expected.test_statistic)
    # Under a constant covariance, standardising changes nothing.
    found = fit(Constant, mean="var(2)", lags=7).tests.loc["portmanteau"]
    assert (found["statistic"], found["df"]) == pytest.approx((expected.test_statistic, expected.df))


def test_the_test_of_squares_tells_a_wrong_model_from_the_right_one():
    returns = simulate_returns(3000)
    p_values = [fit(model, returns).tests["p_value"] for model in (Constant, "bekk:structure=scalar")]
    assert p_values[0]["portmanteau of ranks"] < 1e-6
    assert p_values[0]["portmanteau of squares"] == 1 / 1000  # Beyond every shuffle.
    assert p_values[1].min() > 0.01


def test_the_tests_of_squares_and_ranks_keep_their_size_under_fat_tails():
    rng = np.random.default_rng(0)
    samples = [pd.DataFrame(rng.standard_t(3, (300, 3)), RETURNS.index[:300], list("abc")) for _ in range(200)]
    p_values = pd.DataFrame([fit(Constant, sample, accept="jump").tests["p_value"] for sample in samples])
    assert stats.kstest(p_values["portmanteau of ranks"], "uniform").pvalue > 0.05
    assert 0.01 <= (p_values["portmanteau of squares"] <= 0.05).mean() <= 0.09


@pytest.mark.parametrize(
    ("spec", "mean", "source"),
    [
        ("ccc", "var(4)", fit_tests.dcc(a=0, b=0, margin=fit_tests.PERSISTENT)),
        ("ewma", "zero", fit_tests.like("ewma", fit_tests.bekk())),
    ],
)
def test_neither_a_var_mean_nor_the_start_of_an_integrated_model_makes_the_portmanteaus_reject(spec, mean, source):
    p_values = pd.DataFrame(fit_tests.residual_tests(spec, mean, source(5, 40)))
    assert ((p_values[["portmanteau", "portmanteau of squares"]] <= 0.05).mean() <= 0.1).all()


def test_a_long_table_shows_both_ends_and_the_frame_has_all():
    class Wide(Constant):
        def parameters(self, fit):
            return {f"p{i}": i for i in range(1000)}

    result = fit(Wide, standard_errors=False, tests=False)
    assert "p8 " in str(result) and "... 982 more rows" in str(result) and "p999" in str(result)
    assert (result.to_frame()["section"] == "parameter").sum() == 1000


def test_likelihood_ratios_use_gaussian_likelihoods_and_count_targets():
    row = fit("dcc", shocks="t").tests.loc["likelihood ratio against ccc"]
    statistic = 2 * (fit("dcc").loglik - fit("ccc").loglik)
    assert (row["statistic"], row["df"]) == (pytest.approx(statistic), 2)
    tests = fit("bekk", RETURNS.iloc[:, :2], bootstrap_draws=0).tests
    assert list(tests["df"].iloc[3:]) == [4, 6, 4] and tests.index[-1] == "no spillover"


def test_a_likelihood_ratio_that_does_not_exist_says_why():
    class Broken(Constant):
        def fit(self, residuals, start=None):
            raise RuntimeError("no luck")

    class Poor(Constant):
        name = "poor"

        def fit(self, residuals, start=None):
            return vb.Fit({"variance": 9 * np.mean(residuals**2)}, n_params=2)

        def restrictions(self):
            return [vb.Restriction(model) for model in (Constant(), Broken(factor=2), Poor())]

    rows = fit(Poor).tests.iloc[3:]
    assert rows[["statistic", "p_value"]].isna().all(axis=None)
    for note, expected in zip(rows["note"], ("no maximum", "no luck", "no fewer parameters"), strict=True):
        assert expected in note


def test_nothing_is_computed_until_it_is_read_and_the_switches_hold():
    calls = []

    class Counted(Constant):
        def filter(self, fit, residuals):
            calls.append("filter")
            return super().filter(fit, residuals)

        def scores(self, fit, residuals):
            calls.append("scores")

    assert fit(Counted).params["variance"] > 0 and calls == []
    result = fit(Counted, standard_errors=False, tests=False)
    assert "std_error" not in result.summary() and result.tests.empty and calls == ["filter"]


def test_many_assets_never_hold_all_the_days_matrices():
    returns = pd.DataFrame(np.random.default_rng(0).standard_normal((700, 150)), RETURNS.index[:700]).add_prefix("s")
    fit("ewma").summary()
    result = fit("ewma:decay=0.99", returns)
    tracemalloc.start()
    text, volatilities = result.summary(), result.volatilities()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 700 * 150 * 150 * 8 / 3
    assert "set lags to 4 or less" in text and volatilities.shape == (700, 150)


def test_one_asset_prices_and_options_on_an_instance():
    prices = 50 * np.exp(RETURNS["Öl"].cumsum() / 100)
    result = vb.fit(prices, Constant(factor=2), kind="prices", shocks="t", mean="zero")
    assert result.label == "constant:factor=2.0,shocks=t" and "1 asset," in repr(result)
    assert result.forecast.loc["Öl", "Öl"] == pytest.approx(2 * np.mean(RETURNS["Öl"][1:] ** 2))


def test_a_fit_that_did_not_converge_says_so(caplog):
    class Stalled(Constant):
        def fit(self, residuals, start=None):
            return vb.Fit({"variance": 1.0}, status="not-converged", message="out of steps")

    result = fit(Stalled)
    assert not result.converged and "NOT CONVERGED" in str(result) and "out of steps" in caplog.text


def test_a_model_that_looks_ahead_is_refused():
    class Peeking(Constant):
        def filter(self, fit, residuals):
            matrices = super().filter(fit, residuals)
            matrices[:-1] += np.einsum("ti,tj->tij", residuals, residuals)
            return matrices

    with pytest.raises(vb.PluginError, match="looks ahead"):
        fit(Peeking).summary()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("dc", {}, "Did you mean 'dcc'"),
        ("dcc", {"margin": "gjr"}, "Did you mean 'margins'"),
        ("dcc:margins=gjr", {"margins": "garch"}, "both"),
        (["dcc", "ccc"], {}, "Give one name"),
        ("dcc", {"mean": "arima"}, "unknown mean"),
        ("dcc", {"mean": "var(4)", "lags": 4}, "from 5 to 795"),
        ("dcc", {"lags": 2.5}, "whole number"),
        ("dcc", {"bootstrap_draws": 5}, "19 or more"),
        ("dcc", {"bootstrap_draws": 99.5}, "whole number"),
        ("dcc", {"bootstrap_draws": 10_000, "returns": "absent.csv"}, "limit of 9,999"),
        ("dcc", {"bootstrap_seed": -1}, "no seed"),
        ("dcc", {"returns": RETURNS.assign(copy=RETURNS["Öl"])}, "copy duplicates Öl"),
        ("dcc", {"returns": RETURNS[:4]}, "too few"),
    ],
)
def test_mistakes_are_refused(model, options, message):
    with pytest.raises(vb.InputError, match=message):
        fit(model, **options)
