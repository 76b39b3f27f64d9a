"""Ledoit and Wolf's tests that a function of the first two moments is the same for two portfolios."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

import volbench as vb
from volbench_evaluators._rivals import FEWEST_DAYS, pairs, same_losses

# Andrews and Monahan's (1992) bound, which keeps the bandwidth finite.
_MOST_PERSISTENT = 0.97


def ledger_pairs(ledgers: Mapping[str, vb.Ledger], all_pairs_up_to: int) -> Iterator[tuple[str, str, str | None]]:
    """Each model and rival, with the reason if their returns cannot be compared. The best has the least variance."""
    models, variances = list(ledgers), [_variance(ledger.net) for ledger in ledgers.values()]
    if len(models) < 2:
        return
    best = int(np.argmin([variance or np.inf for variance in variances]))
    for i, j in pairs(len(models), best, all_pairs_up_to):
        ledger, problem = ledgers[models[i]], None
        if len(ledger.net) < FEWEST_DAYS:
            problem = f"needs at least {FEWEST_DAYS} shared {ledger.period}s"
        elif not (variances[i] and variances[j]):
            problem = f"the returns of {models[j if variances[i] else i]} are constant or not finite"
        yield models[i], models[j], problem


def pair_scores(
    ledgers: Mapping[str, vb.Ledger],
    metric: str,
    test: Callable[[np.ndarray, np.ndarray], vb.Score],
    all_pairs_up_to: int,
) -> Iterator[vb.Score]:
    """The `test` of each pair's net returns. Its value changes sign with their order."""
    done: dict[tuple[str, str], vb.Score] = {}
    for model, versus, problem in ledger_pairs(ledgers, all_pairs_up_to):
        one, other = ledgers[model].net, ledgers[versus].net
        if problem:
            score = vb.Score(metric, None, note=problem)
        elif reverse := done.get((versus, model)):
            score = replace(reverse, value=reverse.value and -reverse.value)
        elif same_losses(one, other):
            score = vb.Score(metric, 0.0, note="the two portfolios have identical returns, so there is nothing to test")
        else:
            score = done[model, versus] = test(one, other)
        yield replace(score, model=model, versus=versus)


def standardized(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(2, T), with means of 0 and variances of 1."""
    return np.array([(net - net.mean()) / net.std() for net in (one, other)])


def moment_test(value: float, influence: np.ndarray, standard: np.ndarray, bandwidth: float | None) -> float:
    """The two-sided p-value of a function of the means and variances of two series, which are `standard` once scaled.

    influence: the function's gradient, times each day's deviations of the four moments.
    """
    bandwidth = bandwidth or _andrews_bandwidth(np.vstack([standard, standard**2 - 1]))
    variance = _long_run_variance(influence, min(bandwidth, len(influence)))
    # The papers' correction for the four moments that were estimated.
    error = math.sqrt(variance / (len(influence) - 4))
    return math.erfc(abs(value) / error / math.sqrt(2))


def _variance(net: np.ndarray) -> float:
    """Zero where there is none to compare."""
    return float(net.var()) if len(net) and np.isfinite(net).all() and np.ptp(net) else 0.0


def _andrews_bandwidth(series: np.ndarray) -> float:
    """Equations 6.2 and 6.4 of Andrews (1991), for (k, T) series with means of zero."""
    now, past = series[:, 1:], series[:, :-1]
    rho = (now * past).sum(axis=1) / np.maximum((past**2).sum(axis=1), 1e-300)
    rho = rho.clip(-_MOST_PERSISTENT, _MOST_PERSISTENT)
    weights = np.mean((now - rho[:, None] * past) ** 2, axis=1) ** 2 / (1 - rho) ** 4
    return float(1.3221 * (series.shape[1] * np.average(4 * rho**2 / (1 - rho) ** 4, weights=weights)) ** 0.2)


def _long_run_variance(series: np.ndarray, bandwidth: float) -> float:
    """The autocovariances of a series with a mean of zero, summed under the quadratic spectral kernel."""
    days = len(series)
    size = 1 << (2 * days).bit_length()
    covariances = np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2)[:days] / days
    x = 1.2 * np.pi * np.arange(1, days) / max(bandwidth, 1e-6)
    total = covariances[0] + 2 * covariances[1:] @ (3 / x**2 * (np.sin(x) / x - np.cos(x)))
    # The kernel makes the sum positive, but for rounding.
    return float(max(total, 1e-12 * covariances[0]))
