"""Standard errors from the scores of a second stage."""

import numpy as np
import pytest

import volbench as vb
from tests import running
from volbench.engine.fitting.refit import fit_sample


class Steady(vb.Margin):
    name = "steady"

    def fit(self, series, start=None):
        return vb.Fit({"variance": np.mean(series**2)})

    def filter(self, fit, series):
        return np.full(len(series) + 1, fit.params["variance"])


class Pair(vb.TwoStage):
    name = "pair"

    def fit_correlations(self, z, start=None):
        return vb.Fit({"rho": np.mean(z[:, 0] * z[:, 1])})

    def correlations(self, fit, z):
        return np.tile(np.where(np.eye(2), 1, fit.params["rho"]), (len(z) + 1, 1, 1))

    def correlation_scores(self, fit, z):
        rho, product, squares = fit.params["rho"], z.prod(axis=1), (z**2).sum(axis=1)
        return ((rho * (1 - rho**2) + (1 + rho**2) * product - rho * squares) / (1 - rho**2) ** 2)[:, None]


def errors(model, rows):
    estimate = fit_sample(running.job(rows, model, scheme="in-sample", mean="zero", standard_errors=True))
    return {parameter.name: parameter.std_error for parameter in estimate.parameters()}


def test_the_error_of_a_correlation_allows_for_the_margins():
    rows = np.random.default_rng(0).standard_t(8, (2000, 2)) @ np.array([[1, 1.5], [0, 1]])
    x, y = (rows / np.sqrt(np.mean(rows**2, axis=0))).T
    influence = x * y - np.mean(x * y) * (x**2 + y**2) / 2  # That of Pearson's coefficient.
    assert errors(Pair(margins=Steady), rows)["rho"] == pytest.approx(influence.std() / np.sqrt(2000), rel=1e-4)


class Falls(Pair):
    """Its parameter is the mean product of the falls, whose score is not even in z."""

    def fit_correlations(self, z, start=None):
        return vb.Fit({"rho": np.minimum(z, 0).prod(axis=1).mean()})

    def correlation_scores(self, fit, z):
        return np.minimum(z, 0).prod(axis=1, keepdims=True) - fit.params["rho"]


def test_the_error_of_an_asymmetric_correlation_allows_for_the_means():
    def rho(rows):
        return np.minimum((rows - rows.mean(axis=0)) / rows.std(axis=0), 0).prod(axis=1).mean()

    rows = np.random.default_rng(0).standard_normal((1500, 2)) @ np.array([[1, 1.5], [0, 1]])
    jackknife = np.std([rho(np.delete(rows, t, axis=0)) for t in range(1500)]) * np.sqrt(1499)
    estimate = fit_sample(running.job(rows, Falls(margins=Steady), scheme="in-sample", standard_errors=True))
    assert estimate.parameters()[-1].std_error == pytest.approx(jackknife, rel=0.02)


def test_scores_on_a_two_stage_model_are_refused_with_the_method_to_write():
    with pytest.raises(vb.PluginError, match=r"Write correlation_scores\(fit, z\)"):

        class Mistaken(Pair):
            def scores(self, fit, residuals): ...


@pytest.mark.parametrize(("base", "method"), [("dcc", "correlation_scores"), ("bekk:structure=scalar", "scores")])
def test_a_subclass_of_a_built_in_model_has_its_scores_called(base, method):
    calls, model = [], running.build(base)
    cls = type("Mine", (type(model),), {"__module__": __name__, method: lambda *_: calls.append(method)})
    errors(cls(**model.model_dump(exclude_defaults=True)), vb.testing.simulate_returns(200))
    assert calls
