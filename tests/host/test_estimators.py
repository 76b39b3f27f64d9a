"""Estimators in the manner of scikit-learn, as models."""

import pickle

import numpy as np
import pytest

import volbench as vb
from tests import running
from volbench import testing
from volbench.data.dataset import read_dataset
from volbench.host import Identities
from volbench.host.estimators import in_unit

DATA = testing.simulate_returns(260, seed=6)


class Scaled:
    def __init__(self, factor=1.0):
        self.factor = factor

    def get_params(self, deep=True):
        return {"factor": self.factor}

    def fit(self, rows):
        self.covariance_ = self.factor * rows.T @ rows / len(rows)


def built(estimator):
    return running.registry().build(vb.Model, estimator)


def test_an_estimator_races_alone_and_as_a_member():
    mine = Scaled(2.0)
    models = [mine, {"name": Scaled, "label": "plain", "shocks": "t"}, "sample"]
    models.append({"name": "combine", "members": [mine, "sample"], "label": "both"})
    result = vb.backtest(DATA, models, window=200, evaluators=["qlike"], jobs=1)
    found = result.forecasts.pivot(index=["date", "asset_i", "asset_j"], columns="model", values="covariance")
    assert np.allclose(found[["Scaled", "plain", "both"]], np.outer(found["sample"], [2, 1, 1.5]))
    assert not hasattr(mine, "covariance_")


def test_its_settings_are_its_identity_and_travel_with_it():
    identities = Identities(running.registry())
    versions = [identities.version(built(Scaled(factor))) for factor in (1.0, 1.0, 2.0)]
    assert versions[0] == versions[1] != versions[2]
    again = pickle.loads(pickle.dumps(built(Scaled(2.0))))
    assert again.name == "Scaled" and identities.version(again) == versions[2]
    testing.check_model(again, DATA)


def test_one_that_leaves_no_covariance_is_named():
    class Regression(Scaled):
        def fit(self, rows):
            pass

    with pytest.raises(vb.PluginError, match="Regression left no 3 by 3 covariance_"):
        running.run(DATA, built(Regression()), window=200)


def test_scikit_learn_agrees_with_the_linear_shrinkage_of_sample():
    estimator = pytest.importorskip("sklearn.covariance").LedoitWolf(assume_centered=True)
    assert built(estimator).name == "LedoitWolf(assume_centered=True)"
    theirs, ours = (running.run(DATA, model, window=200) for model in (built(estimator), "sample:shrinkage=linear"))
    assert np.allclose(theirs.forecasts.covariances, ours.forecasts.covariances)


class Ridge(Scaled):
    def fit(self, rows):
        self.covariance_ = rows.T @ rows / len(rows) + self.factor * np.eye(rows.shape[1])


@pytest.mark.parametrize("whole", [1, 100, 1e4])
def test_an_estimator_sees_decimals_alone_and_as_a_member(whole):
    rows, ridge = DATA.to_numpy() / 100, Ridge(1e-4)
    expected = whole**2 * (rows[:200].T @ rows[:200] / 200 + 1e-4 * np.eye(3))
    for given in (ridge, {"name": "combine", "members": [ridge, ridge]}):
        run = running.run(whole * rows, in_unit(built(given), whole), window=200, mean="zero")
        np.testing.assert_allclose(run.forecasts.covariances[0], expected)


def test_the_unit_is_part_of_the_identity_and_travels():
    identities = Identities(running.registry())
    for model in (built(Ridge()), built({"name": "combine", "members": [Ridge(), "ewma"]})):
        told = [in_unit(model, whole) for whole in (None, 1, 100)]
        assert len({str(identities.of_fit(one)) for one in told}) == 3
        assert identities.of_fit(pickle.loads(pickle.dumps(told[2]))) == identities.of_fit(in_unit(model, 100.0))


def test_an_unknown_unit_is_refused_only_where_it_matters():
    with pytest.raises(vb.PluginError, match='State their unit, as in unit = "percent"'):
        running.run(DATA, built(Ridge(1e-2)), window=200)
    assert running.run(DATA / 100, built(Ridge(1e-2)), window=200).forecasts.covariances[0, 0, 0] > 1e-2


def test_graphical_lasso_is_regularised_in_a_campaign_and_in_a_fit():
    lasso = pytest.importorskip("sklearn.covariance").GraphicalLasso(alpha=5e-5)
    prices = 100 * np.exp(DATA.cumsum() / 100)
    with_unit = vb.backtest(DATA, [lasso], window=250, unit="percent", kind="returns", evaluators=[], jobs=1)
    found = with_unit.forecasts.query("asset_i == 'A' and asset_j == 'B'")["covariance"].iloc[0]
    assert found == pytest.approx(1e4 * lasso.fit(DATA[:250] / 100).covariance_[0, 1], abs=1e-9)
    assert found < np.cov(DATA[:250].T)[0, 1] - 0.4
    fitted = vb.fit(prices, lasso, kind="prices").forecast.iloc[0, 1]
    assert fitted == pytest.approx(1e4 * lasso.fit(DATA[1:] / 100).covariance_[0, 1], abs=0.01)


def test_a_frame_from_read_returns_tells_its_unit_until_it_is_edited():
    read, ridge = vb.read_returns(100 * np.exp(DATA.cumsum() / 100), kind="prices"), Ridge(1e-4)

    def penalty(returns, **options):
        return vb.fit(returns, ridge, mean="zero", **options).forecast.iloc[0, 0] - (returns["A"] ** 2).mean()

    assert penalty(read) == pytest.approx(1) and penalty(read / 100) == pytest.approx(1e-4)
    assert penalty(read[50:], unit="percent") == pytest.approx(1)
    with pytest.raises(vb.VolbenchError, match="State their unit"):
        penalty(read * 100)
    result = vb.backtest(read, [ridge], window=250, mean="zero", evaluators=[], jobs=1)
    first = result.forecasts.query("asset_i == 'A' and asset_j == 'A'")["covariance"].iloc[0]
    assert first == pytest.approx((read["A"][:250] ** 2).mean() + 1)
    assert read_dataset(read).whole is None


def test_skfolio():
    estimator = pytest.importorskip("skfolio.moments").GerberCovariance()
    run, rows = running.run(DATA, in_unit(built(estimator), 100), window=200, mean="zero"), DATA.to_numpy()[:200]
    assert np.allclose(run.forecasts.covariances[0], 1e4 * estimator.fit(rows / 100).covariance_)
