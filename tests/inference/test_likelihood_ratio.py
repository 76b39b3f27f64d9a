"""The bootstrap behind likelihood ratios, and a small version of `experiments/fit_tests.py`."""

import numpy as np
import pytest
from scipy import stats

import volbench as vb
from experiments import fit_tests
from tests import simulate
from tests.running import frame
from volbench import numerics
from volbench.inference.hypotheses.likelihood_ratio import bootstrap_p_value
from volbench.inference.hypotheses.resampling import Resampler


class Common(vb.Model):
    """A stranger's model: one constant variance for all assets."""

    name = "common"

    def fit(self, residuals, start=None):
        return vb.Fit({"variance": np.mean(residuals**2)})

    def filter(self, fit, residuals):
        return np.tile(fit.params["variance"] * np.eye(residuals.shape[1]), (len(residuals) + 1, 1, 1))


class Separate(Common):
    """One for each."""

    name = "separate"

    def fit(self, residuals, start=None):
        return vb.Fit({"variance": np.mean(residuals**2, axis=0)})

    def restrictions(self):
        return [vb.Restriction(Common(), "its own note")]


def ratio(rows, model, **options):
    return vb.fit(frame(rows), model, kind="returns", **options).tests.filter(like="likelihood ratio", axis=0).iloc[-1]


def test_a_strangers_model_gets_a_valid_test_where_the_chi_square_law_fails():
    samples = np.random.default_rng(0).standard_t(5, (100, 300, 3))
    rows = [ratio(sample, Separate, bootstrap_draws=39, lags=1) for sample in samples]
    assert np.mean([row["p_value"] <= 0.05 for row in rows]) <= 0.1
    assert np.mean([stats.chi2.sf(row["statistic"], 2) <= 0.05 for row in rows]) > 0.25
    row = ratio(samples[0] * [1, 1, 2], Separate)
    assert row["p_value"] <= 0.01 and row["note"].endswith("its own note")


def test_dcc_against_ccc_holds_its_size_and_has_power():
    p_values = fit_tests.warp_speed("dcc", "ccc", fit_tests.CCC(5, 150))["bootstrap"]
    assert np.mean(np.array(p_values) <= 0.05) <= 0.1
    row = ratio(simulate.dcc(1000)[0], "dcc")
    assert row["p_value"] == 0.001 and "far beyond all of 19" in row["note"]


def test_the_seed_alone_decides_the_draws():
    rows = np.random.default_rng(1).standard_normal((300, 3)) * [1, 1, 1.1]
    first, again, reordered, other = (
        ratio(data, Separate, bootstrap_seed=seed)["p_value"]
        for data, seed in ((rows, 0), (rows, 0), (rows[:, ::-1] / 100, 0), (rows, 1))
    )
    assert first == again == reordered != other


def test_a_slow_model_gets_no_p_value_until_it_is_asked_for():
    class Slow(Separate):
        def fit(self, residuals, start=None):
            return vb.Fit(super().fit(residuals).params, iterations=1000)

    rows = np.random.default_rng(0).standard_normal((300, 3))
    for row in (ratio(rows, Slow), ratio(rows, Separate, bootstrap_draws=0)):
        assert row["statistic"] > 0 and np.isnan(row["p_value"]) and "--bootstrap-draws" in row["note"]
    assert ratio(rows, Slow, bootstrap_draws=199).equals(ratio(rows, Separate))


def test_fits_that_fail_on_the_draws_leave_a_blank_and_say_so():
    rows = np.random.default_rng(0).standard_normal((300, 3))

    class Fragile(Separate):
        def fit(self, residuals, start=None):
            if not np.allclose(residuals, rows - rows.mean(axis=0)):
                raise RuntimeError("no luck")
            return super().fit(residuals)

    row = ratio(rows, Fragile)
    assert np.isnan(row["p_value"]) and "4 of 4 bootstrap samples could not" in row["note"]
    assert bootstrap_p_value(3, 2, [np.nan, *[1.0] * 39], 40) == (
        1 / 40,
        "from 39 bootstrap samples, without 1 that failed",
    )


@pytest.mark.parametrize("law", [stats.chi2(12), stats.lognorm(1), stats.gamma(0.1, scale=10), stats.pareto(2)])
def test_stopping_early_keeps_the_size(law):
    draws = law.rvs((1500, 200), random_state=0)
    p_values = np.array([bootstrap_p_value(row[0], 2, row[1:], 199)[0] for row in draws])
    assert 0.035 < np.mean(p_values <= 0.05) < 0.07 and np.mean(p_values <= 0.01) < 0.02


def test_a_simulated_p_value_counts_ties_and_reads_no_more_than_it_needs():
    draws = iter([0, 1, 0, 2, 9])
    assert numerics.simulated_p_value(1, draws, enough=2) == (2 / 4, 4) and next(draws) == 9
    assert numerics.simulated_p_value(1, [0, np.nan, 0]) == (2 / 4, 3)


def test_a_path_is_that_of_the_recursion_run_day_by_day():
    estimate = fit_tests.estimate(fit_tests.bekk(2, 500, spillover=0.2)(5, 1)[0], "bekk:structure=diagonal")
    order = np.argsort(stats.kurtosis(estimate.residuals))
    shocks, params = np.random.default_rng(0).standard_t(6, (500, 2)), estimate.fit.params
    h, rows = estimate.residuals.T @ estimate.residuals / 500, np.empty((500, 2))
    for e, shock in zip(rows, shocks, strict=True):
        e[order] = np.linalg.cholesky(h[np.ix_(order, order)]) @ shock[order]
        h = params["C"] @ params["C"].T + np.outer(*[params["A"] * e] * 2) + np.outer(*[params["B"]] * 2) * h
    np.testing.assert_allclose(Resampler(estimate).path(shocks), rows, rtol=0.005, atol=0.005)
