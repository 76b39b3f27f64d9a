"""No fit is good in its window and absurd just after it."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from experiments import crashes
from experiments.backtests import equities
from tests import naive, simulate
from tests.running import build, frame

CHOLESKY = [
    f"{name}{option}" for name in ("ch-bekk", "ch-dcc") for option in ("", ":structure=full", ":targeting=false")
]


def noise(seed, days):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(3), simulate.equicorrelation(3), days)


def variances(model, fit, rows):
    return np.einsum("tii->ti", model.filter(fit, rows))


@pytest.mark.filterwarnings("ignore:held an angle")
@pytest.mark.parametrize("spec", CHOLESKY)
def test_after_white_noise_a_crash_lowers_no_cholesky_forecast(spec):
    model = build(spec)
    for seed in range(4):
        rows = noise(seed, 290) * np.repeat([1, 8], [250, 40])[:, None]
        fit = model.fit(rows[:250])
        response = fit.params["a"] / (1 - fit.params["b"])
        assert np.all((response >= 0) & (response <= 1 + 1e-12))
        assert np.linalg.eigvalsh(model.filter(fit, rows)[250:]).min() > 0.15


@pytest.mark.parametrize("size", [20, 80])
def test_an_overshoot_stops_halfway_to_zero_when_a_crash_leaves_the_memory(size):
    model, rows = build("ch-bekk"), noise(0, 300)
    fit = replace(model.fit(rows[:250]), params={"a": 1.2, "b": -0.8})
    rows[260:, 0] = np.r_[size, 2 * rows[261:, 0]]
    with pytest.warns(UserWarning, match="held an angle or a radius"):
        volatility = np.sqrt(variances(model, fit, rows)[282, 0])
    target, month = (np.sqrt(np.mean(part**2)) for part in (rows[:250, 0], rows[261:282, 0]))
    assert volatility == pytest.approx((target / 3 + 2 * month / 3) / 2)


def test_corrected_dcc_does_not_compound_a_crash_into_a_singular_matrix():
    model, rows = build("dcc:variant=corrected"), simulate.dcc(290, a=0.08, b=0.8)[0]
    rows[250:] *= 8
    fit = model.fit(rows[:250])
    deaf = replace(
        fit, params=fit.params | {"omega": np.mean(rows[:250] ** 2, axis=0), "alpha": np.zeros(3), "beta": np.zeros(3)}
    )

    def lowest_eigenvalue(covariances):
        return min(np.linalg.eigvalsh(naive.correlation(matrix))[0] for matrix in covariances)

    with pytest.warns(UserWarning, match=r"held diag Q at twice its highest in the window on \d\d days"):
        held = model.filter(deaf, rows)
    assert lowest_eigenvalue(held) > 0.02 > 10 * lowest_eigenvalue(naive.covariances(model, deaf, rows, 250))


def test_a_margin_held_against_drift_says_so_and_keeps_the_errors_of_its_dynamics():
    model = build("ccc", "A")
    samples = (noise(seed, 250)[:, :1] * np.linspace(1.3, 0.7, 250)[:, None] for seed in range(200))
    rows = next(rows for rows in samples if model.fit(rows).message == "on a boundary: drift[A]")
    percent, decimal = (model.uncertainty(model.fit(e), e) for e in (rows, rows / 100))
    assert percent.missing == {"omega[A]": "on a boundary"}
    np.testing.assert_allclose(decimal.covariance[1:3, 1:3], percent.covariance[1:3, 1:3], rtol=0.01)
    long_run = np.array([1 / np.mean(rows**2), 1, 1])  # omega / S + alpha + beta is fixed at 1.
    assert long_run @ percent.covariance[:3, :3] @ long_run < 1e-9 * percent.covariance[1, 1]


@pytest.mark.parametrize("option", ["scalar", "scalar,asymmetric=true"])
def test_bekk_does_not_run_a_trend_on_for_ever(option):
    model, held = build(f"bekk:structure={option}"), 0
    targeted = build(f"bekk:structure={option},targeting=true")
    for seed in range(6):
        rows = noise(seed, 3000)
        rows[:250] *= np.linspace(1.15, 0.85, 250)[:: 1 if seed % 2 else -1, None]
        fit, window = model.fit(rows[:250]), rows[:250]
        assert (
            np.abs(np.log(np.linalg.eigvalsh(model.filter(fit, rows)[-1000:].mean(axis=0)) / [0.6, 0.6, 1.8])).max()
            < 1.2
        )
        own, nested = (
            naive.loglik(m.filter(f, window), window) for m, f in ((model, fit), (targeted, targeted.fit(window)))
        )
        assert own >= nested - 0.01
        held += "drift" in fit.message
    assert held > 0


@pytest.mark.parametrize("spec", ["ch-bekk", "ch-dcc", "dcc:variant=corrected", "bekk:structure=scalar", "qfdcc"])
def test_the_study_on_a_simulated_crash(spec):
    for seed in range(3):
        returns = frame(2 * noise(seed, 400) * np.repeat([1, 4, 1.5], [290, 30, 80])[:, None])
        run, dcc = (crashes.outcome(returns, name, 250) for name in (spec, "dcc"))
        assert (run.fault, run.troubled) == (None, 0)
        assert run.qlike < 2 * dcc.qlike


@pytest.mark.parametrize("spec", CHOLESKY)
def test_cholesky_models_through_real_crashes(reference_dir, spec):
    data = equities(reference_dir / "data")
    stocks = data["stocks25"].loc["2018-06":"2020-09"]
    (financials,) = islice(crashes.triples(data), 1, 2)
    for returns in (stocks.iloc[:, :3], stocks.iloc[:, 3:6], financials.iloc[-250 - crashes.DAYS :]):
        run, dcc = (crashes.outcome(returns, name, 250) for name in (spec, "dcc"))
        assert (run.fault, run.troubled) == (None, 0)
        assert run.qlike < 2 * dcc.qlike
