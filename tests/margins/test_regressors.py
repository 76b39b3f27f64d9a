import numpy as np
import pytest

import volbench as vb
from tests import running
from volbench import numerics
from volbench.api.inputs import InputTable
from volbench.api.notes import collect_notes
from volbench.engine.fitting.refit import fit_sample
from volbench.engine.history import History
from volbench_margins.garch_x import GjrX

DAYS, RANDOM = 4000, np.random.default_rng(0)
LEVEL, HOLIDAY = RANDOM.uniform(1, 3, size=(DAYS, 1)), (RANDOM.random((DAYS + 9, 1)) < 0.3).astype(float)
INPUTS = {"level": InputTable("series", LEVEL, ("x",)), "holiday": InputTable("series", HOLIDAY, ("x",), "ahead")}
BOTH = 'regressors=["level","holiday"]'
TRUTHS = {
    "garch": {"omega": 0.1, "alpha": 0.1, "beta": 0.5, "delta_level": 0.4, "delta_holiday": -0.3},
    "gjr": {"omega": -0.1, "alpha": 0.05, "gamma": 0.15, "beta": 0.5, "delta_level": 0.5, "delta_holiday": 0.6},
    "egarch": {"omega": -0.3, "alpha": -0.1, "gamma": 0.2, "beta": 0.7, "delta_level": 0.3, "delta_holiday": -0.5},
}


def naive(name, p, shocks, h, *, standardised=False):
    """The residuals and their variances."""
    residuals, variances = [], [h]
    for t, shock in enumerate(shocks):
        e = shock * h**0.5 if standardised else shock
        omega, z = p["omega"] + p["delta_level"] * LEVEL[t, 0] + p["delta_holiday"] * HOLIDAY[t + 1, 0], e / h**0.5
        if name == "egarch":
            h = np.exp(omega + p["alpha"] * z + p["gamma"] * (abs(z) - np.sqrt(2 / np.pi)) + p["beta"] * np.log(h))
        else:
            h = omega + (p["alpha"] + p.get("gamma", 0) * (e < 0)) * e**2 + p["beta"] * h
        residuals.append(e)
        variances.append(h)
    return np.array(residuals), np.array(variances)


SHOCKS = RANDOM.normal(size=DAYS)
SERIES = {name: naive(name, truth, SHOCKS, 2.0, standardised=True)[0] for name, truth in TRUTHS.items()}


def bound(spec, stop=DAYS, inputs=INPUTS, first=0):
    history = History.from_frame(running.frame(SHOCKS[:, None])).with_inputs(inputs)
    return history.bound(vb.part(spec, vb.Margin), first, stop)


def estimate(data, margins, inputs=INPUTS, **options):
    model = running.build("ccc", margins=margins, **options)
    return fit_sample(running.job(data, model, inputs=inputs, scheme="in-sample", mean="zero", standard_errors=True))


def one(values):
    return {"x": InputTable("series", np.reshape(values, (-1, 1)), ("x",))}


@pytest.mark.parametrize("name", TRUTHS)
@pytest.mark.parametrize("estimation", ["two-step", "joint"])
def test_it_recovers_effects_of_either_sign_within_their_errors(name, estimation):
    found = estimate(SERIES[name][:, None], f"{name}:{BOTH}", estimation=estimation)
    assert [row.name for row in found.parameters()] == [f"{key}[A]" for key in TRUTHS[name]]
    for row, truth in zip(found.parameters(), TRUTHS[name].values(), strict=True):
        assert abs(row.value - truth) < 3 * row.std_error < 0.6


@pytest.mark.parametrize("name", TRUTHS)
def test_the_filter_and_the_stepper_follow_the_equation(name):
    margin, series = bound(f"{name}:{BOTH}", 600), SERIES[name][:600]
    fit = margin.fit(series)
    np.testing.assert_allclose(margin.filter(fit, series), naive(name, fit.params, series, np.mean(series**2))[1])
    stepper, paths, days = margin.stepper(fit, series), [margin.filter(fit, series)[-1:]], []
    approximate = stepper.approximate(5)
    for shocks in np.random.default_rng(1).normal(size=(4, 50_000)):
        days.append(np.sqrt(paths[-1]) * shocks)
        paths.append(stepper.advance(days[-1]))
    np.testing.assert_allclose(approximate, [day.mean() for day in paths], rtol=0.01)
    assert paths[-1][0] == pytest.approx(margin.filter(fit, np.r_[series, np.array(days)[:, 0]])[-1])


@pytest.mark.parametrize(
    ("margin", "x"),
    [
        (GjrX(regressors="x"), [0.1, 0.03, 0.2, 0.8, 0.05, 0.1]),
        (vb.part("egarch", vb.Margin), [0, -0.1, 0.2, 0.8, 0.1, -0.1]),
    ],
)
def test_the_gradient_is_the_slope_of_the_loss(margin, x):
    rows = np.vstack([margin.prepared(SHOCKS[:200]), LEVEL[:200].T, HOLIDAY[:200].T])
    slopes = numerics.jacobian(lambda at: np.array([margin.loss(rows, at)[0]]), np.array(x), 1e-6)[0]
    np.testing.assert_allclose(margin.loss(rows, np.array(x))[1], slopes, rtol=1e-5)


@pytest.mark.parametrize("name", TRUTHS)
def test_neither_the_unit_nor_the_origin_nor_the_sign_of_a_regressor_matters(name):
    series, found = SERIES[name][:800], []
    for inputs, unit in ((one(LEVEL), 1), (one(7 - 1000 * LEVEL), 0.01)):
        margin = bound(f"{name}:regressors=x", inputs=inputs)
        found.append(margin.filter(margin.fit(unit * series), unit * series) / unit**2)
    np.testing.assert_allclose(*found, rtol=0.005)


@pytest.mark.parametrize("name", TRUTHS)
def test_the_variance_stays_positive_when_a_regressor_leaves_its_range(name):
    margin = bound(f"{name}:regressors=x", inputs=one(np.r_[LEVEL[:800, 0], np.full(DAYS - 800, -50)]))
    with collect_notes() as notes:
        variances = margin.filter(margin.fit(SERIES[name][:800]), np.r_[SERIES[name][:800], np.zeros(100)])
    assert variances[800:].min() == pytest.approx(variances[:800].min() / 2) and "held" in notes[0]


@pytest.mark.parametrize("name", TRUTHS)
def test_a_refit_is_as_good_as_a_fit_from_scratch_and_takes_fewer_steps(name):
    margin, window = bound(f"{name}:{BOTH}", first=1), SERIES[name][1:1001]
    warm, cold = margin.fit(window, bound(f"{name}:{BOTH}").fit(SERIES[name][:1000])), margin.fit(window)
    np.testing.assert_allclose(margin.filter(warm, window), margin.filter(cold, window), rtol=0.01)
    assert warm.iterations < cold.iterations / 2


@pytest.mark.parametrize("name", TRUTHS)
def test_a_regressor_that_never_moved_changes_nothing(name):
    data = SERIES[name][:600, None]
    found = estimate(data, f"{name}:regressors=x", one(np.full(600, 0.1)))
    assert found.loglik == pytest.approx(estimate(data, name, {}).loglik, abs=0.01)
    assert found.parameters()[-1][1:] == (0, None, "not identified")


def test_a_delta_that_the_positive_intercept_holds_does_not_seem_precise():
    data, held = vb.testing.simulate_returns(1000).to_numpy()[:, :1], 0
    for seed in range(4):
        noise = one(np.random.default_rng(seed).standard_t(3, 1000))
        found, joint = (estimate(data, "garch:regressors=x", noise, estimation=how) for how in ("two-step", "joint"))
        held += "omega[A]" in found.message
        assert all(
            row.note or abs(row.value) < 2.5 * row.std_error for row in (e.parameters()[-1] for e in (found, joint))
        )
    assert held


@pytest.mark.parametrize("name", ["gjr", "egarch"])
def test_it_keeps_the_contract(name):
    vb.testing.check_plugin(vb.part(f"{name}:regressors=x", vb.Margin))


def test_too_many_regressors_are_refused():
    inputs = {"x": InputTable("series", RANDOM.normal(size=(600, 21)), tuple(map(str, range(21))))}
    with pytest.raises(vb.InputError, match="21 regressors"):
        estimate(SHOCKS[:600, None], "gjr:regressors=x", inputs)


def test_it_reaches_rugarch(reference_dir, reference):
    oil = running.read(reference_dir, "oil3_returns")
    theirs = reference["oil3_laws"]["rugarch"]["garch plus the last squared return of Brent, WTI and WTI in turn"]
    for (asset, loglik), other in zip(theirs.items(), ["Brent", "WTI", "WTI"], strict=True):
        found = estimate(oil[[asset]], "garch:regressors=x", one(oil[other].to_numpy() ** 2))
        assert found.loglik == pytest.approx(loglik, abs=0.005)
