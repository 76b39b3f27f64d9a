"""The checks of the hooks that read ledgers and name a hedge's asset."""

import math

import numpy as np
import pytest

import volbench as vb
from volbench import testing


def evaluator(one=lambda ledger: (), several=lambda ledgers: ()):
    hooks = {"evaluate_ledger": lambda _, ledger: one(ledger), "compare_ledgers": lambda _, ledgers: several(ledgers)}
    return type("Faulty", (vb.Evaluator,), {"__module__": __name__, "name": "faulty", **hooks})


def hedge(asset):
    hooks = {"weights": lambda *_: np.array([1.0, -1, 0]), "hedged_asset": lambda _: asset}
    return type("Faulty", (vb.PortfolioRule,), {"__module__": __name__, "name": "faulty", **hooks})


def score_forecasts(function):
    return evaluator(lambda ledger: [vb.Score("x", function(ledger))])


FAULTS = [
    ("results", "only volbench.Score", evaluator(lambda ledger: [vb.Loss("x", ledger.net)])),
    ("results", "name its model", evaluator(several=lambda ledgers: [vb.Score("x", 1.0)])),
    ("units", "p-value of x", evaluator(lambda ledger: [vb.Score("x", 0, np.exp(-ledger.net.std()))])),
    ("few days", "IndexError", score_forecasts(lambda ledger: ledger.net[9])),
    (
        "odd ledgers",
        "more than all wealth",
        score_forecasts(lambda ledger: math.log1p(ledger.net.min() / (ledger.whole or 1e9))),
    ),
    ("weights and look-ahead", "hedged_asset", hedge("Z")),
    ("hedged asset", "holds none", hedge("C")),
]


@pytest.mark.parametrize(("check", "message", "plugin"), FAULTS)
def test_each_fault_is_caught_first_by_its_own_check(check, message, plugin):
    failed = [found for found in testing.run_checks(plugin, testing.simulate_returns(100)) if found.result == "failed"]
    assert failed[0].check == check and message in failed[0].note
