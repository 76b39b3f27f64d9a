"""Tests of a fit: portmanteau tests, likelihood ratios against nested models, and the model's own."""

import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from volbench.api.errors import VolbenchError
from volbench.api.evaluator import Score
from volbench.api.model import Restriction
from volbench.api.notes import collect_notes
from volbench.engine import contract
from volbench.engine.validation import make_job
from volbench.estimation.estimate import Estimate
from volbench.host import default_label

# How far the optimisers' tolerance can leave a model below one that it nests.
_ROUNDING = 0.01


class Outcome(NamedTuple):
    """A test. One that does not exist has no statistic, and a note that says why."""

    test: str
    statistic: float | None = None
    df: int | None = None
    p_value: float | None = None
    note: str | None = None


def run_tests(estimate: Estimate, lags: int) -> list[Outcome]:
    job = estimate.job
    # A model that sees the day it describes would pass every test below.
    contract.check_look_ahead(job, estimate.fit, estimate.residuals, len(job.sample.dates) - 1)
    with contract.plugin_call(f"{job.label}: restrictions"):
        restrictions = list(job.model.restrictions())
    ratios = [_likelihood_ratio(estimate, restriction) for restriction in restrictions]
    return [*_portmanteaus(estimate, lags), *ratios, *_own_tests(estimate)]


def portmanteau(series: np.ndarray, lags: int) -> float:
    """Hosking's (1980) statistic T^2 sum_j tr(C_j' C_0^-1 C_j C_0^-1) / (T - j) for a (T, n) series."""
    days = len(series)
    # In an orthonormal basis of the centred columns C_0 is I / T, and the trace is a sum of squares.
    basis = np.linalg.qr(series - series.mean(axis=0))[0]
    return days**2 * sum(np.square(basis[j:].T @ basis[:-j]).sum() / (days - j) for j in range(1, lags + 1))


def _portmanteaus(estimate: Estimate, lags: int) -> Iterator[Outcome]:
    days, spent = estimate.n_obs, estimate.job.backtest.lags

    def outcome(name: str, n: int, df: int, series: Callable[[], np.ndarray]) -> Outcome:
        if n * lags >= days:  # The chi-square law is then far off, and the series would be costly to compute.
            advice = f"; set lags to {(days - 1) // n} or less" if (days - 1) // n > spent else ""
            return Outcome(name, note=f"{days} days are too few for {lags} lags of {n} series{advice}")
        statistic = portmanteau(series(), lags)
        return Outcome(name, statistic, df, chdtrc(df, statistic), f"{lags} lags" if lags > 1 else "1 lag")

    n = estimate.n
    yield outcome("portmanteau", n, n * n * (lags - spent), lambda: estimate.standardized)
    yield outcome("portmanteau of squares", n, n * n * lags, lambda: np.square(estimate.standardized))
    # Fat tails make the test of squares reject too often. Ranks of e'H^-1 e have one law whatever the tails.
    yield outcome("portmanteau of ranks", 1, lags, lambda: pd.DataFrame(estimate.filtered.distances).rank().to_numpy())


def _likelihood_ratio(estimate: Estimate, restriction: Restriction) -> Outcome:
    job = estimate.job
    label = default_label(restriction.model.name, restriction.model)
    name = f"likelihood ratio against {label}"
    try:
        null = Estimate(make_job(job.sample, restriction.model, job.backtest, label))
        gain = estimate.loglik(None) - null.loglik(None)
    except VolbenchError as error:
        return Outcome(name, note=f"the restricted fit failed: {error}")
    df = estimate.size - null.size
    if df <= 0:
        return Outcome(name, note="on these assets it has no fewer parameters")
    if gain < -_ROUNDING:
        return Outcome(name, None, df, note=f"its log-likelihood is higher by {-gain:.3g}, so this fit is no maximum")
    notes = [restriction.note]
    notes += [f"{e.job.label} did not converge" for e in (estimate, null) if e.fit.status == "not-converged"]
    statistic = 2 * max(gain, 0)
    return Outcome(name, statistic, df, chdtrc(df, statistic), "; ".join(filter(None, notes)) or None)


def _own_tests(estimate: Estimate) -> Iterator[Outcome]:
    job = estimate.job
    with collect_notes(), contract.plugin_call(f"{job.label}: tests"):
        scores = list(job.model.tests(estimate.fit, estimate.residuals.copy(), estimate.uncertainty))
        if not all(isinstance(score, Score) for score in scores):
            raise TypeError("it may yield only volbench.Score")
    for score in scores:
        value, p_value = (None if x is None or not math.isfinite(x) else x for x in (score.value, score.p_value))
        note = score.note or (f"the model gave {score.value}" if value is None else None)
        # A Score has no field for them, so a model states its degrees of freedom as the note.
        df = re.fullmatch(r"(\d+) degrees? of freedom", note or "")
        yield Outcome(score.metric, value, int(df[1]) if df else None, p_value, None if df else note)
