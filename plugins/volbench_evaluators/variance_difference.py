"""Ledoit and Wolf (2011), "Robust performance hypothesis testing with the variance"."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_evaluators._rivals import FEWEST_DAYS, pairs, same_losses

_METRIC = "log-ratio"
# Andrews and Monahan's (1992) bound, which keeps the bandwidth finite.
_MOST_PERSISTENT = 0.97


class VarianceDifference(vb.Evaluator):
    """Has the portfolio of `model` the variance of that of `versus`? A positive `log-ratio` says that it has more.

    The value is the log of the ratio of the variances of the net returns. Its standard error is the delta method's,
    with Andrews's (1991) quadratic spectral kernel, and the p-value is two-sided and normal.

    bandwidth: of the kernel, in rows. By default Andrews's, from an AR(1) of the returns and of their squares.
    all_pairs_up_to: with more models each is tested against the one with the least variance alone.

    >>> dates, net = np.arange("2024-01", "2024-04", dtype="datetime64[D]"), np.sin(np.arange(91.0))
    >>> ledgers = {
    ...     name: vb.Ledger(dates=dates, gross=values, net=values, leverage=np.ones(91))
    ...     for name, values in {"calm": net, "wild": 2 * net[::-1]}.items()
    ... }
    >>> [(s.model, round(s.value, 3), s.p_value < 0.01) for s in VarianceDifference().compare_ledgers(ledgers)]
    [('calm', -1.386, True), ('wild', 1.386, True)]
    """

    name = "variance-difference"
    bandwidth: float | None = Field(default=None, gt=0, description="Of the kernel, in rows. By default Andrews's.")
    all_pairs_up_to: int = Field(default=100, ge=0, description="With more models, each is set against the best.")

    def compare_ledgers(self, ledgers: Mapping[str, vb.Ledger]) -> Iterator[vb.Score]:
        """A score for each ordered pair of `ledgers`, which are by model and cover the same days."""
        models, books = list(ledgers), list(ledgers.values())
        if len(models) < 2:
            return
        variances = [_variance(ledger.net) for ledger in books]
        best = int(np.argmin([variance or np.inf for variance in variances]))
        done: dict[tuple[int, int], vb.Score] = {}
        for i, j in pairs(len(models), best, self.all_pairs_up_to):
            if (j, i) in done:
                score = done[j, i]
                score = replace(score, value=score.value and -score.value)
            elif len(books[i].net) < FEWEST_DAYS:
                score = vb.Score(_METRIC, None, note=f"needs at least {FEWEST_DAYS} shared {books[i].period}s")
            elif not (variances[i] and variances[j]):
                culprit = models[j if variances[i] else i]
                score = vb.Score(_METRIC, None, note=f"the returns of {culprit} are constant or not finite")
            else:
                score = done[i, j] = self._test(books[i].net, books[j].net, math.log(variances[i] / variances[j]))
            yield replace(score, model=models[i], versus=models[j])

    def _test(self, one: np.ndarray, other: np.ndarray, ratio: float) -> vb.Score:
        if same_losses(one, other):
            return vb.Score(_METRIC, 0.0, note="the two portfolios have identical returns, so there is nothing to test")
        standard = np.array([(net - net.mean()) / net.std() for net in (one, other)])
        squares = standard**2
        if same_losses(*squares):
            return vb.Score(_METRIC, ratio, note="the returns are in proportion, so the ratio has no sampling error")
        bandwidth = self.bandwidth or _andrews_bandwidth(np.vstack([standard, squares - 1]))
        # The gradient of the log ratio, times the deviations of the four moments, is this one series.
        variance = _long_run_variance(squares[0] - squares[1], min(bandwidth, len(one)))
        # The paper's correction for the four moments that were estimated.
        error = math.sqrt(variance / (len(one) - 4))
        return vb.Score(_METRIC, ratio, math.erfc(abs(ratio) / error / math.sqrt(2)))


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
