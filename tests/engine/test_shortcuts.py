"""`filter_tail`, `known_loglik` and `window_moments` save work, and change no number."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import volbench as vb
from tests.running import build, job, registry, run
from volbench import testing
from volbench.api.capabilities import SHORTCUTS, can
from volbench.engine.fitting import contract
from volbench.engine.fitting.refit import fit_sample, run_window
from volbench.engine.fitting.storable import plain_fit
from volbench.store.records import codec
from volbench_models.baselines.ewma import Ewma
from volbench_models.baselines.sample import Sample
from volbench_models.dcc.model import Dcc

WIDE = testing.simulate_returns(260, [f"S{i}" for i in range(26)]).to_numpy()
DATA = np.ascontiguousarray(WIDE[:, :3])
SAMPLES = [f"sample:shrinkage={shrinkage}" for shrinkage in (0, 0.3, "linear", "nonlinear")]
BEKK = "bekk:structure=scalar,likelihood=composite,asymmetric=true"
DCCS = [
    "dcc",
    "dcc:variant=corrected,shrinkage=auto",
    "dcc:variant=asymmetric,likelihood=composite,shrinkage=nonlinear",
    "dcc:structure=full",
]


def loglik(covariances, residuals):
    return sum(stats.multivariate_normal.logpdf(e, cov=h) for e, h in zip(residuals, covariances, strict=False))


@pytest.mark.parametrize("spec", [*SAMPLES, *DCCS, BEKK, "ccc", "ewma", "ewma:decay=0.55"])
def test_the_tail_is_the_end_of_the_filter(spec):
    model = build(spec)
    fit = model.fit(DATA[:200])
    for first in (1, 200, 260):
        np.testing.assert_allclose(model.filter_tail(fit, DATA, first), model.filter(fit, DATA)[first:], rtol=1e-10)


@pytest.mark.parametrize("spec", [*SAMPLES, "ccc", "ewma:decay=0.9", "ewma:decay=0.99", "dcc"])
def test_a_refit_has_the_windows_log_likelihood(spec):
    one = job(WIDE, spec, window=150, mean="zero")
    refit = run_window(one, one.windows()[0]).refit
    assert refit.loglik == pytest.approx(loglik(one.model.filter(refit.fit, WIDE[:150]), WIDE[:150]), abs=1e-6)


@pytest.mark.parametrize("spec", ["sample", "dcc"])
def test_a_carried_refit_has_the_log_likelihood_of_its_own_window(spec):
    rows = DATA.copy()
    rows[80:165, 2] = 0
    result = run(rows, spec, window=80, refit_every=80, mean="zero")
    carried, window = result.refits[1], rows[80:160]
    assert carried.status == "carried"
    assert carried.loglik == pytest.approx(loglik(result.run.model.filter(carried.fit, window), window))


@pytest.mark.parametrize("spec", ["dcc:likelihood=composite", BEKK])
def test_a_wide_composite_backtest_does_not_pay_for_the_full_likelihood(spec, monkeypatch):
    passes, blocks = [], contract.covariance_blocks
    monkeypatch.setattr(contract, "covariance_blocks", lambda *given: passes.append(1) or blocks(*given))
    normal = run(WIDE, spec, window=200)
    assert len(passes) == 1  # The first fit's probe.
    assert np.isnan([refit.loglik for refit in normal.refits]).all()
    student = run(WIDE, f"{spec},shocks=t", window=200)
    assert np.isfinite([refit.loglik for refit in student.refits]).all()
    assert np.array_equal(student.forecasts.covariances, normal.forecasts.covariances)
    assert np.isfinite(run(WIDE[:, :25], spec, window=240).refits[0].loglik)
    assert np.isfinite(fit_sample(job(WIDE, spec, scheme="in-sample")).loglik)


@pytest.mark.parametrize("spec", ["ccc", "dcc:likelihood=composite"])
def test_a_target_needs_half_as_many_rows_again_as_assets(spec):
    model = build(spec, map(str, range(585)))
    model.check(878)
    with pytest.raises(vb.InputError, match="Fit on 878 or more"):
        model.check(877)


@pytest.mark.parametrize("spec", [*SAMPLES, *DCCS, "ewma", "historical:days=100", "iewma", "cm-iewma"])
def test_window_moments_come_back_bit_for_bit(spec):
    model = build(spec)
    fit, _ = codec.decode(codec.encode(plain_fit(model.fit(DATA.copy()), spec), vb.Fit({})))
    (key,) = model.window_moments(fit, DATA)
    bare = replace(fit, state={name: value for name, value in fit.state.items() if name != key})
    assert model.window_moments(bare, np.asfortranarray(DATA))[key].tobytes() == fit.state[key].tobytes()


class Doubled:
    def filter(self, fit, residuals):
        return 2 * super().filter(fit, residuals)


class MixedIn(Doubled, Ewma):
    pass


class DoubledBlocks(Ewma):
    def filter_blocks(self, fit, residuals):
        return (2 * block for block in super().filter_blocks(fit, residuals))


class DoubledFit(Sample):
    def fit(self, residuals, start=None):
        return super().fit(np.sqrt(2) * residuals)


class Uncorrelated(Dcc):
    def correlations(self, fit, z):
        return super().correlations(fit, z) * np.eye(3)


@pytest.mark.parametrize(
    ("changed", "base", "factor"),
    [(MixedIn, Ewma, 2), (DoubledBlocks, Ewma, 2), (DoubledFit, Sample, 2), (Uncorrelated, Dcc, np.eye(3))],
)
def test_a_subclass_that_changes_the_numbers_inherits_no_shortcut(changed, base, factor):
    got, plain = (run(DATA, model(), window=220, mean="zero") for model in (changed, base))
    np.testing.assert_allclose(got.forecasts.covariances, factor * plain.forecasts.covariances, rtol=1e-10)
    covariances = factor * plain.run.model.filter(plain.refits[0].fit, DATA[:220])
    assert got.refits[0].loglik == pytest.approx(loglik(covariances, DATA[:220]))
    assert not any(can(changed(), name) for name in SHORTCUTS)


def test_a_subclass_has_the_shortcuts_that_it_repeats():
    class Slow(Ewma):
        decay: float = 0.99
        filter_tail = Ewma.filter_tail

    assert {name for name in SHORTCUTS if can(Slow(), name)} == {"filter_tail"}
    assert can(Slow(), "filter_blocks") and can(Slow(), "stepper") and not can(Slow(), "shock_law")


def test_a_member_of_a_combination_is_filtered_by_its_own_filter():
    both = registry().build(vb.Model, "combine", {"members": [MixedIn, "ewma"]})
    got, plain = (run(DATA, model, window=220).forecasts.covariances for model in (both, Ewma()))
    np.testing.assert_allclose(got, 1.5 * plain, rtol=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h, e: h * 1.000001, "filter_tail and filter disagree on entry 200"),
        (lambda h, e: h * (1 + e[-1, 0] ** 2), "looks ahead"),
        (lambda h, e: h[1:], r"filter_tail returned the shape \(19, 3, 3\)"),
        (lambda h, e: -h, "the covariance for 2001-10-08 is not positive definite"),
        (lambda h, e: h * np.nan, "the covariance for 2001-10-08 is not finite"),
    ],
)
def test_a_wrong_tail_is_refused(change, message):
    class Wrong(Ewma):
        def filter_tail(self, fit, residuals, first):
            return change(super().filter_tail(fit, residuals, first), residuals)

    with pytest.raises(vb.PluginError, match=message):
        run(DATA, Wrong(), window=200)


@pytest.mark.parametrize(
    ("method", "wrong"),
    [
        ("filter_tail", lambda self, fit, e, first: Sample.filter_tail(self, fit, e, first) * (1 + (first == 1))),
        ("known_loglik", lambda self, fit, e: Sample.known_loglik(self, fit, e) + 0.01),
        ("window_moments", lambda self, fit, e: {"covariance": fit.state["covariance"]}),
        ("window_moments", lambda self, fit, e: Sample.window_moments(self, fit, e * (1 + 1e-15))),
    ],
)
def test_the_contract_checks_catch_a_wrong_shortcut(method, wrong):
    model = type("Wrong", (Sample,), {method: wrong, "__module__": __name__})
    failed = [found for found in testing.run_checks(model, testing.simulate_returns(100)) if found.result == "failed"]
    assert failed[0].check == "shortcuts" and method in failed[0].note


@pytest.mark.parametrize("model", ["ccc", "dcc", "dcc:variant=asymmetric", "ch-dcc"])
def test_a_margins_parameters_are_not_taken_for_those_of_the_correlations(model):
    class Smooth(vb.Margin):
        name = "smooth"

        def fit(self, series, start=None):
            return vb.Fit(dict.fromkeys("abgcR", 0.9), state={"first": float(np.mean(series**2))})

        def filter(self, fit, series):
            variances = [fit.state["first"]]
            for e in series:
                variances.append(fit.params["g"] * variances[-1] + 0.1 * e * e)
            return np.array(variances)

    built = registry().build(vb.Model, model, {"margins": Smooth}).for_assets("ABC")
    fit = built.fit(DATA[:250])
    np.testing.assert_allclose(built.filter_tail(fit, DATA, 250), built.filter(fit, DATA)[250:], rtol=1e-9)
