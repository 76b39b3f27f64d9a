"""Structural BEKK on simulated data, where the rotation is known, and on the paper's four markets."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import volbench as vb
from tests.running import by_rule
from volbench import numerics
from volbench.engine.fitting.records import Forecasts
from volbench.engine.fitting.refit import run_windows
from volbench.engine.fitting.validation import make_run
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.history import History
from volbench.engine.portfolios.risk import make_cases
from volbench.engine.scoring.score import score_forecasts
from volbench.engine.settings import Backtest
from volbench.host import Registry
from volbench_models.shared.rotations import align, from_angles
from volbench_models.structural_bekk.model import StructuralBekk

LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.25])
PAPER_ROTATION = from_angles(np.pi * np.array([0.1, 0.25, 0.4]), 3)


def simulate(shocks, rotation):
    """A scalar BEKK driven by these shocks."""
    n = len(rotation)
    covariance = target = 0.3 + np.diag(np.linspace(0.7, 2, n))
    rows = []
    for shock in shocks:
        values, vectors = np.linalg.eigh(covariance)
        rows.append((vectors * np.sqrt(values)) @ vectors.T @ rotation @ shock)
        covariance = 0.04 * target + 0.06 * np.outer(rows[-1], rows[-1]) + 0.9 * covariance
    return pd.DataFrame(rows, pd.bdate_range("1980-01-01", periods=len(rows)), list("ABCDEFGH"[:n]))


def t5(days, n, seed):
    return np.random.default_rng(seed).standard_t(5, (days, n)) * np.sqrt(3 / 5)


def skewed(days, n, seed):
    return 1 - np.random.default_rng(seed).exponential(size=(days, n))


def fit(returns, **options):
    return vb.fit(returns, StructuralBekk(**{"structure": "scalar"} | options), kind="returns")


def backtest(returns, model, **settings):
    job = make_run(History.from_frame(returns), model, Backtest(**settings), model.name)
    steps = list(run_windows(job, job.windows()))
    joined = [np.concatenate([getattr(step.forecasts, name) for step in steps]) for name in ("means", "covariances")]
    return FinishedRun(job, [step.refit for step in steps], Forecasts(*joined))


@cache
def small_sample():
    return simulate(t5(800, 3, 0), PAPER_ROTATION)


@pytest.mark.parametrize(("draw", "moments"), [(t5, "both"), (t5, "fourth"), (skewed, "third")])
def test_a_known_rotation_is_recovered(draw, moments):
    result = fit(simulate(draw(4000, 3, 1), PAPER_ROTATION), moments=moments)
    np.testing.assert_allclose(result.fit.params["rotation"], align(PAPER_ROTATION, np.eye(3)), atol=0.08)
    assert result.params["p_value_symmetric"] < 1e-6 < 0.01 < result.params["p_value_adjusted"]
    assert result.message == ""


def test_six_assets_work():
    rotation = from_angles(np.linspace(-0.4, 0.5, 15), 6)
    result = fit(simulate(t5(3000, 6, 2), rotation))
    np.testing.assert_allclose(result.fit.params["rotation"], align(rotation, np.eye(6)), atol=0.15)
    assert result.status == "converged"


@pytest.mark.parametrize("n", [1, 9])
def test_other_numbers_of_assets_are_refused_before_any_fit(n):
    with pytest.raises(vb.InputError, match=f"takes 2 to 8 assets, and the data has {n}"):
        StructuralBekk().for_assets([str(i) for i in range(n)]).check(1000)


@pytest.mark.parametrize("n", [2, 4])
def test_gaussian_shocks_bring_a_warning(n, caplog):
    result = fit(simulate(np.random.default_rng(3).standard_normal((1000, n)), np.eye(n)))
    assert "the shocks look Gaussian, so nothing is identified" in result.message
    assert "nothing is identified" in caplog.text


def test_one_gaussian_shock_is_allowed_and_two_are_named():
    shocks = t5(2000, 3, 4)
    shocks[:, 0] = np.random.default_rng(5).standard_normal(2000)
    assert fit(simulate(shocks, np.eye(3))).message == ""
    shocks[:, 2] = np.random.default_rng(6).standard_normal(2000)
    assert "the shocks A, C look Gaussian" in fit(simulate(shocks, np.eye(3))).message


def test_third_moments_of_symmetric_shocks_identify_nothing():
    assert "Gaussian in their skewness" in fit(small_sample(), moments="third").message


@pytest.mark.parametrize("decomposition", ["identified", "symmetric", "cholesky"])
def test_each_decomposition_factors_the_covariance_of_plain_bekk(decomposition):
    result = fit(small_sample(), decomposition=decomposition)
    plain = vb.fit(small_sample(), "bekk", kind="returns", structure="scalar")
    assert (result.loglik, result.aic) == (plain.loglik, plain.aic)
    date = small_sample().index[-1]
    covariance = plain.covariances().loc[date].to_numpy()
    expected = linalg.sqrtm(covariance) @ result.fit.params.get("rotation", np.eye(3))
    expected = np.linalg.cholesky(covariance) if decomposition == "cholesky" else expected
    np.testing.assert_allclose(result.transmission().loc[date], expected, atol=1e-10)
    assert result.params["p_value"] == pytest.approx(stats.chi2.sf(result.params["lambda"], 19))


def test_the_adjusted_p_value_charges_for_the_angles():
    result = fit(small_sample())
    assert result.params["p_value_adjusted"] == pytest.approx(stats.chi2.sf(result.params["lambda"], 19 - 3))
    assert list(result.tests.filter(like="independent", axis=0)["df"]) == [19, 16, 19]
    assert "use the table of tests" in result.parameters.loc["p_value_adjusted", "note"]
    assert result.parameters.loc["a", "std_error"] > 0 and "rotation" in result.parameters.loc["angle[A,B]", "note"]


def test_the_likelihood_ratios_are_those_of_plain_bekk():
    options = {"structure": "diagonal", "kind": "returns", "bootstrap_draws": 19}
    plain, own = (vb.fit(small_sample()[["A", "B"]], name, **options).tests for name in ("bekk", "structural-bekk"))
    pd.testing.assert_frame_equal(own.iloc[:4], plain)


def test_labels_follow_the_previous_refit_and_a_large_turn_is_noted():
    result = fit(small_sample())
    relabelled = result.fit.params["rotation"][:, [2, 0, 1]] * [1, -1, -1]

    def refit(previous):
        start = vb.Fit({**result.fit.params, "rotation": previous}, state=result.fit.state)
        return result.model.fit(result.residuals.to_numpy(), start).params["rotation"]

    np.testing.assert_allclose(refit(relabelled), relabelled, atol=1e-3)
    with pytest.warns(UserWarning, match="uncertain"):
        refit(relabelled @ (np.eye(3) - 2 / 3))


def test_coverage_is_nominal_under_the_true_model_and_a_wrong_law_is_rejected():
    returns = simulate(skewed(11_000, 3, 7), from_angles([0.5, 0.6, -0.7], 3))
    evaluators = {name: Registry().build(vb.Evaluator, name) for name in ("kupiec-pof", "iqr-coverage", "kar-coverage")}
    portfolio = by_rule("equal", ("A", "B", "C"))

    def p_values(**options):
        model = StructuralBekk(structure="scalar", **options)
        run = backtest(returns, model, window=5000, refit_every=3000)
        scores = score_forecasts(run.dates, evaluators, make_cases(run, [portfolio], [0.01, 0.05, 0.25], 0)).scores
        return {name: [score.p_value for key, score in scores if key.evaluator == name] for name in evaluators}

    # The tests' p-values allow for the 6,000 forecast days alone. A law estimated on 5,000 days errs too, which
    # multiplies the variance of a hit rate by 1 + 6000 / 5000. This is the 1% point with that allowed for.
    critical = 2 * stats.norm.sf(stats.norm.isf(0.005) * np.sqrt(1 + 6000 / 5000))
    assert all(min(found) > critical for found in p_values().values())
    assert all(min(found) < critical for found in p_values(shocks="normal").values())
    assert min(min(found) for found in p_values(decomposition="symmetric").values()) < critical


@pytest.fixture(scope="module")
def americas(reference_dir):
    frame = pd.read_csv(reference_dir / "data" / "dy2009_returns.csv", index_col=0, parse_dates=True)
    return 100 * frame[["rrdjia", "rrarg", "rrbra", "rrchl"]].dropna()


def test_the_four_markets_match_the_reference(americas, reference):
    expected, result = reference["americas"]["independent"], fit(americas, structure="full")
    assert result.loglik >= -8106.1
    assert result.params["lambda"] == pytest.approx(expected["lambda_identified"], abs=0.05)
    assert result.params["lambda_symmetric"] == pytest.approx(expected["lambda_symmetric"], abs=0.05)
    np.testing.assert_allclose(result.fit.params["rotation"], expected["rotation"], atol=0.002)

    covariances = result.covariances().to_numpy().reshape(-1, 4, 4)
    unrotated = vb.Fit({**result.fit.params, "rotation": np.eye(4)}, state=result.fit.state)
    for name, found in (("identified", result.fit), ("symmetric", unrotated)):
        law = result.model.shock_law(found, result.residuals.to_numpy())
        kurtosis = law.portfolio(covariances, np.full((len(covariances), 4), 0.25)).kurtosis()
        assert kurtosis.mean() - 1 == pytest.approx(expected["equal_weight_mean_kurtosis_minus_1"][name], abs=0.15)


def test_shocks_keep_their_labels_through_a_rolling_run_that_does_not_look_ahead(americas):
    roll = partial(backtest, model=StructuralBekk(structure="diagonal"), window=500, refit_every=10)
    run = roll(americas)
    rotations = np.array([refit.fit.params["rotation"] for refit in run.refits])
    cosines = rotations[:-1].swapaxes(1, 2) @ rotations[1:]
    assert (cosines.argmax(axis=1) == np.arange(4)).all() and np.median(np.einsum("tii->ti", cosines)) > 0.99

    altered = americas.iloc[:530].copy()
    altered.iloc[515:] *= -3
    portfolio = [by_rule("min-variance", tuple(americas))]
    (case,), (other,) = (make_cases(found, portfolio, [0.01], 0) for found in (run, roll(altered)))
    for name in ("var", "es", "tail_q1", "tail_q3", "kurtosis", "kar", "eks"):
        assert (getattr(case, name)[:16] == getattr(other, name)[:16]).all()
        assert getattr(case, name)[16] != getattr(other, name)[16]


def test_the_convolution_agrees_with_the_bootstrap_with_april_2020_in_the_window(reference_dir):
    oil = pd.read_csv(reference_dir / "data" / "oil_fx_returns.csv", index_col=0, parse_dates=True)
    result = fit(oil.loc[:"2020-06-30", ["WTI", "Brent", "AUD"]].iloc[-1000:], structure="diagonal")
    law = result.model.shock_law(result.fit, result.residuals.to_numpy())
    assert np.abs(law.shocks).max() > 8
    covariance, weights = result.forecast.to_numpy()[None], np.full((1, 3), 1 / 3)
    loadings = (weights @ result.model.transmission(result.fit, covariance))[0, 0]
    # Each shock appears equally often, which leaves the bootstrap's law as it is and lowers its noise.
    rng = np.random.default_rng(0)
    draws = sum(rng.permutation(np.tile(column, 1000)) for column in (law.shocks * loadings).T)
    found = law.portfolio(covariance, weights).quantile(LEVELS)[0]
    np.testing.assert_allclose(found, np.quantile(draws, LEVELS), rtol=0.005)
    assert isinstance(law, numerics.IndependentShocks) and len(draws) == 10**6
