"""Every built-in plugin passes the contract checks, and each check catches the fault it is there for."""

from typing import ClassVar

import numpy as np
import pytest
from pydantic import PrivateAttr

import volbench as vb
from volbench import numerics, testing
from volbench.host import Registry

REGISTRY = Registry()
MODELS = [
    name for name, found in REGISTRY.claims[vb.Model].items() if found[0].cls.__module__.startswith("volbench_models")
]
MODELS.remove("imported")  # It needs a file, with which its own tests check it.
EVALUATORS = [name for name, found in REGISTRY.claims[vb.Evaluator].items() if "volbench_evaluators" in found[0].origin]
VARIANTS = [
    "ewma:shocks=empirical",
    "bekk:structure=diagonal,targeting=true,asymmetric=true,shocks=t",
    "dcc:variant=corrected,margins=gjr",
    "dcc:variant=asymmetric,structure=full",
    "ch-bekk:targeting=false",
    'qfdcc:structure=block,groups={x=["A","B"],y=["C"]}',
    "structural-bekk:structure=scalar,decomposition=cholesky",
]


@pytest.mark.parametrize("spec", MODELS + VARIANTS)
def test_built_in_models(spec):
    testing.check_model(REGISTRY.build(vb.Model, spec))


@pytest.mark.parametrize("name", EVALUATORS)
def test_built_in_evaluators(name):
    testing.check_evaluator(REGISTRY.build(vb.Evaluator, name), testing.simulate_returns(300))


def test_the_built_ins_were_found():
    assert REGISTRY.problems == [] and {"bekk", "dcc", "structural-bekk"} <= set(MODELS) and "kupiec-pof" in EVALUATORS


class Sound(vb.Model):
    name = "sound"

    def fit(self, residuals, start=None):
        return vb.Fit({"S": residuals.T @ residuals / len(residuals)})

    def filter(self, fit, residuals):
        return np.repeat(fit.params["S"][None], len(residuals) + 1, axis=0)


def with_fit(function):
    return type("Faulty", (Sound,), {"__module__": __name__, "fit": lambda _, e, start=None: function(e, start)})


def with_method(name, function):
    return type("Faulty", (Sound,), {"__module__": __name__, name: lambda _, *arguments: function(*arguments)})


def moment(e):
    return e.T @ e / len(e)


def path(fit, e):
    return Sound().filter(fit, e)


def doubling(fit, e):
    fit.params["S"][:] *= 2
    return path(fit, e)


class OnInstance(Sound):
    _scale: float = PrivateAttr(1.0)

    def fit(self, residuals, start=None):
        self._scale = 2.0
        return super().fit(residuals)

    def filter(self, fit, residuals):
        return self._scale * super().filter(fit, residuals)


class OnClass(Sound):
    memory: ClassVar[dict] = {}

    def fit(self, residuals, start=None):
        self.memory["S"] = moment(residuals)
        return vb.Fit({})

    def filter(self, fit, residuals):
        return super().filter(vb.Fit(self.memory), residuals)


class UpperTail(numerics.NormalShocks):
    def portfolio(self, covariances, weights):
        law = super().portfolio(covariances, weights)
        law.shortfall = lambda p: -law.quantile(p)
        return law


class Misdeclared(Sound):
    def fit(self, residuals, start=None):
        return super().fit(residuals * (2 if self.shocks == "t" else 1))

    def fit_uses_shocks(self):
        return False


MODEL_FAULTS = [
    ("fit", "Return volbench.Fit", with_fit(lambda e, _: {"S": moment(e)})),
    ("fit", "ZeroDivisionError", with_fit(lambda e, _: 1 / 0)),
    ("fit", "the store cannot keep", with_fit(lambda e, _: vb.Fit({"S": moment(e)}, state={"f": print}))),
    ("fit", "not finite", with_fit(lambda e, _: vb.Fit({"S": np.nan * moment(e)}))),
    ("shape", "and tomorrow's", with_method("filter", lambda fit, e: path(fit, e)[1:])),
    ("positive definite", "not positive definite", with_fit(lambda e, _: vb.Fit({"S": np.ones((3, 3)) - np.eye(3)}))),
    ("positive definite", "not symmetric", with_fit(lambda e, _: vb.Fit({"S": np.tril(moment(e))}))),
    ("determinism", "second fit", with_fit(lambda e, _: vb.Fit({"S": moment(np.random.default_rng().choice(e, 99))}))),
    ("determinism", "second call of filter", with_method("filter", doubling)),
    ("look-ahead", "looks ahead", with_method("filter", lambda fit, e: path(vb.Fit({"S": moment(e)}), e))),
    ("units", "multiplied by 0.01", with_fit(lambda e, _: vb.Fit({"S": moment(e) + 1e-4 * np.eye(3)}))),
    ("store", "read back", OnInstance),
    ("store", "read back", OnClass),
    ("shared fits", "must not return False", Misdeclared),
    ("parameters", "finite number", with_method("persistence", lambda fit: {"all": np.nan})),
    ("parameters", "scores has the shape", with_method("scores", lambda fit, e: e)),
    ("parameters", "'x'", with_method("uncertainty", lambda fit, e: vb.Uncertainty(["x"], np.eye(1)))),
    ("backtest", "KeyError", with_fit(lambda e, start: vb.Fit({"S": start.params["s"] if start else moment(e)}))),
    ("backtest", "W W'", with_method("transmission", lambda fit, covariances: covariances)),
    ("backtest", "ES above VaR", with_method("shock_law", lambda fit, e: UpperTail())),
]


def evaluator(evaluate=lambda case: (), compare=lambda comparison: (), needs=()):
    methods = {"evaluate": lambda _, case: evaluate(case), "compare": lambda _, comparison: compare(comparison)}
    return type("Faulty", (vb.Evaluator,), {"__module__": __name__, "name": "faulty", "needs": needs, **methods})


def t_ratio(comparison):
    for losses in comparison.losses.values():
        gaps = losses[:, 0] - losses[:, 1]
        yield vb.Score("t", gaps.mean() / np.abs(gaps).max(), model=comparison.models[0])


EVALUATOR_FAULTS = [
    ("results", "yielded nothing", evaluator()),
    ("results", "Did you mean 'sigma'", evaluator(needs=("sigmas",))),
    ("results", "one value for each", evaluator(lambda case: [vb.Loss("x", case.var[1:])])),
    ("results", "no probability", evaluator(lambda case: [vb.Score("x", 1.0, 5.0)])),
    ("results", "name its model", evaluator(compare=lambda comparison: [vb.Score("x", 1.0)])),
    ("determinism", "case.seed", evaluator(lambda case: [vb.Score("x", np.random.default_rng().random())])),
    ("units", "p-value of x", evaluator(lambda case: [vb.Score("x", 0, np.exp(-np.abs(case.var).mean()))])),
    ("no hits", "gave nan", evaluator(lambda case: [vb.Score("x", case.var[case.hit].mean())])),
    ("all hits", "ValueError", evaluator(lambda case: [vb.Score("x", case.var[~case.hit].max())])),
    ("few days", "IndexError", evaluator(lambda case: [vb.Score("x", case.var[9])])),
    ("equal models", "gave nan", evaluator(compare=t_ratio)),
    ("outside VaR", "needs = ", evaluator(lambda case: [vb.Loss("x", case.realized / case.sigma)])),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("check", "message", "plugin"), MODEL_FAULTS + EVALUATOR_FAULTS)
def test_each_fault_is_caught_first_by_its_own_check(check, message, plugin):
    failed = [found for found in testing.run_checks(plugin, testing.simulate_returns(200)) if found.result == "failed"]
    assert failed[0].check == check and message in failed[0].note


def test_sound_plugins_pass_and_a_failure_raises_with_the_rest_skipped():
    testing.check_model(Sound)
    testing.check_evaluator(evaluator(lambda case: [vb.Loss("x", case.realized / case.sigma)], needs=("sigma",)))
    faulty = MODEL_FAULTS[4][2]
    assert [found.result for found in testing.run_checks(faulty)] == ["passed", "failed"] + 8 * ["skipped"]
    with pytest.raises(AssertionError, match=r"sound breaks the plugin contract:\n- shape: "):
        testing.check_model(faulty)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: testing.check_evaluator(Sound), "is no volbench.Evaluator"),
        (lambda: testing.check_model(Sound, testing.simulate_returns(50)), "too few"),
        (lambda: testing.check_model(REGISTRY.build(vb.Model, "qfdcc", {"groups": {"oil": ["WTI"]}})), "--data"),
    ],
)
def test_a_mistake_in_the_call_is_no_failure_of_the_plugin(call, message):
    with pytest.raises(vb.InputError, match=message):
        call()
