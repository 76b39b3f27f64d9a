import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from experiments import joint_coverage
from tests import running, simulate
from volbench import numerics, testing
from volbench.host import Identities
from volbench_models.dcc.joint import TwoStageLikelihood

VALUES = simulate.dcc(700, 3, margin=(0.05, 0.05, 0.08, 0.86), nu=6)[0]
DATA = pd.DataFrame(VALUES, pd.bdate_range("2010-01-01", periods=700), list("XYZ"))


def fit(model, data=DATA, **options):
    return vb.fit(data, model, kind="returns", mean="zero", **options)


@pytest.mark.parametrize(
    "spec",
    [
        "ccc:margins=aparch,shocks=t",
        "dcc:margins=gjr",
        "dcc:variant=asymmetric,margins=egarch,shocks=t",
        "dcc:variant=corrected,shocks=t",
        "dcc:shocks=skew-t",
        "ccc:shocks=mixed-t",
    ],
)
def test_the_gradient_is_that_of_the_loss(spec):
    start = fit(spec)
    model = running.build(f"{spec},estimation=joint").for_assets(list(DATA))
    second = np.clip(start.fit.state["x"], 0.03, 0.9)
    likelihood = TwoStageLikelihood(model, start.fit, VALUES, None, second)
    (x,) = likelihood.starts()
    x = np.clip(x, likelihood.lower + 1e-3, likelihood.upper - 1e-3)
    expected = numerics.jacobian(lambda at: np.array([likelihood.objective(at)[0]]), x, 1e-6)[0]
    np.testing.assert_allclose(likelihood.objective(x)[1], expected, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize(("spec", "law"), [("bekk:structure=scalar", "skew-t"), ("dcc", "ged"), ("ccc", "mixed-t")])
def test_other_laws_are_fitted_jointly_too(spec, law):
    two_step, joint = fit(spec, shocks=law), fit(spec, shocks=law, estimation="joint")
    assert joint.status != "not-converged" and joint.loglik > two_step.loglik + 0.01
    assert list(joint.params.index) == list(two_step.params.index)
    assert joint.parameters["std_error"].iloc[-1] == pytest.approx(two_step.parameters["std_error"].iloc[-1], rel=0.4)


@pytest.mark.parametrize(("law", "key"), [("skew-t", "garch, skew t of Fernandez and Steel"), ("ged", "garch, ged")])
def test_each_oil_series_reaches_the_likelihood_of_rugarch(reference, reference_dir, law, key):
    returns = running.read(reference_dir, "oil3_returns")
    for asset, theirs in reference["oil3_laws"]["rugarch"][key].items():
        assert fit("ccc", returns[[asset]], shocks=law, estimation="joint").loglik == pytest.approx(theirs, abs=0.5)


@pytest.mark.parametrize("spec", ["ccc", "dcc:margins=egarch", "bekk:structure=diagonal"])
def test_the_law_uses_the_joint_nu_and_the_likelihood_is_students(spec):
    two_step, joint = fit(spec, shocks="t"), fit(spec, shocks="t", estimation="joint")
    nu, covariances = joint.params["nu"], joint.covariances().to_numpy().reshape(-1, 3, 3)
    laws = (stats.multivariate_t(shape=h * (nu - 2) / nu, df=nu) for h in covariances)
    assert joint.loglik == pytest.approx(sum(law.logpdf(e) for law, e in zip(laws, VALUES, strict=True)))
    assert joint.loglik > two_step.loglik + 0.01
    assert nu == joint.fit.state["nu"] != two_step.params["nu"] and joint.parameters.loc["nu", "std_error"] > 0
    assert joint.n_params + joint.n_moments == two_step.n_params + two_step.n_moments


@pytest.mark.parametrize("spec", ["dcc:margins=aparch", "dcc:variant=asymmetric", "bekk:structure=scalar"])
@pytest.mark.parametrize("shocks", ["normal", "t"])
def test_it_is_never_below_its_start_even_on_noise(spec, shocks):
    for seed in range(2):
        noise = np.random.default_rng(seed).standard_t(4, (120, 2))
        two_step, joint = (fit(spec, noise, shocks=shocks, estimation=how).loglik for how in ("two-step", "joint"))
        assert joint >= two_step - 1e-6


def test_intervals_cover_known_parameters():
    found = pd.concat(joint_coverage.fits("ccc-t", 15))
    assert 0.88 <= found["covered"].mean() <= 0.99
    assert found["error"].groupby(level=0).median().abs().max() < 0.2


def test_stale_prices_do_not_drive_nu_to_its_bound():
    stale = VALUES[:, :1] * (np.random.default_rng(0).random((700, 1)) < 0.5)
    result = fit("ccc:shocks=t,estimation=joint", stale)
    assert result.params["nu"] == pytest.approx(3) and "Student's law does not fit" in result.message


def test_only_a_joint_fit_depends_on_the_shocks():
    identities = Identities(running.registry())
    for model in ("ccc", "dcc", "bekk"):
        for how, shared in (("two-step", True), ("joint", False)):
            normal, t = (running.build(f"{model}:estimation={how},shocks={law}") for law in ("normal", "t"))
            assert (identities.of_fit(normal) == identities.of_fit(t)) is shared


def test_a_backtest_keeps_the_joint_nu_and_the_contract():
    spec = "dcc:estimation=joint,shocks=t"
    first = running.run(DATA, spec, window=600, refit_every=50, mean="zero").refits[0]
    assert first.nu == pytest.approx(fit(spec, DATA[:600]).params["nu"])
    testing.check_model(running.build("ccc:estimation=joint,shocks=t"))


def test_its_likelihood_ratio_compares_student_likelihoods():
    wide, nested = (fit(m, shocks="t", estimation="joint", bootstrap_draws=0) for m in ("dcc", "ccc"))
    assert wide.tests["statistic"].iloc[-1] == pytest.approx(2 * (wide.loglik - nested.loglik))


class Flat(vb.Margin):
    name = "flat"

    def fit(self, series, start=None):
        raise AssertionError("refused before any fit")

    def filter(self, fit, series):
        return np.ones(len(series) + 1)


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("qfdcc:estimation=joint", {}, "supported by: bekk, ccc, dcc, gas\\."),
        ("structural-bekk:estimation=joint", {}, "supported by: bekk, ccc, dcc, gas\\."),
        ("bekk:margins=egarch", {}, "supported by: ccc, ch-dcc, copula, dcc, har-drd, qfdcc"),
        ("dcc:estimation=joint,shocks=empirical", {}, "law with a density"),
        ("dcc:estimation=joint,likelihood=composite", {}, "full likelihood"),
        ("dcc:estimation=joint,shrinkage=auto", {}, "plain target"),
        ("ccc:estimation=joint", {"margins": Flat}, "coordinates and at"),
        ("adcc", {}, "Did you mean 'dcc:variant=asymmetric'"),
        ("cDCC", {}, "Did you mean 'dcc:variant=corrected'"),
        ("gjr-dcc", {}, "Did you mean 'dcc:margins=gjr'"),
        ("RiskMetrics", {}, "Did you mean 'ewma'"),
    ],
)
def test_refusals_point_the_way(spec, options, message):
    with pytest.raises(vb.InputError, match=message):
        fit(spec, **options)
