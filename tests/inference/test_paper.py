"""Spillovers, impulse responses, hedges, the mean's errors and new data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import volbench as vb
from experiments.study import dated
from tests import running, simulate
from tests.inference.test_likelihood_ratio import Common
from volbench import numerics
from volbench.data import demo_prices

ONE_WAY = 0.05 * simulate.equicorrelation(2), np.array([[0.3, 0.3], [0, 0.25]]), np.diag([0.93, 0.94])
DATA = dated(simulate.bekk(2000, *ONE_WAY, seed=2000)[0], "XY")


def fit(model, data=DATA, **options):
    return vb.fit(data, model, kind="returns", **options)


@pytest.fixture(scope="module")
def bekk():
    return fit("bekk")


def test_a_spillover_one_way_is_labelled_that_way_in_either_order():
    first, second = (fit("bekk", DATA[list(order)], bootstrap_draws=0).spillovers() for order in ("XY", "YX"))
    assert list(first.index[first["statistic"] > 5]) == [("from X to Y", "shocks"), ("from X to Y", "both")]
    assert list(first.loc[("from X to Y", "shocks"), ["source", "target", "df"]]) == ["X", "Y", 1]
    assert first["p_value"].isna().all() and first["note"].str.contains("the bootstrap is off").all()
    pd.testing.assert_frame_equal(first, second.loc[first.index], atol=0.01)


def test_a_spillover_of_volatility_is_labelled_that_way():
    a, b = np.diag([0.4, 0.2]), np.array([[0.9, 0.35], [0, 0.7]])
    values = simulate.bekk(2500, 0.05 * simulate.equicorrelation(2), a, b)[0]
    tests = fit("bekk", pd.DataFrame(values, columns=["X", "Y"]), bootstrap_draws=0).spillovers()
    assert list(tests.index[tests["statistic"] > 10]) == [("from X to Y", "volatility"), ("from X to Y", "both")]


def brute_force(params, covariance, residual, steps, paths=200_000):
    """The mean covariances of paths after the residual, less those after a random one."""
    random, means = np.random.default_rng(0), []
    shocks = random.standard_normal((steps, paths, 2, 1))
    for first in (residual, None):
        h, found = np.broadcast_to(covariance, (paths, 2, 2)), []
        for step in range(steps):
            e = (np.linalg.cholesky(h) @ shocks[step])[..., 0]
            e = np.broadcast_to(first, e.shape) if step == 0 and first is not None else e
            news = [e @ params["A"], np.minimum(e, 0) @ params.get("G", np.zeros((2, 2)))]
            h = (
                params["C"] @ params["C"].T
                + sum(v[:, :, None] * v[:, None, :] for v in news)
                + params["B"].T @ h @ params["B"]
            )
            found.append(h.mean(axis=0))
        means.append(np.array(found))
    return means[0] - means[1]


def test_impulse_responses_match_a_simulation(bekk):
    date = bekk.residuals["X"].abs().idxmax()
    table = bekk.impulse_response(date, steps=6)
    expected = brute_force(
        bekk.fit.params, bekk.covariances().loc[date].to_numpy(), bekk.residuals.loc[date], 6, 40_000
    )
    np.testing.assert_allclose(table["response"], expected[:, [0, 0, 1], [0, 1, 1]].T.ravel(), rtol=0.02)
    assert ((table["lower"] < table["response"]) & (table["response"] < table["upper"])).all()


def test_the_first_asymmetric_response_matches_a_simulation(bekk):
    params = {**bekk.fit.params, "G": np.array([[0.4, 0.2], [-0.1, 0.5]])}
    covariance, residual = np.array([[1, -0.6], [-0.6, 2]]), np.array([-2.0, 1.0])
    found = running.build("bekk:asymmetric=true").impulse_response(
        replace(bekk.fit, params=params), covariance, residual, 1
    )
    np.testing.assert_allclose(found, brute_force(params, covariance, residual, 1), atol=0.01)


def test_a_chosen_shock_goes_through_the_root_or_the_structural_matrix():
    for name in ("bekk", "structural-bekk:decomposition=cholesky"):
        result = fit(name, structure="scalar")
        h, p = result.forecast.to_numpy(), result.params
        e = (numerics.symmetric_root(h[None])[0] if name == "bekk" else np.linalg.cholesky(h)) @ [0, -3]
        table = result.impulse_response(shock={"Y": -3}, steps=3)
        expected = p["a"] * (e[0] * e[1] - h[0, 1]) * (p["a"] + p["b"]) ** np.arange(3)
        np.testing.assert_allclose(table["response"].to_numpy()[3:6], expected)


def test_a_band_is_the_spread_of_the_responses_of_drawn_parameters():
    result = fit("bekk:structure=diagonal")
    model, e, row = result.model, result.residuals.to_numpy(), 1500
    found, drawn = model.uncertainty(result.fit, e), []
    for x in np.random.default_rng(0).multivariate_normal(result.params[found.names], found.covariance, 400):
        other = replace(result.fit, params={"A": x[:2], "B": x[2:4], "C": np.array([[x[4], 0], x[5:]])})
        drawn.append(model.impulse_response(other, model.filter(other, e)[row], e[row], 5)[-1, 1, 1])
    table = result.impulse_response(DATA.index[row], steps=5)
    assert table["std_error"].iloc[-1] == pytest.approx(np.std(drawn), rel=0.15)
    assert fit("bekk:structure=scalar", standard_errors=False).impulse_response(shock=[1, 2])["lower"].isna().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: fit("dcc").spillovers(), "these have: bekk, structural-bekk"),
        (lambda r: fit("bekk:structure=scalar").spillovers(), "no directed tests"),
        (lambda r: fit(Common).impulse_response(shock=[1, 0]), "no volatility impulse responses"),
        (lambda r: r.impulse_response(), "needs a shock"),
        (lambda r: r.impulse_response("2000-01-08"), "2000-01-07 or 2000-01-10"),
        (lambda r: r.impulse_response("10/01/2000"), "not a date"),
        (lambda r: r.impulse_response("20000110"), "not a date"),
        (lambda r: r.impulse_response(2000), "not a date"),
        (lambda r: r.impulse_response(shock={"Z": 1}), "unknown asset 'Z'"),
        (lambda r: r.impulse_response(shock=[1, np.nan]), "finite number"),
        (lambda r: r.impulse_response(shock=[1, 1], steps=0), "whole number"),
        (lambda r: r.hedge_ratios(("X", "Y")), "list of pairs"),
        (lambda r: r.hedging(pairs=5), "list of pairs"),
        (lambda r: r.plot_correlations(pairs=[5]), "list of pairs"),
        (lambda r: fit("ccc", DATA[["X"]]).hedging(), "two assets or more"),
        (lambda r: r.filter(DATA, kind="returns"), "no return after"),
        (lambda r: r.filter(2 * DATA, kind="returns"), "differs from the one that was fitted"),
        (lambda r: r.filter(np.ones((5, 3)), kind="returns"), "a column for each of 2"),
        (lambda r: r.to_latex([r]), "one by one"),
    ],
)
def test_mistakes_are_refused(bekk, call, message):
    with pytest.raises(vb.InputError, match=message):
        call(bekk)


def test_hedges_minimise_each_days_variance(bekk):
    date, grid = DATA.index[700], np.linspace(-3, 3, 60_001)
    (xx, xy), (_, yy) = bekk.covariances().loc[date].to_numpy()
    assert bekk.hedge_ratios().loc[date, ("X", "Y")] == pytest.approx(
        grid[(grid**2 * yy - 2 * grid * xy).argmin()], abs=1e-4
    )
    grid = np.linspace(0, 1, 10_001)
    best = grid[(grid**2 * yy + 2 * grid * (1 - grid) * xy + (1 - grid) ** 2 * xx).argmin()]
    assert bekk.pair_weights().loc[date, ("Y", "X")] == pytest.approx(best, abs=1e-4)
    e, ratio = bekk.residuals, bekk.hedge_ratios()["Y", "X"]
    expected = [ratio.mean(), ratio.std(), ratio.min(), ratio.max(), 1 - (e["Y"] - ratio * e["X"]).var() / e["Y"].var()]
    assert list(bekk.hedging()["ratio"].loc[("Y", "X")]) == pytest.approx(expected)
    (axes,) = bekk.plot_correlations().axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), bekk.correlations().xs("X", level="asset")["Y"])


def test_the_means_errors_are_hc3():
    result = fit("ewma", mean="var(2)")
    lagged = sm.add_constant(pd.concat([DATA.shift(1), DATA.shift(2)], axis=1).to_numpy()[2:])
    theirs = sm.OLS(DATA["Y"].to_numpy()[2:], lagged).fit(cov_type="HC3")
    ours = result.mean_parameters.loc["Y"]
    np.testing.assert_allclose(ours[["value", "std_error"]].T, [theirs.params, theirs.bse])
    # Without crashes the bootstrap agrees with the normal law, to within three of its standard errors.
    np.testing.assert_allclose(ours["p_value"], theirs.pvalues, atol=0.05)
    rows = fit("ewma", mean="var(2)", tests=False).to_frame().query("section == 'mean' and asset_i == 'Y'")
    assert list(rows["name"]) == list(ours.index) and list(rows["std_error"]) == list(ours["std_error"])


def test_new_data_gets_the_forecasts_of_a_backtest_without_refits():
    spec, options = "dcc:margins=egarch", {"mean": "var(1)"}
    result = fit(spec, DATA[:1900], **options)
    later = result.filter(DATA[1900:][["Y", "X"]], kind="returns")
    expected = running.run(DATA, spec, window=1900, refit_every=500, **options)
    np.testing.assert_allclose(later.covariances().to_numpy().reshape(-1, 2, 2), expected.forecasts.covariances)
    np.testing.assert_allclose(later.residuals, expected.residuals)
    one = result.filter(DATA[1900:1901].to_numpy(), kind="returns")
    np.testing.assert_allclose(one.forecast, expected.forecasts.covariances[1])
    np.testing.assert_allclose(one.forecast_mean, expected.forecasts.means[1])
    np.testing.assert_allclose(result.filter(DATA, kind="returns").forecast, later.forecast)


def test_new_prices_must_reach_back_to_the_last_fitted_day():
    prices = demo_prices().dropna()[:400]
    result = vb.fit(prices[:300], "ewma", kind="prices")
    assert len(result.filter(prices[299:], kind="prices").volatilities()) == 100
    with pytest.raises(vb.InputError, match="a day would be skipped"):
        result.filter(prices[300:], kind="prices")


def test_new_rows_must_have_the_fitted_frequency():
    weekly = vb.read_returns(DATA, kind="returns", frequency="weekly")
    result = fit("ewma", weekly[:300])
    assert len(result.filter(weekly[300:], kind="returns").residuals) == 100
    with pytest.raises(vb.InputError, match="a day apart, and the fitted ones a week"):
        result.filter(DATA[1500:], kind="returns")
    with pytest.raises(vb.InputError, match="a week apart, and the fitted ones a day"):
        fit("ewma", DATA[:1500]).filter(weekly[300:], kind="returns")


def test_long_names_stay_on_the_figure_of_responses():
    result = fit("bekk:structure=scalar", DATA[:500].set_axis(["Brent crude", "Natural gas"], axis=1))
    figure = result.plot_impulse_response(shock=[-3, 0], steps=5)
    assert figure.axes[-1].get_title("left").replace("\n", " ") == "Covariance of Brent crude, Natural gas"
    assert figure.get_tightbbox().x1 <= figure.get_figwidth()


@pytest.mark.parametrize(("wrong", "right"), [(100, 8), (0.01, 0.2)])
def test_new_rows_in_another_unit_are_refused(wrong, right):
    returns = vb.testing.simulate_returns(320)
    result = vb.fit(returns[:300], "ewma", kind="returns")
    assert len(result.filter(right * returns[300:], kind="returns").hedge_ratios()) == 20
    with pytest.raises(vb.InputError, match="times the size"):
        result.filter(wrong * returns[300:], kind="returns")
