"""Ledgers for an evaluator that is being checked: plain ones, and those that real campaigns sometimes give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from volbench.api.evaluator import Evaluator
from volbench.api.ledger import Ledger
from volbench.checks.stand_ins import Smoothed
from volbench.engine.history import History
from volbench.engine.scoring.comparisons import compare_ledgers
from volbench.engine.scoring.results import Scored
from volbench.engine.scoring.score import score_forecasts

# Of what is traded.
_COST = 5e-4


def plain_ledgers(history: History, window: int, decays: Sequence[float]) -> dict[str, Ledger]:
    """For each decay, weights in inverse proportion to smoothed variances, held after the first `window` rows."""
    # Any unit will do that keeps each day far from ruin. This one grows with the returns, as a change of unit would.
    values, whole, ledgers = history.values, 10 * float(np.abs(history.values).max()), {}
    for place, decay in enumerate(decays):
        model = Smoothed(decay=decay)
        weights = 1 / np.einsum("tii->ti", model.filter(model.fit(values[:window]), values)[window:-1])
        weights /= weights.sum(axis=1, keepdims=True)
        gross, turnover = (weights * values[window:]).sum(axis=1), np.abs(np.diff(weights, axis=0, prepend=0)).sum(1)
        ledgers[f"model {place + 1}"] = Ledger(
            portfolio="moving",
            dates=history.dates[window:],
            gross=gross,
            net=gross - whole * _COST * turnover,
            leverage=weights.sum(axis=1),
            turnover=turnover,
            whole=whole,
        )
    return ledgers


def odd_ledgers(plain: Mapping[str, Ledger]) -> dict[str, dict[str, Ledger]]:
    """Variants of the `plain` ledgers, by what sets them apart."""
    found: dict[str, dict[str, Ledger]] = {}
    for model, ledger in plain.items():
        ruined = np.where(np.arange(len(ledger.net)) == len(ledger.net) // 2, -1.5 * (ledger.whole or 0), ledger.net)
        for what, odd in {
            "a hedge": replace(ledger, unhedged=2 * ledger.gross),
            "a book, whose whole is None": replace(ledger, whole=None, money=True),
            "data of unknown unit, whose whole and turnover are None": replace(ledger, whole=None, turnover=None),
            "a loss of more than all wealth": replace(ledger, gross=ruined, net=ruined),
        }.items():
            found.setdefault(what, {})[model] = odd
    return found


def ledger_scores(evaluator: Evaluator, ledgers: Mapping[str, Ledger]) -> list[Scored]:
    """What the evaluator makes of each of the `ledgers`, which are by model, and of all together."""
    evaluators = {evaluator.name: evaluator}
    parts = [score_forecasts(ledger.dates, evaluators, ledgers=[ledger]) for ledger in ledgers.values()]
    return [*parts, compare_ledgers(ledgers, evaluators)]
