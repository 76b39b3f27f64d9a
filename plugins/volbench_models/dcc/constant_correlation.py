"""Engle and Sheppard's (2001) test of constant correlation.

The standardised residuals are whitened by the symmetric root of their correlation. The products of all pairs are then
stacked, and regressed on a constant and their own lags. The statistic is b'X'Xb / sigma^2.

Its chi-square law is an approximation. Shuffling the days gives the law whatever the tails and the number of assets.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import volbench as vb
from volbench import numerics

LAGS = (1, 2, 5)
_FEWEST_DAYS = 30


def engle_sheppard_tests(z: np.ndarray) -> Iterator[vb.Score]:
    """A test for each of `LAGS`, on the (days, n) residuals over their volatilities."""
    days, n = z.shape
    if n < 2:
        return
    white = z @ numerics.symmetric_root(np.corrcoef(z.T)[None], inverse=True)[0]
    most = 999 if days * n < 30_000 else 199
    for lags in LAGS:
        name = f"Engle-Sheppard, {lags} lag{'s' * (lags > 1)}"
        if days < _FEWEST_DAYS:
            yield vb.Score(name, None, note=f"needs {_FEWEST_DAYS} days")
            continue
        value, random = statistic(white, lags), np.random.default_rng(0)
        shuffled = (white.take(random.permutation(days), axis=0) for _ in range(most))
        p_value, count = numerics.simulated_p_value(value, map(partial(statistic, lags=lags), shuffled))
        note = f"the null is a constant correlation; from {count} shuffles of the days"
        yield vb.Score(name, value, p_value, df=lags + 1, note=note)


def statistic(white: np.ndarray, lags: int) -> float:
    """The pairs are never formed: a sum over them is half of a squared sum, less a sum of squares."""
    days, n = white.shape
    ones = np.ones(n)

    def over_pairs(values: np.ndarray) -> np.ndarray:
        return ((values @ ones) ** 2 - values**2 @ ones) / 2

    # The moments of today's products, those of each lag, and the constant.
    moments, sums = np.empty((lags + 2, lags + 2)), over_pairs(white)
    for gap in range(lags + 1):
        crossed = over_pairs(white[gap:] * white[: days - gap])
        for i in range(lags + 1 - gap):
            moments[i, i + gap] = moments[i + gap, i] = crossed[lags - i - gap : days - i - gap].sum()
        moments[gap, -1] = moments[-1, gap] = sums[lags - gap : days - gap].sum()
    moments[-1, -1] = rows = (days - lags) * n * (n - 1) / 2
    explained = moments[0, 1:] @ np.linalg.solve(moments[1:, 1:], moments[0, 1:])
    return float(explained / ((moments[0, 0] - explained) / (rows - lags - 1)))
