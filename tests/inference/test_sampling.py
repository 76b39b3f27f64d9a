"""`FitResult.simulate` and `with_params`."""

import logging
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from volbench.api.periods import later_dates
from volbench.inference.sampling import Sampler

DATA = vb.testing.simulate_returns(days=400)


@cache
def fitted(model, mean="constant"):
    return vb.fit(DATA, model, mean=mean, kind="returns")


class Smoothed(vb.Model):
    """Has only a filter, and counts its passes."""

    name = "smoothed"
    a: float = 0.1
    b: float = 0.8

    def fit(self, residuals, start=None):
        params = {"a": self.a, "b": self.b, "cov": np.cov(residuals.T), "unused": 0.5}
        return vb.Fit(params, state={"nu": 9.0}, status="boundary", message="a is at its bound", iterations=7)

    def filter(self, fit, residuals):
        from scipy.signal import lfilter

        PASSES.append(len(residuals))
        a, b, cov = (fit.params[key] for key in ("a", "b", "cov"))
        news = a * (residuals[:, :, None] * residuals[:, None, :] - cov)
        return cov + lfilter([1], [1, -b], np.concatenate([0 * cov[None], news]), axis=0)

    def parameters(self, fit):
        return super().parameters(fit) | {"total": fit.params["a"] + fit.params["b"]}


PASSES = []


def whitened(result, sample):
    """By the filter, which knows nothing of how the sample was drawn."""
    later = result.filter(sample, kind="returns")
    covariances = later.covariances().to_numpy().reshape(len(sample), 3, 3)
    return np.linalg.solve(np.linalg.cholesky(covariances), later.residuals.to_numpy()[:, :, None])[:, :, 0]


@pytest.mark.parametrize(
    ("model", "mean"), [("dcc", "var(2)"), ("bekk:structure=scalar", "zero"), (Smoothed, "var(1)")]
)
def test_the_filter_finds_normal_shocks_in_a_sample(model, mean):
    result = fitted(model, mean)
    sample = result.simulate(3000, seed=3)
    assert list(sample) == list(DATA) and sample.index[0] == DATA.index[-1] + pd.offsets.BDay()
    shocks = whitened(result, sample)
    np.testing.assert_allclose(shocks.T @ shocks / 3000, np.eye(3), atol=0.08)
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(shocks[1:].T, sample[:-1].T)[:3, 3:]).max() < 0.07
    path = Sampler(result._estimate, 50, 0).path(1)
    filtered = result.filter(path.returns, kind="returns").covariances().to_numpy().reshape(50, 3, 3)
    np.testing.assert_allclose(path.covariances, filtered, rtol=1e-7)


@pytest.mark.parametrize("model", ["dcc:shocks=empirical", Smoothed])
def test_a_seed_gives_one_frame_and_a_burn_in_drops_its_start(model):
    result = fitted(model)
    pd.testing.assert_frame_equal(sample := result.simulate(30, seed=1), result.simulate(30, seed=1))
    assert not np.allclose(sample, result.simulate(30, seed=2))
    burnt = result.simulate(20, seed=1, burn_in=10)
    assert np.array_equal(burnt, sample[10:]) and burnt.index.equals(sample.index[:20])


def test_a_filter_is_run_a_few_dozen_times_however_long_the_sample():
    result = fitted(Smoothed)
    PASSES.clear()
    result.simulate(5000)
    assert len(PASSES) < 60


def test_a_path_that_settles_only_in_stretches_is_the_same_path(monkeypatch):
    whole = fitted(Smoothed).simulate(40)
    monkeypatch.setattr("volbench.inference.fixed_point._MOST_PASSES", 4)
    np.testing.assert_allclose(fitted(Smoothed).simulate(40), whole, rtol=0.01, atol=0.01)


@pytest.mark.parametrize(("model", "values"), [("ewma", {"decay": 0.7}), (Smoothed, {"a": 0.3, "b": 0.7})])
def test_a_model_that_collapses_says_so(model, values, monkeypatch):
    monkeypatch.setattr("volbench.inference.fixed_point._MOST_PASSES", 20)
    with pytest.raises(vb.PluginError, match="without a long-run level"):
        fitted(model).with_params(values).simulate(1000)


@pytest.mark.parametrize("frequency", ["B", "D", "W-THU", "ME", "QE", "5min"])
def test_the_dates_keep_the_pace_of_the_data(frequency):
    dates = pd.date_range("2020-01-01", periods=90, freq=frequency, unit="us")
    assert list(later_dates(dates[:60].to_numpy(), 30)) == list(dates[60:])


@pytest.mark.parametrize("options", [{"days": 0}, {"days": 2.5}, {"days": 10**9}, {"seed": -1}, {"burn_in": -1}])
def test_a_bad_length_or_seed_is_refused(options):
    with pytest.raises(vb.InputError, match=f"{next(iter(options))} = .*whole number"):
        fitted("dcc").simulate(**{"days": 10} | options)


def test_given_values_drive_the_recursion_and_nothing_stale_is_shown():
    result = fitted("bekk:structure=scalar")
    given = result.with_params({"a": 0.2}).with_params({"b": 0.5})
    c, e = given.fit.params["C"], given.residuals.to_numpy()[-1]
    expected = c @ c.T + 0.2 * np.outer(e, e) + 0.5 * given.covariances().to_numpy()[-3:]
    np.testing.assert_allclose(given.forecast, expected)
    assert given.loglik < result.loglik and result.params["a"] != 0.2 and result.status != "given"
    assert given.status == "given" and not given.converged and given.tests.empty
    assert given.parameters["std_error"].isna().all() and given.persistence.item() == pytest.approx(0.7)
    for text in (given.summary(), given.to_markdown()):
        assert "set, and not estimated: a, b" in text and "iterations" not in text and "CONVERGED" not in text


@pytest.mark.parametrize(
    "model",
    [
        "ewma",
        "ccc:margins=egarch",
        "dcc:structure=full",
        "dcc:variant=corrected,margins=aparch",
        "bekk:asymmetric=true",
        "ch-bekk:targeting=false",
        "ch-dcc:structure=full",
        "qfdcc:structure=between",
    ],
)
def test_each_name_sets_its_own_value_and_no_other(model):
    result = fitted(model)
    for name in result.params.index[:: -max(len(result.params) // 4, 1)]:
        value = result.params[name] - 1e-4
        if name in ("c[A]", "c[B]", "c[C]"):
            with pytest.raises(vb.InputError, match="follows from other parameters"):
                result.with_params({name: value})
            continue
        given = result.with_params({name: value})
        others = [other for other in result.params.index if other != name and not other.startswith("c[")]
        assert given.params[name] == value and given.params[others].equals(result.params[others])
        assert given.loglik != result.loglik


def test_a_symmetric_matrix_stays_so_and_a_triangular_one_too():
    matrix = fitted("ccc").with_params({"rho[B,A]": 0.2}).fit.params["R"]
    assert matrix[0, 1] == matrix[1, 0] == 0.2
    diagonal = fitted("bekk:structure=scalar").with_params(dict.fromkeys(["C[B,A]", "C[C,A]", "C[C,B]"], 0))
    assert diagonal.with_params({"C[B,A]": 0.1}).fit.params["C"][0, 1] == 0
    given = fitted(Smoothed).with_params({"cov[A,B]": 0.1, "a": 0.05})
    assert given.params["cov[B,A]"] == 0.1 and given.params["total"] == pytest.approx(0.85)


def test_qfdccs_constant_follows_its_other_values():
    assert fitted("qfdcc").with_params({"a[A]": 0.3, "b[A]": 0.9}).params["c[A]"] == pytest.approx(np.sqrt(0.1))


@pytest.mark.parametrize("model", ["dcc:shocks=t", "dcc:shocks=t,estimation=joint"])
def test_nu_sets_the_tails_of_a_sample(model):
    given = fitted(model).with_params({"nu": 5})
    assert given.params["nu"] == 5 and given.fit.state.get("nu", 5) == 5
    distances = np.square(whitened(given, given.simulate(2000))).sum(axis=1)
    assert stats.kstest(distances * 5 / 3 / 3, stats.f(3, 5).cdf).pvalue > 0.001


@pytest.mark.parametrize("model", ["bekk:structure=scalar,shocks=empirical", "structural-bekk:structure=scalar"])
def test_resampled_shocks_keep_their_variance_under_other_values(model):
    given = fitted(model).with_params({"a": 0.02, "b": 0.3})
    assert whitened(given, given.simulate(1000)).var() == pytest.approx(1, abs=0.15)
    assert "lambda" not in given.params


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("dcc", {"alpha": 0.1}, "unknown parameter 'alpha'"),
        ("dcc", {"a": np.nan}, "finite number"),
        ("dcc", [0.1], "by name"),
        ("dcc", {"omega[A]": -5}, "no valid model"),
        ("dcc:shocks=t", {"nu": 2}, "no valid model"),
        ("ccc", {"rho[B,A]": 1.5}, "not positive definite"),
        ("sample:shrinkage=linear", {"shrinkage": 0.5}, "do not depend on shrinkage"),
        ("structural-bekk:structure=scalar", {"rotation[A,A]": 0.5}, "do not depend on"),
        ("structural-bekk:structure=scalar", {"lambda": 1}, "cannot be set"),
        ('combine:members=["ewma","ccc"]', {"ewma: decay": 0.9}, "cannot be set"),
        (Smoothed, {"total": 0.9}, "follows from other parameters"),
        (Smoothed, {"unused": 0.1}, "do not depend on unused"),
        (Smoothed, {"cov[A,B]": 0.1, "cov[B,A]": 0.2}, "under another name"),
    ],
)
def test_values_that_cannot_be_the_truth_are_refused(model, values, message):
    with pytest.raises(vb.InputError, match=message):
        fitted(model).with_params(values)


def test_a_null_without_dynamics_is_taken_and_an_explosive_model_is_remarked(caplog):
    still = fitted("dcc").with_params({"a": 0, "b": 0}).correlations().to_numpy().reshape(-1, 3, 3)
    np.testing.assert_allclose(still[-1], still[5])
    with caplog.at_level(logging.WARNING):
        fitted("bekk:structure=scalar").with_params({"a": 0.2, "b": 0.9})
    assert "not stationary" in caplog.text
