"""Stratified paths and the errors that they report, against closed forms and the spread over seeds."""

import numpy as np
import pytest
from scipy import stats

from tests import running
from tests.engine.test_horizons import DATA, EQUAL, LEAST, finished
from volbench import numerics, testing
from volbench.engine.portfolios import horizons
from volbench.engine.portfolios.holdings import positions_on
from volbench.engine.portfolios.outlook import issue
from volbench.engine.scoring.backtests import score_horizon

SPREAD = type(EQUAL)("spread", (1.0, -1.0, 0.0))


@pytest.fixture
def all_stratified(monkeypatch):
    monkeypatch.setattr(horizons, "_SLOW", 0)


def issued(run, portfolios=(EQUAL,), paths=None, seed=0, days=10):
    return [risk for risk in issue(run, portfolios, [0.01], [days], paths, seed).risks if risk.horizon == days]


@pytest.mark.parametrize("paths", [None, 4000])
def test_the_errors_are_the_spread_over_seeds(paths, all_stratified):
    ((day, law, positions),) = positions_on(finished("ewma:shocks=t"), [SPREAD], [305])
    simulation, levels = day.simulation(305), np.array([0.01, 0.1])
    periods = (horizons.simulate_period(simulation, law, positions, 4, paths, seed) for seed in range(200))
    risks = np.array([period.earnings[0].risk(levels) for period in periods])
    assert np.sqrt(np.mean(risks[:, 2:] ** 2, axis=0)) == pytest.approx(risks[:, :2].std(axis=0), rel=0.2)


@pytest.mark.parametrize("paths", [None, 4000])
def test_a_backtests_errors_do_not_line_up(paths, all_stratified):
    run = running.run(testing.simulate_returns(900, seed=3), "sample", window=300, refit_every=600)
    (case,) = score_horizon(run, [EQUAL], [0.01], {}, 3, paths, 0).cases
    z = stats.norm.ppf(0.01)
    for found, exact, error in (case.var, z, case.var_error), (case.es, -stats.norm.pdf(z) / 0.01, case.es_error):
        scores = (found - case.mean - exact * case.sigma) / np.sqrt(np.mean(error**2))
        assert abs(scores.mean()) < 0.4 and 0.8 < scores.std() < 1.3


@pytest.mark.parametrize("model", ["ccc:margins=gjr,shocks=t", "ewma:shocks=empirical", "cm-iewma"])
def test_stratified_paths_agree_with_plain_ones(model):
    run, portfolios = finished(model), [EQUAL, LEAST]
    for few, plain in zip(issued(run, portfolios, days=4), issued(run, portfolios, 30_000, 1, 4), strict=True):
        assert few.var_error < -0.01 * few.var and few.es_error < -0.01 * few.es
        assert abs(few.var - plain.var) < 3.5 * np.hypot(few.var_error, plain.var_error)
        assert abs(few.es - plain.es) < 3.5 * np.hypot(few.es_error, plain.es_error)
        assert few.sigma == pytest.approx(plain.sigma, rel=0.01)
        assert few.es_parts == pytest.approx(plain.es_parts, abs=-0.06 * plain.es)
        assert " of " in few.method and "(30,000 paths)" in plain.method


def test_a_tail_of_one_path_is_not_reported_as_exact():
    (risk,) = issued(finished("ewma"), paths=100)
    assert risk.es_error >= risk.var_error > -0.01 * risk.var


def with_law(law):
    class Given(type(running.build("ewma"))):
        def shock_law(self, fit, residuals):
            return law

    return running.run(DATA, Given(), window=300)


def test_a_fat_tail_gets_more_paths_up_to_the_limit_and_whatever_else_is_held(monkeypatch):
    fat = with_law(numerics.StudentShocks(4))
    (risk,), (_, beside) = issued(fat), issued(fat, [SPREAD, EQUAL])
    assert risk.es_error < -0.01 * risk.es and "110,000" in issued(finished("ewma"))[0].method
    assert "110,000" not in risk.method and (risk.method, risk.es) == (beside.method, pytest.approx(beside.es))
    monkeypatch.setattr(horizons, "_MOST_EXTENDED_WORK", 250_000)
    (capped,) = issued(fat)
    assert "2,300 of 20,000 paths" in capped.method and capped.es_error > -0.01 * capped.es


def test_a_subclass_that_draws_in_its_own_way_is_followed_on_every_path():
    class Wide(numerics.NormalShocks):
        def draw(self, covariances, rng):
            return 2 * super().draw(covariances, rng)

    (wide,), (usual,) = issued(with_law(Wide()), days=2), issued(finished("ewma"), days=2)
    assert " of " not in wide.method and wide.var < 1.9 * usual.var and wide.es_error < -0.01 * wide.es


@pytest.mark.parametrize("model", ["sample:shocks=t", "historical"])
def test_the_next_days_forecast_keeps_the_draws_even_over_a_refit(model):
    risks = [[issued(finished(model, rows), paths=2000, seed=seed)[0] for seed in range(12)] for rows in (303, 304)]
    before, after = np.array([[risk.es for risk in day] for day in risks])
    assert np.std(after - before) < 0.4 * np.std(after)


def test_only_slow_models_are_stratified_in_a_backtest():
    methods = [score_horizon(finished(model), [EQUAL], [0.01], {}, 3, None, 0).method for model in ("dcc", "combine")]
    assert methods == ["simulation (10,000 paths), sigma by formula", "simulation (1,150 of 10,000 paths)"]


@pytest.mark.parametrize("nu", [2.05, 5.0, 500.0])
def test_t_shocks_are_scaled_by_the_exact_quantiles(nu):
    shocks = numerics.StudentShocks(nu).draw_shocks(5000, 2, np.random.default_rng(0))
    score, *normal = np.random.default_rng(0).standard_normal((3, 5000))
    np.testing.assert_allclose(shocks.T, normal * np.sqrt((nu - 2) / stats.chi2.isf(stats.norm.cdf(score), nu)), 1e-4)
