"""keep_forecasts = false changes what is stored, and no result."""

import numpy as np
import pytest

import volbench as vb
from tests.portfolios.markets import Shrunk, Sluggish, assert_same, backtest, prices, ragged
from volbench.store.care.verify import verify

VIEWS = ["fits", "weights", "risk", "losses", "scores", "ledger", "leaderboard", "horizon_risk", "horizon_losses"]
RULES = ["equal", "min-variance:rebalance_every=9,cost=5", Sluggish]


@pytest.mark.parametrize("data", [prices(), ragged()], ids=["complete", "ragged"])
def test_the_results_are_the_same_and_no_fit_is_made_twice(data):
    models = [Shrunk, "ewma:shocks=empirical", "dcc:shocks=t"]
    settings = {"portfolios": RULES, "horizons": [20], "paths": 100, "mean": "var(1)", "name": "c"}
    light = backtest(data, models, keep_forecasts=False, **settings)
    assert light.sql("FROM forecasts").empty and verify(light.store) == []
    with pytest.raises(vb.InputError, match="keep_forecasts = false"):
        _ = light.forecasts
    _ = [getattr(light, view) for view in VIEWS]
    tomorrow = vb.forecast(light).outlook["var"]
    kept = backtest(data, models, store=light.store, **settings)
    assert kept._summary.fitted == 0 and len(kept.forecasts)
    assert_same(light, kept, VIEWS)
    np.testing.assert_allclose(vb.forecast(kept).outlook["var"], tomorrow)


def test_the_store_holds_no_matrix_of_a_fit_and_resumes_from_that():
    data = prices(116, [f"S{i}" for i in range(40)])
    models = ["sample:shrinkage=nonlinear", "dcc:likelihood=composite", "bekk:structure=scalar,likelihood=composite"]
    models.append({"name": "combine", "members": ["ewma", "dcc:likelihood=composite"]})
    settings = {"portfolios": RULES[1:2], "refit_every": 6}
    begun = backtest(data.iloc[:110], models, keep_forecasts=False, **settings)
    light = backtest(data, models, keep_forecasts=False, store=begun.store, **settings)
    kept = backtest(data, models, **settings)
    assert_same(light, kept, ["fits", "parameters", "risk", "losses"])
    sizes = [x.sql("SELECT octet_length(payload) AS n FROM _fits ORDER BY run_no, fit_no")["n"] for x in (kept, light)]
    assert ((sizes[0] - sizes[1]) > 8 * 40 * 39 / 2).all()
    assert (sizes[0] - sizes[1]).iloc[-1] > 4 * 8 * 40 * 39 / 2  # Each member's, alone and in the combination.


def test_a_score_of_all_matrices_at_once_says_what_it_needs():
    class Whole(vb.Evaluator):
        name = "whole"

        def evaluate_covariance(self, case):
            yield vb.Loss("trace", np.einsum("tii->t", case.covariances), summary="sum")
            yield vb.Loss("peak", case.covariances[:, 0, 0])
            yield vb.Score("peak", case.covariances[:, 0, 0].max())

    light, kept = (backtest(prices(), ["ewma"], evaluators=[Whole], keep_forecasts=keep) for keep in (False, True))
    assert_same(light, kept, ["losses"])
    peak, trace = light.scores.itertuples()
    assert np.isnan(peak.value) and "keep_forecasts = true" in peak.note
    assert trace.value == pytest.approx(kept.scores["value"][1])


def test_the_screen_sees_the_same_days():
    class Collapsing(Shrunk):
        def filter(self, fit, residuals):
            return (
                super().filter(fit, residuals) * np.where(np.arange(len(residuals) + 1) == 107, 1e-4, 1)[:, None, None]
            )

    light, kept = (backtest(prices(), [Collapsing], keep_forecasts=keep) for keep in (False, True))
    assert_same(light, kept, ["leaderboard"])
    assert light.leaderboard["collapsed"].tolist() == [4]
