"""Each law holds its level, or says that it does not fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volbench as vb
from experiments import empirical_law
from tests.engine.test_contract import Constant
from tests.running import read, run
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.risk import make_cases


@pytest.mark.parametrize("n", [3, 25, 100])
def test_the_empirical_law_holds_its_level_however_many_the_assets(n):
    for (portfolio, level), (hits, days) in empirical_law.hits(n, days=1500, seed=0).items():
        assert stats.binomtest(hits, days, level).pvalue > 0.01, (portfolio, level, hits)


def test_the_empirical_law_passes_kupiecs_test_on_25_stocks(reference_dir):
    returns = 100 * read(reference_dir, "stocks25_returns")
    settings = {"refit_every": 63, "kind": "returns", "evaluators": ["coverage", "kupiec-pof"], "jobs": 1}
    board = vb.backtest(returns, ["ewma:shocks=empirical"], **settings).leaderboard
    own = vb.backtest(returns.mean(axis=1).to_frame("equal"), ["ewma:shocks=empirical"], **settings).leaderboard
    assert list(board["hits"]) == list(own["hits"]) == [21, 114] and (board["kupiec_p"] > 0.05).all()


@pytest.mark.parametrize("stale", [0.5, 0.7, 0.9])
def test_stale_prices_do_not_shrink_students_var(stale):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((1100, 1)) * (rng.random((1100, 1)) > stale)
    result = run(values, Constant(shocks="t"), window=1000, refit_every=100)
    ((refit,), (case,)) = result.refits, make_cases(result, [Portfolio("one", (1.0,))], [0.01], 0)
    assert (refit.status, refit.nu) == ("not-converged", 3) and "shocks=empirical" in refit.message
    assert (case.var - case.mean) / case.sigma == pytest.approx(stats.t.ppf(0.01, 3) / np.sqrt(3))


def test_a_true_nu_below_three_is_kept():
    class Unit(Constant):
        def filter(self, fit, residuals):
            return np.ones((len(residuals) + 1, 1, 1))

    values = np.random.default_rng(0).standard_t(2.5, (5001, 1)) * np.sqrt(0.5 / 2.5)
    (refit,) = run(values, Unit(shocks="t"), window=5000, mean="zero").refits
    assert refit.status == "converged" and refit.nu == pytest.approx(2.5, abs=0.05)


def test_minute_bars_that_seldom_move_are_flagged(reference_dir):
    prices = pd.read_csv(reference_dir / "data/vendor-forms/minute_zeros.csv", index_col=0, parse_dates=True)
    result = vb.backtest(prices, ["ewma:shocks=t"], window=50, refit_every=10, evaluators=["coverage"], jobs=1)
    assert set(result.fits["status"]) == {"not-converged"} and set(result.fits["nu"]) == {3}
