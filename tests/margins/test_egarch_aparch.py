import numpy as np
import pytest

import volbench as vb
from experiments.benchmarks import margins as benchmark
from tests.running import read
from volbench import numerics, testing
from volbench.api.notes import collect_notes
from volbench.data import demo_prices

NAMES = ["egarch", "aparch"]
RETURNS = (100 * np.log(demo_prices().dropna()).diff()).iloc[1:2001]
SERIES = RETURNS["WTI"].to_numpy().copy()


def naive(name, p, series):
    variances = [np.mean(series**2)]
    for e in series:
        h = variances[-1]
        if name == "egarch":
            z = e / np.sqrt(h)
            news = p["alpha"] * z + p["gamma"] * (abs(z) - np.sqrt(2 / np.pi))
            variances.append(np.exp(p["omega"] + news + p["beta"] * np.log(h)))
        else:
            s = p["omega"] + p["alpha"] * (abs(e) - p["gamma"] * e) ** p["delta"] + p["beta"] * h ** (p["delta"] / 2)
            variances.append(s ** (2 / p["delta"]))
    return np.array(variances)


@pytest.mark.parametrize("name", NAMES)
def test_the_filter_the_loss_and_its_gradient_follow_the_equation(name):
    margin = vb.part(name, vb.Margin)
    fit = margin.fit(SERIES)
    np.testing.assert_allclose(margin.filter(fit, SERIES), naive(name, fit.params, SERIES), rtol=1e-9)
    unit, x = SERIES / np.sqrt(np.mean(SERIES**2)), margin.starts[1]

    def loss(at):
        h = naive(name, dict(zip(margin.keys, margin.values(at, 1.0), strict=True)), unit)[:-1]
        return np.array([np.sum(np.log(h) + unit**2 / h) / 2])

    value, gradient, _ = margin.loss(margin.prepared(unit), x)
    assert value == pytest.approx(loss(x)[0])
    np.testing.assert_allclose(gradient, numerics.jacobian(loss, x, 1e-6)[0], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_it_reaches_arch_in_any_unit(name):
    loglik = benchmark.ours(name, SERIES)
    assert loglik == pytest.approx(benchmark.theirs(name, SERIES), abs=0.3)
    assert benchmark.ours(name, SERIES / 100) - len(SERIES) * np.log(100) == pytest.approx(loglik, abs=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_standard_errors_are_those_of_arch(name):
    from arch import arch_model

    ours = vb.fit(RETURNS[["WTI"]], "ccc", margins=name, kind="returns", mean="zero").parameters["std_error"]
    theirs = arch_model(SERIES, mean="Zero", vol=name.upper(), o=1).fit(disp="off", backcast=np.mean(SERIES**2))
    assert sorted(ours) == pytest.approx(sorted(theirs.std_err), rel=0.15)


@pytest.mark.parametrize("model", ["dcc:margins=egarch", "qfdcc:margins=aparch"])
def test_two_stage_models_keep_the_contract_with_them(model):
    testing.check_model(vb.part(model, vb.Model))


def test_an_egarch_that_is_not_invertible_is_flagged():
    margin = vb.part("egarch", vb.Margin)
    fit = margin.fit(SERIES)
    assert margin.fault(fit, SERIES) is None
    unsafe = vb.Fit({**fit.params, "alpha": 0.0, "gamma": -0.01, "beta": 0.9999, "omega": 0.0}, state=fit.state)
    assert "not invertible" in margin.fault(unsafe, SERIES[:200])


def test_egarch_does_not_explode_after_a_shock_beyond_the_window():
    margin = vb.part("egarch", vb.Margin)
    with collect_notes() as notes:
        variances = margin.filter(margin.fit(SERIES), np.r_[SERIES, -300.0, 1.0])
    assert variances[-2] == pytest.approx(300**2) and "held an EGARCH variance" in notes[0]


def test_aparch_does_not_follow_a_trend():
    series = np.random.default_rng(3).standard_normal(250) * np.linspace(1.6, 0.7, 250)
    margin = vb.part("aparch", vb.Margin)
    variances = margin.filter(margin.fit(series), np.r_[series, np.resize([0.7, -0.7], 3000)])
    assert 0.1 < variances[-1] < 2


def test_against_rugarch_and_rmgarch(reference_dir, reference):
    oil, theirs = read(reference_dir, "oil3_returns"), reference["oil3_further"]
    models = {"egarch": "margins=egarch", "aparch": "margins=aparch", "garch_t": "shocks=t,estimation=joint"}
    for key, options in models.items():
        for asset, loglik in theirs["rugarch"][f"{key}_loglik"].items():
            assert vb.fit(oil[[asset]], f"ccc:{options}", kind="returns", mean="zero").loglik >= loglik - 0.01
    params = vb.fit(oil, "dcc", margins="egarch", kind="returns", mean="zero").params
    assert list(params[["a", "b"]]) == pytest.approx([theirs["rmgarch"]["dcc egarch"][key] for key in "ab"], abs=1e-4)


def test_against_arch_on_stocks(reference_dir):
    from arch import arch_model

    for series in np.array(100 * read(reference_dir, "stocks25_returns").iloc[-2000:, :3].T, order="C"):
        for name in NAMES:
            assert benchmark.ours(name, series) > benchmark.theirs(name, series) - 1
        theirs = arch_model(series, mean="Zero", dist="t").fit(disp="off", backcast=np.mean(series**2))
        ours = vb.fit(series[:, None], "ccc:shocks=t,estimation=joint", kind="returns", mean="zero")
        assert ours.loglik > theirs.loglikelihood - 1
