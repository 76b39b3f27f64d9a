from typing import ClassVar

import numpy as np
import pytest
from scipy import stats

import volbench as vb
from tests import simulate
from tests.running import job, run
from volbench.engine.fitting.look_ahead import uses_later_days
from volbench.engine.fitting.refit import PreviousNeeded, extend_window, fit_sample, run_window

DATA = simulate.dcc(160)[0]


class Constant(vb.Model):
    name = "constant"

    def fit(self, residuals, start=None):
        return vb.Fit({"cov": residuals.T @ residuals / len(residuals)})

    def filter(self, fit, residuals):
        return np.repeat(fit.params["cov"][None], len(residuals) + 1, axis=0)


def with_filter(change):
    class Changed(Constant):
        def filter(self, fit, residuals):
            return change(super().filter(fit, residuals), residuals)

    return Changed()


def set_entry(place, value):
    def change(covariances, residuals):
        covariances[place] = value
        return covariances

    return change


def test_the_host_supplies_likelihood_counts_and_names():
    refit = run(DATA, Constant(), window=100).refits[0]
    expected = stats.multivariate_normal(DATA[:100].mean(axis=0), np.cov(DATA[:100].T, ddof=0)).logpdf(DATA[:100]).sum()
    assert refit.loglik == pytest.approx(expected)
    whole = fit_sample(job(DATA[:100], Constant(), scheme="in-sample"))
    assert (whole.aic, whole.bic) == pytest.approx((18 - 2 * expected, 9 * np.log(100) - 2 * expected))
    assert refit.parameters[1].name == "cov[A,B]"


@pytest.mark.parametrize("refit_every", [1, 20])
@pytest.mark.parametrize(
    "peek",
    [
        lambda h, e: h * (1 + np.r_[e[:, 0] ** 2, 1])[:, None, None],
        lambda h, e: h * (2 + np.r_[np.sign(e[:, 1]), 0])[:, None, None],
        lambda h, e: h * (1 + 1e-4 * np.r_[e[1:, 2] ** 2, 1, 1])[:, None, None],
        lambda h, e: h * e.var(),
        lambda h, e: h * (1 + 1 / len(e)),
    ],
)
def test_a_model_that_looks_ahead_is_refused(peek, refit_every):
    with pytest.raises(vb.PluginError, match="constant looks ahead: its forecasts after 2001-05-18"):
        run(DATA, with_filter(peek), window=100, refit_every=refit_every)


def on_rare_days(rare, days_ahead=0):
    """Raises the forecast for each day whose own residuals, or later ones, are `rare`."""

    def peek(h, e):
        found = np.flatnonzero(rare(e / np.sqrt(h[0].diagonal()))[days_ahead:])
        h[found] *= 9
        return h

    return with_filter(peek)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("assets", "asset"), [(1, 0), (3, 0), (3, 1), (3, 2), (30, 17)])
@pytest.mark.parametrize(("low", "high"), [(5.5, np.inf), (5.5, 10), (25, np.inf)])
def test_a_peek_on_rare_days_in_one_asset_is_refused(assets, asset, sign, low, high):
    model = on_rare_days(lambda z: (sign * z[:, asset] > low) & (sign * z[:, asset] < high))
    with pytest.raises(vb.PluginError, match="looks ahead"):
        run(np.random.default_rng(0).standard_normal((120, assets)), model, window=100)


@pytest.mark.parametrize(
    "model",
    [
        on_rare_days(lambda z: (z[:, 1] < -8) & (z[:, 0] > -3)),
        on_rare_days(lambda z: (z < -6).all(axis=1)),
        on_rare_days(lambda z: z[:, 2] > 6, days_ahead=5),
    ],
)
def test_a_peek_at_a_rare_pattern_or_further_ahead_is_refused(model):
    with pytest.raises(vb.PluginError, match="looks ahead"):
        run(DATA, model, window=100)


def test_a_filter_that_a_huge_move_breaks_is_not_taken_for_a_peek():
    def fragile(h, e):
        assert np.abs(e).max() < 20 * DATA.std()
        return h

    assert len(run(DATA, with_filter(fragile), window=100).refits) == 3


@pytest.mark.parametrize("rare", [lambda ratio: ratio > 100, lambda ratio: ratio < 0.3])
def test_answers_that_follow_only_a_rare_later_forecast_are_found(rare):
    def answer(covariances):
        return np.r_[rare(covariances[1:, 0, 0] / covariances[:-1, 0, 0]), 0.0]

    assert uses_later_days(answer, np.tile(np.eye(3), (8, 1, 1)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h, e: h[:-1], r"shape \(119, 3, 3\) for 119 rows of 3 assets. Return \(120, 3, 3\)"),
        (lambda h, e: h[:, 0], "filter returned the shape"),
        (lambda h, e: None, "filter returned the shape"),
        (set_entry((105, 0, 0), np.nan), "constant: the covariance for 2001-05-28 is not finite"),
        (set_entry((105, 0, 0), -1), "2001-05-28 is not positive definite"),
        (set_entry((105, 0, 1), 0), "2001-05-28 is not symmetric"),
        (lambda h, e: 1 / 0, r"constant: filter raised ZeroDivisionError.*test_contract.py, line"),
    ],
)
def test_a_bad_forecast_names_the_model_and_the_date(change, message):
    with pytest.raises(vb.PluginError, match=message):
        run(DATA, with_filter(change), window=100)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"cov": 1}, "fit returned dict"),
        (vb.Fit({"cov": object()}), r"Fit.params\['cov'\] is a object, which the store cannot keep"),
        (vb.Fit({"cov": "big"}), "Put it in Fit.state"),
        (vb.Fit({"cov": np.nan}), "the first fit, to 2001-05-18, raised FloatingPointError"),
        (vb.Fit({}, status="fine"), "the status 'fine'"),
    ],
)
def test_a_bad_fit(answer, message):
    class Bad(Constant):
        def fit(self, residuals, start=None):
            return answer

    with pytest.raises(vb.PluginError, match=message):
        run(DATA, Bad(), window=100)


class Flaky(Constant):
    chain_length: ClassVar = 2

    def fit(self, residuals, start=None):
        if np.array_equal(residuals[0], DATA[40]):
            raise RuntimeError("no luck")
        vb.note("warm" if start else "cold")
        return super().fit(residuals)


def test_a_failed_refit_carries_the_previous_parameters():
    result = run(DATA, Flaky(), window=100, mean="zero")
    assert [refit.status for refit in result.refits] == ["converged", "converged", "carried"]
    assert [refit.message[:36] for refit in result.refits] == ["cold", "warm", "the fit raised RuntimeError: no luck"]
    assert np.array_equal(result.forecasts.covariances[59], result.forecasts.covariances[20])
    with pytest.raises(PreviousNeeded):
        run_window(result.run, result.run.windows()[2])


def test_a_plugin_that_edits_its_input_harms_nothing():
    class Careless(Constant):
        def fit(self, residuals, start=None):
            fit = super().fit(residuals)
            residuals[:] = 0
            return fit

    assert (
        run(DATA, Careless(), window=100, mean="zero").refits[2].loglik
        == run(DATA, Constant(), window=100, mean="zero").refits[2].loglik
    )


def test_an_extended_window_equals_a_fresh_one():
    short, long = job(DATA[:107], "dcc", window=100), job(DATA, "dcc", window=100)
    extended = extend_window(long, long.windows()[0], run_window(short, short.windows()[0]).refit)
    assert np.array_equal(extended.forecasts.covariances, run_window(long, long.windows()[0]).forecasts.covariances)


def test_scores_become_robust_standard_errors():
    class Variances(vb.Model):
        name = "variances"

        def fit(self, residuals, start=None):
            return vb.Fit({"v": np.mean(residuals**2, axis=0)})

        def filter(self, fit, residuals):
            return np.tile(np.diag(fit.params["v"]), (len(residuals) + 1, 1, 1))

        def scores(self, fit, residuals):
            return (residuals**2 / fit.params["v"] - 1) / (2 * fit.params["v"])

    refit = run(DATA / 1000, Variances(), scheme="in-sample", mean="zero", standard_errors=True).refits[0]
    expected = np.std((DATA / 1000) ** 2, axis=0) / np.sqrt(len(DATA))
    np.testing.assert_allclose([p.std_error for p in refit.parameters], expected, rtol=1e-5)


@pytest.mark.parametrize("spec", ["ewma", "ccc", "dcc", "bekk:structure=scalar", "ch-dcc"])
@pytest.mark.parametrize(
    ("stretch", "reason"), [(0, "C is constant"), (0.01, "C is constant"), (None, "C duplicates B")]
)
def test_a_degenerate_later_window_is_carried(spec, stretch, reason):
    rows = simulate.dcc(500)[0]
    rows[200:305, 2] = rows[200:305, 1] if stretch is None else stretch
    result = run(rows, spec, window=100, refit_every=100)
    assert [refit.status == "carried" for refit in result.refits] == [False, False, True, False]
    assert result.refits[2].message.startswith(f"in this window {reason}")
    assert result.forecasts.covariances[:, 2, 2].min() > 1e-9
