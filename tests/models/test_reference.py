"""Agreement with rugarch, rmgarch, BEKKs and an independent implementation, on real data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests import naive
from tests.running import build, by_rule, read, run
from volbench import numerics
from volbench.engine.fitting.refit import extend_window
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import make_cases


def whole(data, model, mean):
    return run(data, model, scheme="in-sample", mean=mean)


@pytest.fixture(scope="module")
def oil3(reference_dir):
    return read(reference_dir, "oil3_returns")


def test_margins_against_rugarch(oil3, reference):
    for name, theirs in reference["oil3"]["rugarch"].items():
        kind, asset = name.split()
        assert numerics.fit_garch(oil3[asset], asymmetric=kind == "gjr").loglik >= theirs["loglik"] - 0.01


def test_dcc_against_rmgarch(oil3, reference):
    theirs, ours = reference["oil3"]["rmgarch"]["dcc"], whole(oil3, "dcc", "zero").refits[0]
    assert [ours.fit.params[key] for key in "ab"] == pytest.approx([theirs[key] for key in "ab"], abs=0.001)
    assert ours.loglik >= theirs["loglik"] - 0.5


def test_student_shocks_against_rmgarch(oil3, reference):
    assert whole(oil3, "dcc:shocks=t", "zero").refits[0].nu == pytest.approx(
        reference["oil3"]["rmgarch"]["dcc t"]["nu"], abs=0.3
    )


@pytest.mark.parametrize("structure", ["scalar", "diagonal"])
def test_bekk_against_bekks(oil3, reference, structure):
    ours = whole(oil3, f"bekk:structure={structure}", "zero").refits[0]
    assert ours.loglik >= reference["oil3"]["BEKKs"][structure]["loglik"] - 0.01


def test_full_bekk_reaches_the_best_known_maximum(oil3):
    result = whole(oil3, "bekk", "zero")
    model, fit = result.run.model, result.refits[0].fit
    assert naive.loglik(naive.bekk(model, fit, oil3.to_numpy(), len(oil3)), oil3.to_numpy()) >= -22977.6
    assert model.persistence(fit)["covariance"] < 1


def test_rolling_dcc_against_rmgarch(oil3, reference_dir):
    theirs = read(reference_dir, "oil3_rmgarch_forecasts")
    result = run(oil3, "dcc", mean="zero", first_forecast="2013-11-25")
    (case,) = make_cases(result, [by_rule("equal", tuple(oil3))], [0.05], 0)
    assert np.array_equal(case.dates, theirs.index.to_numpy())
    sigma = np.sqrt(theirs.to_numpy() @ [1, 2, 2, 1, 2, 1]) / 3
    assert np.median(np.abs(case.sigma / sigma - 1)) < 0.005


@pytest.fixture(scope="module")
def oil_fx(reference_dir):
    return read(reference_dir, "oil_fx_returns")[["WTI", "Brent", "AUD"]]


def ballestra_hits(result):
    portfolios = [Portfolio("", weights) for weights in ((1 / 3,) * 3, (0.9, 0.05, 0.05), (2, -0.5, -0.5))]
    return [case.hit.sum() for case in make_cases(result, portfolios, [0.05], 0)]


@pytest.mark.parametrize(
    ("name", "spec"),
    [
        ("bekk", "bekk:structure=scalar,targeting=true"),
        ("dcc", "dcc"),
        ("ch-bekk scalar", "ch-bekk"),
        ("ch-dcc scalar", "ch-dcc"),
        ("ch-dcc full", "ch-dcc:structure=full"),
    ],
)
def test_ballestra_models(oil_fx, reference, name, spec):
    theirs, result = reference["oil_fx"]["independent"][name], whole(oil_fx, spec, "var(4)")
    assert result.refits[0].n_obs == 5659
    assert result.refits[0].loglik >= theirs["loglik"] - 0.05
    assert ballestra_hits(result) == theirs["hits"]


def test_full_ch_bekk_agrees_at_the_references_maximum_and_finds_a_higher_one(oil_fx, reference):
    theirs = reference["oil_fx"]["independent"]["ch-bekk full"]
    result = whole(oil_fx, "ch-bekk:structure=full", "var(4)")
    (window,), (refit,) = result.run.windows(), result.refits
    params = dict(zip("ab", np.reshape(theirs["params"], (2, -1)), strict=True))
    step = extend_window(result.run, window, replace(refit, fit=replace(refit.fit, params=params)))
    assert naive.loglik(step.forecasts.covariances, result.residuals) == pytest.approx(theirs["loglik"], abs=0.05)
    assert ballestra_hits(replace(result, forecasts=step.forecasts)) == theirs["hits"]

    plain = naive.loglik(naive.covariances(result.run.model, refit.fit, result.residuals, 5659), result.residuals)
    assert refit.loglik == pytest.approx(plain, abs=1e-4)
    assert plain > theirs["loglik"] + 9


def test_qfdcc_on_twenty_sectors(reference_dir, reference):
    data = read(reference_dir, "sectors20_returns")
    groups = pd.read_csv(reference_dir / "data" / "sectors20_groups.csv").groupby("group").series.agg(list).to_dict()
    models = {name: build(name, margins="gjr") for name in ("ccc", "dcc")}
    for form in ("diagonal", "within", "between", "block"):
        models[f"qfdcc {form}"] = build("qfdcc", margins="gjr", structure=form, groups=groups)
    refits = {name: whole(data, model, "constant").refits[0] for name, model in models.items()}
    for name, theirs in reference["sectors20"]["independent"].items():
        assert refits[name].loglik >= theirs["loglik"] - 0.5
    assert {refit.status for refit in refits.values()} <= {"converged", "boundary"}
    ccc, dcc, diagonal, within, between, block = (refit.loglik for refit in refits.values())
    assert ccc < dcc < diagonal < min(within, between) < max(within, between) < block
    assert refits["qfdcc diagonal"].n_params - refits["dcc"].n_params == 2 * (len(groups) - 1)
