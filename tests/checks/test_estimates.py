"""The check that estimates are a maximum."""

from typing import Literal

import numpy as np
import pytest
from scipy import optimize

import volbench as vb
from volbench import numerics, testing

DATA = testing.simulate_returns(400)


def outcome(plugin):
    return next(found for found in testing.run_checks(plugin, DATA) if found.check == "estimates")


def search(loss, start, sign, tells):
    """The minimum of a loss over one number, by a gradient that is multiplied by `sign`."""

    def objective(x):
        return loss(x[0]), sign * numerics.jacobian(lambda x: np.array([loss(x[0])]), x, 1e-6)[0]

    if tells == "nothing":
        return optimize.minimize(objective, [start], jac=True, bounds=[(0.05, 20)]).x[0], {}
    best = numerics.minimize(objective, [[start]], 0.05, 20)
    status = "converged" if best.converged or tells == "iterations" else "not-converged"
    return best.x[0], {"iterations": best.iterations, "status": status}


class Searching(vb.Model):
    """A multiple of half the second moment, whose estimate is 2."""

    name = "searching"
    sign: int = 1
    tells: Literal["nothing", "iterations", "all"] = "all"

    def fit(self, residuals, start=None):
        factor, told = search(lambda k: residuals.size * (np.log(k / 2) + 2 / k) / 2, 3.0, self.sign, self.tells)
        return vb.Fit({"k": factor}, state={"half": residuals.T @ residuals / len(residuals) / 2}, **told)

    def filter(self, fit, residuals):
        return np.tile(fit.params["k"] * fit.state["half"], (len(residuals) + 1, 1, 1))


class SearchingMargin(vb.Margin):
    name = "searching"
    sign: int = 1

    def fit(self, series, start=None):
        factor, told = search(lambda k: len(series) * (np.log(k / 2) + 2 / k) / 2, 2.4, self.sign, "iterations")
        return vb.Fit({"k": factor}, state={"half": np.mean(series**2) / 2}, **told)

    def filter(self, fit, series):
        return np.full(len(series) + 1, fit.params["k"] * fit.state["half"])


class SearchingCorrelation(vb.TwoStage):
    name = "searching"
    sign: int = 1

    def fit_correlations(self, z, start=None):
        def loss(odds):
            return np.sum(numerics.gaussian_terms(self.correlations(vb.Fit({"odds": odds}), z)[1:], z)) / 2

        odds, told = search(loss, 3.0, self.sign, "iterations")
        return vb.Fit({"odds": odds}, **told)

    def correlations(self, fit, z):
        return np.tile(np.where(np.eye(3), 1, 1 - 1 / (1 + fit.params["odds"])), (len(z) + 1, 1, 1))


@pytest.mark.parametrize(
    ("plugin", "options", "message"),
    [
        (Searching, {}, "did not converge"),
        (Searching, {"tells": "iterations"}, "moving k from 3 to 2.85 raises"),
        (Searching, {"tells": "nothing"}, "moving k from 3 to 2.85 raises"),
        (SearchingMargin, {}, "moving k from 2.4 to 2.28 raises"),
        (SearchingCorrelation, {}, "moving odds from 3 to 2.85 raises"),
    ],
)
def test_a_gradient_of_the_wrong_sign_fails_and_the_right_one_passes(plugin, options, message):
    assert message in outcome(plugin(sign=-1, **options)).note
    assert outcome(plugin(**options)).result == "passed"


class Variances(vb.Model):
    name = "variances"
    bias: float = 1.0

    def fit(self, residuals, start=None):
        return vb.Fit({"v": np.mean(residuals**2, axis=0) * [1, self.bias, 1]})

    def filter(self, fit, residuals):
        return np.tile(np.diag(fit.params["v"]), (len(residuals) + 1, 1, 1))

    def scores(self, fit, residuals):
        return (residuals**2 / fit.params["v"] - 1) / (2 * fit.params["v"])


def test_scores_must_sum_to_zero():
    assert outcome(Variances).result == "passed"
    assert "the scores of v[B] sum to -" in outcome(Variances(bias=1.05)).note


def test_a_model_may_say_that_it_follows_another_criterion():
    class Penalised(Searching):
        def maximises_likelihood(self):
            return False

    assert outcome(Penalised(sign=-1, tells="iterations")).result == "passed"


def test_moments_and_options_among_the_parameters_are_no_claim_of_a_maximum():
    class Shrunk(vb.Model):
        name = "shrunk"
        factor: float = 3.0

        def fit(self, residuals, start=None):
            return vb.Fit({"cov": np.diag(residuals.var(axis=0)), "factor": self.factor})

        def filter(self, fit, residuals):
            return np.tile(fit.params["factor"] * fit.params["cov"], (len(residuals) + 1, 1, 1))

    assert outcome(Shrunk).result == "passed"
