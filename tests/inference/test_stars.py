"""What `fit` stars, and that its tables agree with themselves."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pytest
from scipy import stats

import volbench as vb
from experiments import star_sizes
from experiments.real_volatility import random_signs
from tests.inference.test_likelihood_ratio import Common, Separate
from tests.running import frame
from volbench.data import demo_prices
from volbench.inference.hypotheses.diagnostics import portmanteau, portmanteaus
from volbench.inference.hypotheses.row import HypothesisTest
from volbench.inference.tables import estimates

RETURNS = vb.read_returns(demo_prices())[["SP500", "WTI"]]
CRASH = RETURNS["2008":"2009"].to_numpy()
NOISE = frame(np.random.default_rng(0).standard_normal((200, 2)))


@pytest.mark.parametrize("estimation", ["two-step", "joint"])
def test_nu_and_delta_are_not_tested_against_zero_and_only_the_mean_has_stars(estimation):
    data = RETURNS.loc["2012":, ["WTI"]] + 0.5
    result = vb.fit(data, "ccc:margins=aparch,shocks=t", estimation=estimation, kind="returns")
    untested = result.parameters.loc[["nu", "delta[WTI]", "omega[WTI]"]]
    assert (untested["std_error"] > 0).all() and untested[["t_ratio", "p_value"]].isna().all(axis=None)
    assert result.parameters.loc["beta[WTI]", "p_value"] < 0.01
    assert "classical" in result.parameters.loc["beta[WTI]", "note"]
    assert [name.text for name, cell in estimates([result]).rows if cell.stars] == ["constant[WTI]"]


def test_stocks_are_asymmetric_and_their_random_signs_are_not():
    tests = vb.fit(RETURNS["2005":"2010"], "ccc:margins=gjr", kind="returns", lags=1).tests
    assert tests.loc["no asymmetry[SP500]", "p_value"] < 0.001
    assert star_sizes.sizes(star_sizes.of_asymmetry(CRASH, 50)).mean() == pytest.approx(5, abs=3.5)


def test_the_portmanteau_holds_its_size_under_a_wrong_covariance_model():
    random = np.random.default_rng(0)
    fits = (vb.fit(frame(random_signs(CRASH, random)), Common, kind="returns") for _ in range(60))
    p_values = [next(portmanteaus(fit._estimate, 5)).p_value for fit in fits]
    assert 0.35 < np.mean(p_values) < 0.65 and np.mean(np.array(p_values) <= 0.05) <= 0.1


def test_the_error_in_the_mean_is_no_autocorrelation():
    calm_first = np.where(np.arange(600) < 400, 0.05, 1)[:, None]
    samples = np.random.default_rng(0).standard_normal((30, 600, 1)) * calm_first
    fits = [vb.fit(frame(rows), "ewma", kind="returns") for rows in samples]
    classical = [portmanteau(fit.standardized_residuals.to_numpy(), 5) > stats.chi2.isf(0.05, 5) for fit in fits]
    shown = [next(portmanteaus(fit._estimate, 5)).p_value <= 0.05 for fit in fits]
    assert sum(shown) <= 4 < sum(classical)


def test_a_crash_gives_a_lag_of_the_mean_no_false_stars():
    rows = np.random.default_rng(0).standard_normal((500, 1))
    rows[250:252, 0] = 20, 8
    assert star_sizes.sizes(star_sizes.of_the_mean(rows, 100)).max() <= 9


@dataclass(frozen=True)
class Ranked(vb.Score):
    """Its draws are 99.5, 98.5 and so on."""

    def null_draws(self, random):
        return (99.5 - k for k in count())


def test_a_channel_is_rejected_only_if_both_are():
    class Directed(Common):
        def spillover_test(self, residuals, source, target, channel):
            return Ranked(channel, {"shocks": 92, "volatility": 100, "both": 96}[channel])

    tests = vb.fit(NOISE, Directed, kind="returns").spillovers().loc["from A to B"]
    assert tests["p_value"].to_dict() == {"shocks": 0.09, "volatility": 0.05, "both": 0.05}
    assert list(tests["note"].str.contains("raised")) == [False, True, False]


def test_degrees_of_freedom_fill_their_column_and_the_note_stays_whole():
    class Tested(Common):
        def tests(self, fit, residuals, uncertainty):
            yield vb.Score("own", 3.0, 0.5, df=4, note="a remark")

    assert list(vb.fit(NOISE, Tested, kind="returns").tests.loc["own"]) == [3.0, 4, 0.5, "a remark"]


@pytest.mark.parametrize("decorate", [dataclass(frozen=True), lambda cls: cls], ids=["dataclass", "plain"])
def test_a_restriction_can_leave_its_p_value_to_another_test(decorate):
    @decorate
    class Answered(vb.Restriction):
        answered_by: str = "own"

    class Wider(Separate):
        def restrictions(self):
            return [Answered(Common())]

    ratio = vb.fit(NOISE, Wider, kind="returns").tests.iloc[-1]
    assert np.isnan(ratio["p_value"]) and '"own" is the test of this null' in ratio["note"]


def test_a_model_is_rejected_only_if_those_within_it_are(monkeypatch):
    class Widest(Separate):
        def restrictions(self):
            return [vb.Restriction(Separate()), vb.Restriction(Common())]

    def ratio(estimate, restriction, bootstrap):
        return HypothesisTest(restriction.model.name, 9, 1, given[restriction.model.name])

    monkeypatch.setattr("volbench.inference.hypotheses.diagnostics.likelihood_ratio", ratio)
    for given, expected in (({"separate": 0.01, "common": 0.4}, 0.4), ({"separate": 0.4, "common": 0.01}, 0.01)):  # noqa: B007
        assert list(vb.fit(NOISE, Widest, kind="returns").tests["p_value"][-2:]) == [0.4, expected]
