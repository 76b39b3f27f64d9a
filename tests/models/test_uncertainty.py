import numpy as np
import pytest
from arch import arch_model

import volbench as vb
from tests import simulate
from tests.running import build, frame, run

REPLICATIONS = 200


def coverage(model, samples, truth):
    inside = []
    for rows in samples:
        fit = model.fit(rows)
        values, uncertainty = model.parameters(fit), model.uncertainty(fit, rows)
        errors = dict(zip(uncertainty.names, np.sqrt(np.diag(uncertainty.covariance)), strict=True))
        inside.append([abs(values[name] - value) < 1.96 * errors[name] for name, value in truth.items()])
    return dict(zip(truth, np.mean(inside, axis=0), strict=True))


def test_intervals_cover_garch_and_dcc_parameters():
    truth = {"omega[A]": 0.05, "alpha[A]": 0.08, "beta[A]": 0.87, "a": 0.04, "b": 0.92}
    shares = coverage(build("dcc"), simulate.dcc(3000, replications=REPLICATIONS), truth)
    assert all(0.90 <= share <= 0.99 for share in shares.values()), shares


@pytest.mark.parametrize("targeting", [False, True])
def test_intervals_cover_scalar_bekk_parameters(targeting):
    eye = np.eye(2)
    samples = simulate.bekk(3000, 0.04 * eye, np.sqrt(0.06) * eye, np.sqrt(0.9) * eye, replications=REPLICATIONS)
    truth = {"a": 0.06, "b": 0.9} | ({} if targeting else {"C[A,A]": 0.2, "C[B,A]": 0})
    shares = coverage(build("bekk:structure=scalar", "AB", targeting=targeting), samples, truth)
    assert all(0.90 <= share <= 0.99 for share in shares.values()), shares


def test_intervals_cover_a_constant_correlation():
    samples = simulate.dcc(1500, n=2, a=0, b=0, replications=REPLICATIONS)
    assert 0.90 <= coverage(build("ccc", "AB"), samples, {"rho[B,A]": 0.4})["rho[B,A]"] <= 0.99


def test_margin_errors_match_arch():
    rows = simulate.dcc(3000, margin=(0.05, 0.05, 0.08, 0.86))[0]
    ours = run(rows, "ccc:margins=gjr", scheme="in-sample", mean="zero", standard_errors=True).refits[0].parameters[:4]
    theirs = arch_model(rows[:, 0], mean="Zero", o=1).fit(disp="off", backcast=np.mean(rows[:, 0] ** 2))
    np.testing.assert_allclose([p.value for p in ours], theirs.params, rtol=0.01)
    np.testing.assert_allclose([p.std_error for p in ours], theirs.std_err, rtol=0.02)


@pytest.mark.parametrize("spec", ["dcc", "bekk:structure=scalar,targeting=true", "ch-bekk", "ch-dcc", "qfdcc"])
def test_errors_do_not_depend_on_the_unit_and_survive_a_crash(spec):
    rows = simulate.dcc(1500, seed=2)[0]
    rows[700, :2] = -25
    errors = [
        {p.name: p.std_error for p in run(data, spec, scheme="in-sample", standard_errors=True).refits[0].parameters}
        for data in (rows, rows / 100)
    ]
    for name in [name for name in errors[0] if name.partition("[")[0] in ("a", "b")]:
        assert errors[0][name] > 0
        assert errors[1][name] == pytest.approx(errors[0][name], rel=0.01)


def test_a_parameter_on_a_boundary_has_a_reason_and_no_error():
    rows = simulate.dcc(1000, a=0, b=0, seed=4)[0]
    rows[1::2, 1] *= -1  # Yesterday's correlation now always has the wrong sign, so a is held at zero.
    refit = run(rows, "dcc", scheme="in-sample", standard_errors=True).refits[0]
    named = {p.name: p for p in refit.parameters}
    assert (refit.status, named["a"].value, named["a"].std_error, named["a"].note) == (
        "boundary",
        0,
        None,
        "on a boundary",
    )
    assert named["alpha[A]"].std_error > 0


def test_a_margin_with_unit_persistence_moves_along_its_constraint():
    model, spreads, alphas = build("ccc", "A"), [], []
    for rows in simulate.dcc(2000, n=1, margin=(0.01, 0.1, 0, 0.8995), replications=80):
        fit = model.fit(rows)
        if "persistence[A]" in fit.message:
            uncertainty = model.uncertainty(fit, rows)
            assert not uncertainty.missing and list(uncertainty.untested) == ["alpha[A]", "beta[A]"]
            spreads.append(np.sqrt(uncertainty.covariance[1, 1]))
            alphas.append(fit.params["alpha"][0])
    assert len(alphas) > 15
    assert np.median(spreads) == pytest.approx(np.std(alphas), rel=0.35)


@pytest.mark.parametrize(
    ("spec", "seed", "news", "memory"), [("dcc", 0, "alpha[B]", "beta[B]"), ("bekk:structure=scalar", 2, "a", "b")]
)
def test_without_news_the_memory_is_not_identified(spec, seed, news, memory):
    rows = np.random.default_rng(seed).standard_normal((1000, 2))
    named = {p.name: p for p in run(rows, spec, scheme="in-sample", standard_errors=True).refits[0].parameters}
    assert (named[news].value, named[memory].std_error, named[memory].note) == (0, None, "not identified")


def egarch(days, count):
    """(days, count) returns with the leverage of a stock index."""
    shocks, logs = np.random.default_rng(0).standard_normal((300 + days, count)), np.zeros(count)
    samples = np.empty_like(shocks)
    for returns, z in zip(samples, shocks, strict=True):
        returns[:] = z * np.exp(logs / 2)
        logs = -0.15 * z + 0.12 * (np.abs(z) - np.sqrt(2 / np.pi)) + 0.975 * logs
    return samples[300:]


@pytest.mark.parametrize("mean", ["constant", "var(1)", "zero"])
def test_egarchs_errors_allow_for_an_estimated_mean(mean):
    samples = egarch(2000, 40)
    fits = (vb.fit(frame(x[:, None]), "ccc:margins=egarch", kind="returns", mean=mean) for x in samples.T)
    values, errors = np.transpose([fit.parameters.loc["omega[A]", ["value", "std_error"]] for fit in fits])
    assert np.median(errors) == pytest.approx(np.std(values), rel=0.25)


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("ccc:margins=egarch", "omega[A]"),
        ("ccc:margins=egarch,estimation=joint,shocks=t", "omega[A]"),
        ("bekk:structure=scalar,asymmetric=true", "C[A,A]"),
    ],
)
def test_what_the_mean_adds_is_how_far_a_refit_moves_with_it(spec, name):
    rows = egarch(4000, 1)
    rows -= rows.mean()
    model, error = build(spec, "A"), rows.std() / np.sqrt(len(rows))
    up, down = (model.parameters(model.fit(rows + step))[name] for step in (error, -error))
    fit = model.fit(rows)
    # Residuals that are not quite centred are those of a known mean.
    estimated, known = (model.uncertainty(fit, rows + step) for step in (0, 1e-5))
    at = list(known.names).index(name)
    moved, alone, both = (up - down) / 2, known.covariance[at, at], estimated.covariance[at, at]
    assert both - alone == pytest.approx(moved**2, rel=0.5)
