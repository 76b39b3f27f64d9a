"""Estimators in the manner of scikit-learn, as models."""

import pickle

import numpy as np
import pytest

import volbench as vb
from tests import running
from volbench import testing
from volbench.host import Identities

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


def test_skfolio():
    estimator = pytest.importorskip("skfolio.moments").GerberCovariance()
    run, rows = running.run(DATA, built(estimator), window=200, mean="zero"), DATA.to_numpy()[:200]
    assert np.allclose(run.forecasts.covariances[0], estimator.fit(rows).covariance_)
