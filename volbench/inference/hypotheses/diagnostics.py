"""Tests of a fit: portmanteau tests, likelihood ratios against nested models, and the model's own."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from volbench import numerics
from volbench.api.plugin import default_label
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.fitting.look_ahead import check_look_ahead
from volbench.engine.plugin_calls import plugin_call
from volbench.inference.hypotheses.bootstrap import Bootstrap
from volbench.inference.hypotheses.likelihood_ratio import likelihood_ratio
from volbench.inference.hypotheses.nested import restrictions_of
from volbench.inference.hypotheses.own_tests import margin_tests, model_tests
from volbench.inference.hypotheses.row import HypothesisTest

_START_UP = 100


def run_tests(estimate: Estimate, lags: int, bootstrap: Bootstrap) -> list[HypothesisTest]:
    run = estimate.run
    # A model that sees the day it describes would pass every test below.
    check_look_ahead(run, estimate.fit, estimate.residuals, estimate.window.train)
    return [*portmanteaus(estimate, lags), *margin_tests(estimate, bootstrap), *_of_the_model(estimate, bootstrap)]


def _of_the_model(estimate: Estimate, bootstrap: Bootstrap) -> list[HypothesisTest]:
    """The likelihood ratios and the model's own tests. A restricted model is rejected only if all within it are."""
    run = estimate.run
    with plugin_call(f"{run.label}: restrictions"):
        restrictions = restrictions_of(run.model, bootstrap.registry)
        narrower = [
            [default_label(inner.model) for inner in restriction.model.for_assets(run.history.assets).restrictions()]
            for restriction in restrictions
        ]
    ratios = [likelihood_ratio(estimate, restriction, bootstrap) for restriction in restrictions]
    by_label = {
        default_label(restriction.model): ratio for restriction, ratio in zip(restrictions, ratios, strict=True)
    }
    wholes = {
        restriction.answered_by or ratio.test: [by_label[label] for label in labels if label in by_label]
        for restriction, ratio, labels in zip(restrictions, ratios, narrower, strict=True)
    }
    return [row.within(wholes.get(row.test, ())) for row in (*ratios, *model_tests(estimate, bootstrap))]


def portmanteau(series: np.ndarray, lags: int, skipped: int = 0) -> float:
    """Hosking's (1980) statistic T^2 sum_j tr(C_j' C_0^-1 C_j C_0^-1) / (T - j), over the lags after `skipped`."""
    return _hosking(_basis(series), range(skipped + 1, lags + 1))


def _basis(series: np.ndarray) -> np.ndarray:
    """In an orthonormal basis of the centred columns C_0 is I / T, and the trace is a sum of squares."""
    return np.linalg.qr(series - series.mean(axis=0))[0]


def _hosking(basis: np.ndarray, lags: range) -> float:
    days = len(basis)
    return days**2 * sum(np.square(basis[j:].T @ basis[:-j]).sum() / (days - j) for j in lags)


def portmanteaus(estimate: Estimate, lags: int) -> Iterator[HypothesisTest]:
    first, n, spent = _start_up(estimate), estimate.n, estimate.run.backtest.lags
    days = estimate.n_obs - first
    most = 999 if days * n * n * lags < 1e6 else 199
    note = f"{lags} lags" if lags > 1 else "1 lag"
    if first:
        note += f", after a start-up of {first} days"

    def levels(name: str) -> HypothesisTest:
        # The chi-square law needs the right covariance model. Flipping the days' signs gives the law under any.
        basis, later = _basis(_without_mean_error(estimate, first)), range(spent + 1, lags + 1)
        random = np.random.default_rng(0)
        flipped = (_hosking(basis * random.choice([-1.0, 1.0], (days, 1)), later) for _ in range(most))
        p_value, count = numerics.simulated_p_value(statistic := _hosking(basis, later), flipped)
        if estimate.mean.n_free > n * n * spent:
            # Least squares clears a VAR's own lags from the residuals, but not from the standardised residuals.
            statistic += portmanteau(estimate.residuals, spent)
        return HypothesisTest(
            name, statistic, n * n * len(later), p_value, f"{note}; from {count} draws of the days' signs"
        )

    def squares(name: str) -> HypothesisTest:
        # Under fat tails the chi-square law rejects too often. Shuffling the days gives the law whatever the tails.
        basis, random = _basis(np.square(estimate.standardized[first:])), np.random.default_rng(0)
        statistic = _hosking(basis, range(1, lags + 1))
        shuffled = (_hosking(basis.take(random.permutation(days), axis=0), range(1, lags + 1)) for _ in range(most))
        p_value, count = numerics.simulated_p_value(statistic, shuffled)
        return HypothesisTest(name, statistic, n * n * lags, p_value, f"{note}; from {count} shuffles of the days")

    def ranks(name: str) -> HypothesisTest:
        statistic = portmanteau(pd.DataFrame(estimate.filtered.distances[first:]).rank().to_numpy(), lags)
        return HypothesisTest(name, statistic, lags, chdtrc(lags, statistic), note)

    def if_enough_days(name: str, series: int, test: Callable[[str], HypothesisTest]) -> HypothesisTest:
        if series * lags >= days:  # The chi-square law is then far off, and the series would be costly to compute.
            advice = f"; set lags to {(days - 1) // series} or less" if (days - 1) // series > spent else ""
            return HypothesisTest(name, note=f"{days} days are too few for {lags} lags of {series} series{advice}")
        return test(name)

    yield if_enough_days("portmanteau", n, levels)
    yield if_enough_days("portmanteau of squares", n, squares)
    yield if_enough_days("portmanteau of ranks", 1, ranks)


def _without_mean_error(estimate: Estimate, first: int) -> np.ndarray:
    """The standardised residuals from row `first` on, each net of the inverse of its volatility.

    An error in the mean shifts them by that much, and so most on calm days, where it would pass for autocorrelation.
    """
    inverses = np.concatenate([np.einsum("tii->ti", block) ** -0.5 for _, block in estimate.blocks()])[first:]
    columns = zip(estimate.standardized[first:].T, (inverses / inverses.mean(axis=0)).T, strict=True)
    regressions = ((z, np.column_stack([np.ones(len(z)), inverse])) for z, inverse in columns)
    return np.column_stack([z - x @ np.linalg.lstsq(x, z)[0] for z, x in regressions])


def _start_up(estimate: Estimate) -> int:
    """The days to leave out. Without a long-run level, the sample's covariance is no estimate of the first day's."""
    with plugin_call(f"{estimate.run.label}: persistence"):
        integrated = any(value >= 1 for value in estimate.run.model.persistence(estimate.fit).values())
    return min(estimate.n_obs // 10, _START_UP) if integrated else 0
