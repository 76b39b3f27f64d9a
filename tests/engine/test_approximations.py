"""The formulas for the covariance until the next trade, against the mean over paths of normal shocks."""

from copy import deepcopy

import numpy as np
import pytest

from tests import running
from tests.engine.test_horizons import DATA, Doubled, finished
from volbench import numerics
from volbench_margins.aparch import _AparchStepper
from volbench_margins.egarch import _EgarchStepper
from volbench_margins.stepping import GarchStepper
from volbench_models.shared.composite import member_drift
from volbench_models.shared.stepping import RecursionStepper

DAYS, PATHS = 12, 20_000


@pytest.mark.parametrize(
    "stepper",
    [
        GarchStepper({"omega": 0.05, "alpha": 0.02, "gamma": 0.15, "beta": 0.85}, 3.0),
        _EgarchStepper([0.01, -0.12, 0.2, 0.95], np.array([-9.0, 9.0]), 1.0, np.ones(1)),
        _AparchStepper([0.04, 0.1, 0.7, 0.88, 1.1], np.array([3.0])),
    ],
    ids=["gjr", "egarch", "aparch"],
)
def test_an_asymmetric_margin(stepper):
    found, paths, rng = stepper.approximate(DAYS), deepcopy(stepper), np.random.default_rng(0)
    variances = np.full(PATHS, found[0])
    for expected in found[1:]:
        variances = paths.advance(np.sqrt(variances) * rng.standard_normal(PATHS))
        assert expected == pytest.approx(variances.mean(), rel=0.015)
    assert stepper.expected(DAYS) is None


@pytest.mark.parametrize("correlation", [False, True])
def test_an_asymmetric_recursion(correlation):
    rows, first = np.array([[2.0, -3.0]]), np.array([1.0, -0.5, 2.0])
    weights = np.outer([0.02, 0.1, 0.85], np.ones(3))
    stepper = RecursionStepper([rows, np.minimum(rows, 0)], np.array([0.1, 0.06, 0.1]), weights, first, correlation)
    found, rng = stepper.approximate(DAYS), np.random.default_rng(0)
    matrices = np.broadcast_to(found[0], (PATHS, 2, 2))
    for expected in found[1:]:
        matrices = stepper.advance(numerics.NormalShocks().draw(matrices, rng))
        assert expected == pytest.approx(matrices.mean(axis=0), rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        ("iewma", 0.01),
        ("historical:days=8", 0.03),
        ("qfdcc:structure=between", 0.01),
        ("dcc:margins=gjr,variant=asymmetric", 0.01),
        ('combine:members=["iewma","ccc:margins=gjr"]', 0.04),
        ("cm-iewma", 0.1),
        ("pooled", 0.03),
        ("factor", 0.03),
        ("rescaled:model=ccc", 0.05),
    ],
)
def test_a_models_sum(model, tolerance):
    predictive = next(finished(model).predictives())
    _, found, method = predictive.summed(301, DAYS)
    blocks = predictive.simulation(301).simulate(numerics.NormalShocks().draw, DAYS, 4000, 0)
    simulated = np.sum([sums for _, sums in blocks], axis=(0, 1)) / 4000
    assert method == "approximation" and found == pytest.approx(simulated, abs=tolerance * simulated.max())


def test_a_subclass_with_another_filter_inherits_no_drift():
    class Halved(type(running.build("iewma"))):
        def filter_blocks(self, fit, residuals):
            return (block / 2 for block in super().filter_blocks(fit, residuals))

    assert next(running.run(DATA, Halved(), window=300).predictives()).summed(300, 2)[2] == "simulation"
    rows = DATA.to_numpy()
    assert member_drift(Doubled(), Doubled().fit(rows), rows, 3) is None
