"""The log score and the PIT, from the laws to the verdict."""

import numpy as np
import pytest
from scipy import stats

import volbench as vb
from tests.campaign.helpers import backtest, cli, returns
from tests.evaluators.cases import make_case, scores
from tests.running import registry, run
from volbench.engine.scoring import densities
from volbench.engine.scoring.backtests import score_run

JUDGES = ["qlike", "log-score", "pit", "tick", "kupiec-pof", "mcs"]
MODELS = ["ewma", "ewma:shocks=t", "ewma:shocks=empirical"]
SETTINGS = {"window": 120, "refit_every": 40, "evaluators": JUDGES, "levels": [0.05], "plugins": []}


class Cauchy(vb.Shocks):
    """A user's law, whose density is written for the window."""

    name = "cauchy"

    def quantile(self, fit, probabilities):
        return stats.cauchy.ppf(probabilities)

    def log_density(self, fit, window):
        return stats.cauchy.logpdf(window.standardized).sum(axis=1) - window.log_dets / 2


class Learning(Cauchy):
    def log_density(self, fit, window):
        return super().log_density(fit, window) - window.distances.mean()


class Bounded(Cauchy):
    def log_density(self, fit, window):
        return np.where((window.distances > 4) & (len(window.distances) < 100), -np.inf, 0.0)


def scored(data, shocks, **settings):
    finished = run(data, registry().build(vb.Model, "ewma", {"shocks": shocks}), window=120, refit_every=40, **settings)
    return finished, score_run(finished, [], [0.05], {"log-score": registry().build(vb.Evaluator, "log-score")}, 0)


@pytest.fixture(scope="module")
def result():
    return backtest(returns(300), MODELS, **SETTINGS)


def test_the_log_score_is_scipys_on_the_assets_that_have_a_price():
    data = returns(200)
    data.iloc[150:153, 1] = np.nan
    result = backtest(data, MODELS[:2], missing="ragged", mean="zero", **SETTINGS)
    nu = result.fits.query("model == 'ewma:shocks=t'")["nu"].to_numpy()
    for model in MODELS[:2]:
        found = result.losses.query("model == @model and evaluator == 'log-score'").sort_values("date")["value"]
        for day in (0, 31, 79):
            priced, dof = data.iloc[120 + day].dropna(), nu[day // 40]
            rows = result.forecasts.query("model == @model and date == @priced.name")
            half = rows.pivot(index="asset_i", columns="asset_j", values="covariance")
            matrix = half.combine_first(half.T).loc[priced.index, priced.index].to_numpy()
            student = stats.multivariate_t(shape=matrix * (dof - 2) / dof, df=dof)
            law = stats.multivariate_normal(cov=matrix) if model == "ewma" else student
            assert found.iloc[day] == pytest.approx(-law.logpdf(priced))


def test_a_users_law_is_scored_by_its_density_of_the_window():
    data = returns(200)[["A"]]
    finished, found = scored(data, Cauchy)
    expected = stats.cauchy.logpdf(finished.residuals[:, 0], scale=np.sqrt(finished.forecasts.covariances[:, 0, 0]))
    np.testing.assert_allclose(found.losses[0][1].values, -expected)


@pytest.mark.parametrize(
    ("shocks", "why"),
    [("empirical", "has no density"), (Learning, "depends on the other days"), (Bounded, "no finite log density on")],
)
def test_a_log_score_that_does_not_exist_is_missing_with_the_reason(shocks, why):
    _, found = scored(returns(200), shocks)
    ((_, score),) = found.scores
    assert (score.metric, score.value, found.losses, found.errors) == ("loss", None, [], []) and why in score.note


def test_the_laws_that_have_a_density_are_ranked_by_it(result):
    board = vb.report.leaderboard(result.store, by="log-score").set_index("model")
    assert list(board.index[:2]) == ["ewma:shocks=t", "ewma"] and board["mcs_p"].iloc[0] == 1
    assert board.loc["ewma:shocks=empirical", ["rank", "loss", "mcs_p"]].isna().all()
    assert "Distribution: use ewma:shocks=t. It has the lowest log score." in vb.report.verdict(result.store)
    later = vb.report.leaderboard(result.store, by="log-score", start="2020-10-01").set_index("model")
    own = result.losses.query("model == 'ewma' and evaluator == 'log-score' and date >= '2020-10-01'")
    assert later.loc["ewma", "loss"] == pytest.approx(own["value"].mean()) and later["mcs_p"].notna().sum() == 2


def test_the_tables_show_the_distribution(tmp_path):
    backtest(returns(230), MODELS, store=tmp_path / "s.duckdb", **SETTINGS)
    shown = cli("compare", "--store", tmp_path / "s.duckdb").output
    assert "Whole distribution, by log score" in shown and "PIT of equal p" in shown
    assert "No log score for ewma:shocks=empirical: its shock law has no density." in shown
    ranked = cli("compare", "--store", tmp_path / "s.duckdb", "--by", "log-score", "--level", "0.05").output
    assert "Portfolio equal, by log score" in ranked  # The table has nothing of the VaR.


def test_a_new_day_takes_only_its_own_density(result, monkeypatch):
    store, days, add = backtest(returns(299), MODELS, **SETTINGS).store, [], densities.Densities.add
    monkeypatch.setattr(densities.Densities, "add", lambda *given: (days.append(len(given[3])), add(*given)))
    extended = backtest(returns(300), MODELS, store=store, **SETTINGS)
    assert days == [1, 1]
    for view in ("losses", "scores", "risk"):
        query = f"SELECT COLUMNS(lambda c: c <> 'run_id') FROM {view} ORDER BY ALL"
        assert extended.store.rows(query) == result.store.rows(query)


def test_the_pit_is_the_laws_probability_of_the_result(result):
    normal = result.risk.query("model == 'ewma'")
    np.testing.assert_allclose(normal["pit"], stats.norm.cdf(normal["realized"], normal["mean"], normal["sigma"]))
    assert ((result.risk["pit"] < 0.05) == result.risk["hit"]).all()
    figure = vb.report.plot_pit(result.store, models=["ewma"])
    heights = figure.axes[0].patches[-1].get_data().values
    np.testing.assert_allclose(heights, np.histogram(normal["pit"], 20, (0, 1), density=True)[0])


def test_the_tests_of_the_pit_match_plain_versions():
    pit = np.random.default_rng(0).beta(1.1, 1.0, 400)
    found, x = scores("pit", make_case(np.zeros(400), -2, pit=pit)), 2 * pit - 1
    assert found["kolmogorov-smirnov"].value == pytest.approx(stats.kstest(pit, "uniform").statistic)
    assert found["kolmogorov-smirnov"].p_value == pytest.approx(stats.kstest(pit, "uniform").pvalue, abs=0.005)
    legendre = [x, (3 * x**2 - 1) / 2, (5 * x**3 - 3 * x) / 2, (35 * x**4 - 30 * x**2 + 3) / 8]
    assert found["neyman"].value == pytest.approx(sum((2 * k + 3) * p.sum() ** 2 for k, p in enumerate(legendre)) / 400)
    z = stats.norm.ppf(pit)
    errors = z[1:] - np.polyval(np.polyfit(z[:-1], z[1:], 1), z[:-1])
    gain = stats.norm.logpdf(errors, scale=errors.std()).sum() - stats.norm.logpdf(z[1:]).sum()
    assert found["berkowitz"].value == pytest.approx(2 * gain)
