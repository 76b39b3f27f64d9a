"""Tests of when one forecast beats another. Each takes the daily `gains`: the one's losses less the other's."""

from typing import NamedTuple

import numpy as np
import scipy

from volbench.numerics.inference import mean_error, simulated_p_value

#: The share of the days in a window of the fluctuation test.
WINDOW_SHARE = 0.3
SIZE = 0.05
_DRAWS, _ENOUGH = 999, 50
_BLOCK_ENTRIES = 1 << 15


class Fluctuation(NamedTuple):
    """`path[t]` is the statistic of the `window` days from day t on. Beyond ±`critical` it rejects at 5%."""

    path: np.ndarray
    window: int
    critical: float
    p_value: float

    @property
    def statistic(self) -> float:
        return float(np.abs(self.path).max())


def fluctuation_test(gains: np.ndarray, lags: int | None = None, seed: int = 0) -> Fluctuation:
    """Giacomini and Rossi (2010), "Forecast comparisons in unstable environments": is the gain zero at all times?

    The statistic is the largest Diebold-Mariano statistic of a moving window, each with the variance of all the days.
    Their critical values take that variance to be constant, and so a crisis alone would reject. Here the null is drawn
    by giving blocks of days random signs, which leaves each day its size.
    """
    days, window = len(gains), max(round(WINDOW_SHARE * len(gains)), 1)
    scaled = gains / (mean_error(gains, lags) * np.sqrt(days * window))
    blocks = np.arange(days) // max(int(np.sqrt(days) / 2), (lags or 0) + 1)
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (_DRAWS, blocks[-1] + 1))
    parts = np.array_split(signs, min(_DRAWS * days // _BLOCK_ENTRIES + 1, _DRAWS))
    null = np.concatenate([np.abs(_moving_sums(part[:, blocks] * scaled, window)).max(axis=1) for part in parts])
    path = _moving_sums(scaled, window)
    # Draws tie with the statistic, but for rounding, if they keep the signs of its window.
    null *= 1 + 1e-9
    critical = np.sort(null)[round((1 - SIZE) * (_DRAWS + 1))]
    return Fluctuation(path, window, float(critical), float((1 + np.sum(null >= np.abs(path).max())) / (_DRAWS + 1)))


def _moving_sums(values: np.ndarray, window: int) -> np.ndarray:
    totals = values.cumsum(axis=-1)
    sums = totals[..., window - 1 :].copy()
    sums[..., 1:] -= totals[..., :-window]
    return sums


class Conditional(NamedTuple):
    """`slope` is that of the gains on the condition, and `slope_p` tests it alone."""

    statistic: float
    p_value: float
    slope: float
    slope_p: float


def conditional_test(gains: np.ndarray, condition: np.ndarray, seed: int = 0) -> Conditional:
    """Giacomini and White (2006), "Tests of conditional predictive ability": is the gain zero whatever `condition` is?

    Each day's condition is known before that day, and the instruments are it and a constant. Forecasts do not overlap,
    so under the null the moments are serially uncorrelated. They are skewed, which makes the chi-squared law reject up
    to twice too often, so the p-value comes from drawing days of the centred moments.

    The slope's own null allows a gain, and so a dependence between days. Its score is summed in blocks.
    """
    days, centred, rng = len(gains), (condition - condition.mean()) / condition.std(), np.random.default_rng(seed)
    moments = np.array([gains, gains * centred]) / np.abs(gains).max()
    statistic, null = _wald(moments), moments - moments.mean(axis=1, keepdims=True)
    draws = (_wald(null.take(rng.integers(days, size=days), axis=1)) for _ in range(_DRAWS))
    scores = (gains - gains.mean()) * centred
    sums = np.add.reduceat(scores, np.arange(0, days, int(np.cbrt(days) + 1e-9) + 1))
    slope_p = 2 * scipy.special.stdtr(len(sums) - 1, -abs(sums.sum()) / np.linalg.norm(sums))
    p_value = simulated_p_value(statistic, draws, enough=_ENOUGH)[0]
    return Conditional(statistic, p_value, float(scores.mean() / condition.std()), float(slope_p))


def _wald(moments: np.ndarray) -> float:
    """Of the means of the (2, days) moments, under their uncentred covariance."""
    (a, b), ((aa, ab), (_, bb)) = moments.sum(axis=1), moments @ moments.T
    if (determinant := aa * bb - ab**2) <= 1e-12 * aa * bb:  # The gains fall on days of one condition.
        return float(a**2 / aa) if aa else 0.0
    return float((a**2 * bb - 2 * a * b * ab + b**2 * aa) / determinant)
