"""What `auto` chooses, that it says so, and that it then is that model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from tests import running
from volbench import numerics, testing
from volbench.engine.portfolios.risk import make_cases
from volbench_shocks.auto import _left_out

DCC = "dcc:margins=gjr,variant=asymmetric,shrinkage=nonlinear"


def returns(days, n):
    return testing.simulate_returns(days, assets=[f"S{i}" for i in range(n)], seed=n)


@pytest.mark.parametrize(
    ("n", "days", "blend", "law"),
    [
        (1, 300, "0.5 pooled + 0.5 cm-iewma:memory=5, rescaled", "45% toward t"),
        (3, 300, f"0.45 factor + 0.2 pooled + 0.2 cm-iewma:memory=5 + 0.15 {DCC}, rescaled", "45% toward t"),
        (3, 40, "0.69 factor + 0.31 pooled, rescaled", "86% toward t"),
        (13, 200, "0.5 factor + 0.2 pooled + 0.3 cm-iewma:memory=5, rescaled", "56% toward t"),
        (13, 500, "0.7 factor + 0.3 pooled, rescaled", "33% toward t"),
        (101, 50, "factor, rescaled", "83% toward t, on each portfolio's GJR shocks"),
        (201, 50, "factor", "83% toward t, on each portfolio's GJR shocks"),
    ],
)
def test_it_says_what_it_chose(n, days, blend, law):
    (refit,) = running.run(returns(days + 1, n), "auto", window=days).refits
    assert (
        refit.fit.message.split("; ")[0] == f"chose {blend}"
        and refit.law.message == f"chose the law evt, shrunk by {law}"
    )
    assert sum(row.value for row in refit.parameters if row.name.startswith("share[")) == pytest.approx(1)


def test_it_forecasts_as_the_blend_that_it_names_also_when_the_window_outgrows_one():
    data, settings = returns(520, 13), {"scheme": "expanding", "window": 490, "refit_every": 20}
    found = running.run(data, "auto", **settings)
    for refit, weights in enumerate(
        [{"factor": 0.5, "pooled": 0.2, "cm-iewma:memory=5": 0.3}, {"factor": 0.7, "pooled": 0.3}]
    ):
        blend = {"name": "combine", "members": list(weights), "weights": list(weights.values())}
        window = 490 + 20 * refit
        named = running.run(data[: window + 10], running.build("rescaled", model=blend), window=window)
        assert found.forecasts.covariances[20 * refit :][:10] == pytest.approx(named.forecasts.covariances, rel=1e-9)


def test_further_members_share_one_half_and_one_that_refuses_is_left_out():
    model = running.build('auto:also=["ewma","historical"]')
    message = model.fit(returns(40, 3).to_numpy()).message
    assert (
        message
        == "chose 0.52 factor + 0.23 pooled + 0.25 ewma, rescaled; left out historical, which refuses this window"
    )
    with pytest.raises(vb.InputError, match="one for each model in also, with a sum below 1"):
        running.build('auto:also=["ewma"],shares=[1]')


def test_a_realised_input_joins_the_blend_and_improves_it():
    rng = np.random.default_rng(0)
    scales = np.exp(0.8 * np.sin(np.arange(500)[:, None] / np.array([3, 4])))
    steps = scales[:, None] * (rng.normal(size=(500, 50, 2)) @ np.array([[1, 0.5], [0, 1]])) / np.sqrt(50)
    data, (i, j) = running.frame(steps.sum(axis=1)), np.tril_indices(2)
    realized = data.index.repeat(3).to_frame(index=False, name="date")
    realized["asset_i"], realized["asset_j"] = np.tile(data.columns[i], 500), np.tile(data.columns[j], 500)
    realized["covariance"] = (steps.swapaxes(1, 2) @ steps)[:, i, j].ravel()
    options = {"window": 300, "refit_every": 200, "kind": "returns", "evaluators": ["qlike"], "jobs": 1}
    plain = vb.backtest(data, ["auto"], **options)
    options["accept"] = ["leak"]  # A sine's rise foretells its level, as no real volatility does.
    informed = vb.backtest(data, ["auto"], inputs={"rc": {"path": realized, "kind": "covariance"}}, **options)
    assert "0.4 har-drd:realized=rc + 0.2 heavy:realized=rc" in informed.fits["message"][0]
    assert informed.losses["value"].mean() < plain.losses["value"].mean() - 0.05


def quantiles(rows, weights, levels):
    """Of the law `auto` at a volatility of 1, from a window that has no covariances to ask for."""
    window, shocks, n = type("Window", (), {"residuals": rows}), vb.part("auto", vb.Shocks), rows.shape[1]
    law = shocks.law(shocks.fit(window), window)
    return law.portfolio(np.eye(n)[None] / (weights @ weights), weights[None]).quantile(np.array(levels))[0]


def test_with_many_assets_each_portfolio_has_tails_of_its_own():
    rng = np.random.default_rng(0)
    rows, pair = (1 - rng.exponential(size=(20_000, 1))) + rng.normal(size=(20_000, 101)), np.r_[1, -1, [0] * 99]
    assert quantiles(rows, np.ones(101), [0.01, 0.05]) == pytest.approx(1 + np.log([0.01, 0.05]), rel=0.04)
    assert quantiles(rows, pair, [0.01, 0.99]) == pytest.approx([-2.326, 2.326], rel=0.03)


def law_on(name, shocks):
    """Of one asset with these residuals, whose forecast variance is always 1."""
    window = type("Window", (), {"residuals": shocks[:, None], "covariances": np.ones((len(shocks), 1, 1))})
    law = (plugin := vb.part(name, vb.Shocks)).law(plugin.fit(window), window)
    return law.portfolio(np.ones((1, 1, 1)), np.ones((1, 1)))


@pytest.mark.parametrize("rows", [30, 100, 250, 1000])
def test_the_law_covers_at_any_length_of_the_window(rows):
    rng, truth = np.random.default_rng(rows), stats.t(6, scale=np.sqrt(4 / 6))
    found = [law_on("auto", truth.rvs(rows, rng)).quantile(np.array([0.001, 0.01, 0.05]))[0] for _ in range(200)]
    ratios = truth.cdf(found).mean(axis=0) / [0.001, 0.01, 0.05]
    assert (ratios > 0.5).all() and (ratios < [2, 1.25, 1.25]).all()


def test_no_loss_is_impossible_after_a_window_of_short_tails():
    shocks = np.random.default_rng(0).uniform(-1.7, 1.7, 1000)
    assert law_on("evt", shocks).cdf(np.array([-4.0])) == 0 < law_on("auto", shocks).cdf(np.array([-4.0]))


@pytest.mark.parametrize("name", ["evt", "auto"])
def test_a_price_that_seldom_moves_has_a_var_of_the_size_of_its_moves(name):
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=2000) * (rng.random(2000) < 0.08) / np.sqrt(0.08) + rng.normal(size=2000) * 1e-3
    assert 0.005 < np.mean(shocks < law_on(name, shocks).quantile(np.array([0.01]))[0]) < 0.025


def test_the_law_undoes_most_of_what_a_regression_foresaw_of_its_own_window():
    """The variance is constant, and a regression on 12 noises is fitted to it."""
    rng, inside, outside = np.random.default_rng(0), [], []
    for _ in range(100):
        terms, rows = np.c_[np.ones(3000), rng.normal(size=(3000, 12))], rng.normal(size=3000)
        slopes = np.zeros(13)
        for _ in range(20):
            slopes += np.linalg.lstsq(terms[:600], rows[:600] ** 2 / np.exp(terms[:600] @ slopes) - 1)[0]
        shocks = rows / np.exp(terms @ slopes / 2)
        inside.append(shocks[:600])
        outside.append(shocks[600:])
    plain, widened, later = (np.quantile(np.abs(x), 0.98) for x in (inside, [*map(_left_out, inside)], outside))
    assert plain < 0.95 * later and (plain + later) / 2 < widened < later


def test_the_var_of_minimum_variance_allows_for_the_forecasts_errors():
    data = returns(160, 101)
    run, least = running.run(data, "auto", window=60, refit_every=25), running.by_rule("min-variance", tuple(data))
    (case,) = make_cases(run, [least], [0.1], 0)
    assert 0.03 < case.hit.mean() < 0.2 and np.mean((case.var - case.mean) / case.sigma) < -1.4


@pytest.mark.parametrize("spec", ["auto", "pooled", "rescaled:model=dcc"])
def test_a_year_ahead_of_a_crisis_the_variance_has_not_run_away(reference_dir, spec):
    prices = pd.read_csv(reference_dir / "data" / "sp500_prices.csv.gz", index_col=0, parse_dates=True)
    data = 100 * prices.drop(columns="SPY").dropna(axis=1).iloc[:, :12].pct_change()[1300:2301]
    predictive = next(running.run(data, spec, window=1000).predictives())
    simulation = predictive.simulation(1000)
    ((_, sums),) = simulation.simulate(simulation.draw(next(predictive.laws()).law), 250, 200, 0)
    assert sums[0].mean() / 200 > 2 * data.mean(axis=1).var() and sums[200:].mean() < 1.5 * sums[0].mean()


def test_it_beats_combine_on_real_industries(reference_dir):
    data = running.read(reference_dir, "sectors20_returns")[:1250]
    auto, combine = (running.run(data, spec, window=1000, refit_every=250) for spec in ("auto", "combine"))
    losses = [
        np.mean(np.add(*numerics.gaussian_terms(r.forecasts.covariances, r.residuals))) / 2 for r in (auto, combine)
    ]
    assert losses[0] < losses[1] - 0.1
