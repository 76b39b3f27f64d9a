"""Tests of a fit: portmanteau tests, likelihood ratios against nested models, and the model's own."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from volbench import numerics
from volbench.api.evaluator import Score
from volbench.api.notes import collect_notes
from volbench.engine import contract
from volbench.engine.estimate import Estimate
from volbench.engine.look_ahead import check_look_ahead
from volbench.inference.likelihood_ratio import Bootstrap, likelihood_ratio
from volbench.inference.outcome import Outcome

_START_UP = 100


def run_tests(estimate: Estimate, lags: int, bootstrap: Bootstrap) -> list[Outcome]:
    run = estimate.run
    # A model that sees the day it describes would pass every test below.
    check_look_ahead(run, estimate.fit, estimate.residuals, len(run.sample.dates) - 1)
    with contract.plugin_call(f"{run.label}: restrictions"):
        restrictions = list(run.model.restrictions())
    ratios = [likelihood_ratio(estimate, restriction, bootstrap) for restriction in restrictions]
    return [*portmanteaus(estimate, lags), *ratios, *_own_tests(estimate)]


def portmanteau(series: np.ndarray, lags: int, skipped: int = 0) -> float:
    """Hosking's (1980) statistic T^2 sum_j tr(C_j' C_0^-1 C_j C_0^-1) / (T - j), over the lags after `skipped`."""
    return _hosking(_basis(series), range(skipped + 1, lags + 1))


def _basis(series: np.ndarray) -> np.ndarray:
    """In an orthonormal basis of the centred columns C_0 is I / T, and the trace is a sum of squares."""
    return np.linalg.qr(series - series.mean(axis=0))[0]


def _hosking(basis: np.ndarray, lags: range) -> float:
    days = len(basis)
    return days**2 * sum(np.square(basis[j:].T @ basis[:-j]).sum() / (days - j) for j in lags)


def portmanteaus(estimate: Estimate, lags: int) -> Iterator[Outcome]:
    first, n, spent = _start_up(estimate), estimate.n, estimate.run.backtest.lags
    days = estimate.n_obs - first
    note = (f"{lags} lags" if lags > 1 else "1 lag") + f", after a start-up of {first} days" * bool(first)

    def levels(name: str) -> Outcome:
        # Least squares clears a VAR's own lags from the residuals, but not from the standardised residuals.
        statistic = portmanteau(estimate.standardized[first:], lags, spent) + portmanteau(estimate.residuals, spent)
        df = n * n * (lags - spent)
        return Outcome(name, statistic, df, chdtrc(df, statistic), note)

    def squares(name: str) -> Outcome:
        # Under fat tails the chi-square law rejects too often. Shuffling the days gives the law whatever the tails.
        basis, random = _basis(np.square(estimate.standardized[first:])), np.random.default_rng(0)
        statistic, most = _hosking(basis, range(1, lags + 1)), 999 if days * n * n * lags < 1e6 else 199
        shuffled = (_hosking(basis.take(random.permutation(days), axis=0), range(1, lags + 1)) for _ in range(most))
        p_value, count = numerics.simulated_p_value(statistic, shuffled)
        return Outcome(name, statistic, n * n * lags, p_value, f"{note}; from {count} shuffles of the days")

    def ranks(name: str) -> Outcome:
        statistic = portmanteau(pd.DataFrame(estimate.filtered.distances[first:]).rank().to_numpy(), lags)
        return Outcome(name, statistic, lags, chdtrc(lags, statistic), note)

    def outcome(name: str, series: int, test: Callable[[str], Outcome]) -> Outcome:
        if series * lags >= days:  # The chi-square law is then far off, and the series would be costly to compute.
            advice = f"; set lags to {(days - 1) // series} or less" if (days - 1) // series > spent else ""
            return Outcome(name, note=f"{days} days are too few for {lags} lags of {series} series{advice}")
        return test(name)

    yield outcome("portmanteau", n, levels)
    yield outcome("portmanteau of squares", n, squares)
    yield outcome("portmanteau of ranks", 1, ranks)


def _start_up(estimate: Estimate) -> int:
    """The days to leave out. Without a long-run level, the sample's covariance is no estimate of the first day's."""
    with contract.plugin_call(f"{estimate.run.label}: persistence"):
        integrated = any(value >= 1 for value in estimate.run.model.persistence(estimate.fit).values())
    return min(estimate.n_obs // 10, _START_UP) * integrated


def _own_tests(estimate: Estimate) -> Iterator[Outcome]:
    run = estimate.run
    with collect_notes(), contract.plugin_call(f"{run.label}: tests"):
        scores = list(run.model.tests(estimate.fit, estimate.residuals.copy(), estimate.uncertainty))
        if not all(isinstance(score, Score) for score in scores):
            raise TypeError("it may yield only volbench.Score")
    return map(outcome_of, scores)


def outcome_of(score: Score) -> Outcome:
    value, p_value = (None if x is None or not math.isfinite(x) else x for x in (score.value, score.p_value))
    note = score.note or (f"the model gave {score.value}" if value is None else None)
    # A Score has no field for them, so a model states its degrees of freedom first in the note.
    df = re.fullmatch(r"(\d+) degrees? of freedom(?:; (.+))?", note or "")
    return Outcome(score.metric, value, int(df[1]) if df else None, p_value, df[2] if df else note)
