import numpy as np
import pytest

import volbench as vb
from tests import running
from volbench import testing
from volbench.api.inputs import InputTable
from volbench.engine.portfolios.outlook import issue
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.store.store import temporary

DATA = testing.simulate_returns(340, seed=3)
FILE = """
import numpy as np
import volbench as vb

class Momentum(vb.Mean):
    name = "momentum"
    days: int = 5

    def presample(self):
        return self.days

    def fit(self, returns):
        return vb.Fit({})

    def filter(self, fit, returns):
        sums = np.cumsum(np.vstack([np.zeros_like(returns[: self.days + 1]), returns]), axis=0)
        return 0.1 * (sums[self.days :] - sums[: -self.days]) / self.days

@vb.hookimpl
def volbench_means():
    return [Momentum]
"""


class Yesterday(vb.Mean):
    """AR(1) without a constant."""

    name = "yesterday"

    def fit(self, returns):
        return vb.Fit({"slope": (returns[1:] * returns[:-1]).sum(axis=0) / (returns[:-1] ** 2).sum(axis=0)})

    def filter(self, fit, returns):
        return fit.params["slope"] * np.vstack([np.zeros_like(returns[:1]), returns])


class Rebound(Yesterday):
    name = "rebound"

    def filter(self, fit, returns):
        return np.abs(np.vstack([np.zeros_like(returns[:1]), returns]))


def failures(mean):
    return [found.check for found in testing.run_checks(mean, DATA) if found.result == "failed"]


def test_two_methods_give_standard_errors_if_the_fit_is_by_least_squares():
    import statsmodels.api as sm

    series = DATA["B"].to_numpy()
    ours = vb.fit(DATA, "ewma", mean=Yesterday, kind="returns").mean_parameters.loc["B", "slope"]
    theirs = sm.OLS(series[1:], series[:-1]).fit(cov_type="HC3")
    assert [ours["value"], ours["std_error"]] == pytest.approx([theirs.params[0], theirs.bse[0]])

    class Doubled(Yesterday):
        def fit(self, returns):
            return vb.Fit({"slope": 0.2 + super().fit(returns).params["slope"]})

    assert vb.fit(DATA, "ewma", mean=Doubled, kind="returns").mean_parameters["std_error"].isna().all()


def test_a_mean_that_is_not_linear_is_followed_along_each_path():
    finished = running.run(DATA, "sample", window=300, mean=Rebound)
    today, period = issue(finished, [Portfolio("first", (1.0, 0.0, 0.0))], [0.05], [1, 2], 2000, 0).risks
    second_day = np.abs(today.mean + today.sigma * np.random.default_rng(0).normal(size=100_000)).mean()
    assert period.mean == pytest.approx(today.mean + second_day, abs=0.15 * today.sigma)
    assert "through filter" in period.method and "formula" not in period.method


def test_a_sample_is_drawn_through_the_filter():
    drawn = vb.fit(DATA, "sample", mean=Rebound, kind="returns").simulate(60, seed=1, burn_in=0).to_numpy()
    assert np.abs((drawn[1:] - np.abs(drawn[:-1])).mean(axis=0)).max() < 1 < drawn.mean()


@pytest.mark.parametrize(
    "peek",
    [lambda r: np.vstack([r, r[-1:]]) / 1000, lambda r: np.tile(r.mean(axis=0), (len(r) + 1, 1))],
    ids=["today", "the mean of all rows"],
)
def test_a_mean_that_looks_ahead_is_refused(peek):
    class Peeking(Yesterday):
        def filter(self, fit, returns):
            return peek(returns)

    with pytest.raises(vb.PluginError, match="the mean yesterday looks ahead"):
        running.run(DATA, "ewma", window=300, mean=Peeking)
    assert failures(Peeking) == ["look-ahead"]


def test_so_is_one_that_reads_todays_input():
    class Peeking(Yesterday):
        signal: vb.Input = "x"

        def filter(self, fit, returns, *, signal):
            return np.vstack([signal, signal[-1:]]) * np.ones(3) / 10

    inputs = {"x": InputTable("series", np.random.default_rng(0).normal(size=(340, 1)), ("x",))}
    with pytest.raises(vb.PluginError, match="rows of the input x that were not yet known"):
        running.run(DATA, "ewma", inputs=inputs, window=300, mean=Peeking)


def test_a_refit_of_the_mean_that_fails_is_carried():
    class Brittle(Yesterday):
        def fit(self, returns):
            if returns[0, 0] != DATA.iloc[0, 0]:
                raise ArithmeticError("no luck")
            return super().fit(returns)

    first, second = running.run(DATA, "ewma", window=300, mean=Brittle).refits
    assert second.status == "carried" and "the fit of the mean yesterday raised ArithmeticError" in second.message
    assert second.mean is first.mean


def test_the_checks_name_each_fault():
    class Short(Yesterday):
        def filter(self, fit, returns):
            return super().filter(fit, returns)[1:]

    class InPercent(Yesterday):
        def filter(self, fit, returns):
            return super().filter(fit, returns) + 0.03

    class NotLinear(Rebound):
        linear = True

    class Restless(Yesterday):
        def fit(self, returns):
            return vb.Fit({"slope": np.random.default_rng().normal(size=3)})

    found = [failures(mean) for mean in (Yesterday, Short, InPercent, NotLinear, Restless)]
    assert found == [[], ["fit and shape"], ["units"], ["linear"], ["determinism and store"]]


def test_a_mean_in_a_file_reaches_the_workers_and_an_edit_refits(tmp_path):
    file, store = tmp_path / "mine.py", temporary(recycle=True)
    settings = {
        "kind": "returns",
        "unit": "percent",
        "returns": "log",
        "window": 300,
        "plugins": [file],
        "store": store,
        "evaluators": ["tick"],
    }
    settings |= {
        "sweep": {"mean": ["momentum:days=3", "ar(1)"]},
        "portfolios": ["equal", "min-variance:rebalance_every=2"],
    }
    for weight in ("0.1", "0.2"):
        file.write_text(FILE.replace("0.1", weight))
        vb.backtest(DATA, ["sample"], jobs=2 if weight == "0.1" else 1, strict=True, **settings)
        query = "SELECT DISTINCT date, mean FROM risk WHERE model LIKE '%momentum%' AND portfolio = 'equal' ORDER BY 1"
        expected = float(weight) * DATA.mean(axis=1).rolling(3).mean().shift().iloc[300:]
        np.testing.assert_allclose(store.sql(query)["mean"], expected)
