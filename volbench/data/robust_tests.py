"""What tests of returns need to keep their size when volatility clusters."""

from functools import lru_cache

import numpy as np
import pandas as pd

_DECAY = 0.9
# The share of the mean move that is added to the recent one, so that a run of stale prices gets no boundless weight.
_FLOOR = 0.05
_WALKS, _MOST_STEPS = 999, 250


def recent_volatility(values: np.ndarray) -> np.ndarray:
    """For each day and the one after the last, an exponential average of the sizes of the moves before it."""
    sizes = np.abs(values - np.median(values))
    return pd.Series(np.r_[sizes.mean(), sizes]).ewm(alpha=1 - _DECAY, adjust=False).mean().to_numpy() + (
        _FLOOR * sizes.mean()
    )


def autocorrelation_terms(values: np.ndarray, lags: int) -> np.ndarray:
    """For each lag, a statistic that is chi-square with one degree of freedom if the past does not predict the mean.

    It is the square of the lag's sum of products over their sum of squares. The days are weighted by the inverse of
    their recent variance, since a crash would otherwise be most of both sums.
    """
    weights = recent_volatility(values)[:-1] ** -2.0
    errors = values - weights @ values / weights.sum()
    products = ((weights * errors)[lag:] * errors[:-lag] for lag in range(1, lags + 1))
    return np.array([terms.sum() ** 2 / (terms @ terms) for terms in products])


def unit_root_p_value(statistic: float, errors: np.ndarray) -> float:
    """The share of random walks with the volatility of `errors` whose Dickey-Fuller t-ratio is as low as `statistic`.

    The tabulated law fails if volatility falls or rises over the sample. The true one depends only on how the variance
    accumulates, so a step of a walk may stand for several days.
    """
    steps = min(len(errors), _MOST_STEPS)
    moves = _signs(steps) * np.sqrt(np.add.reduceat(errors**2, np.arange(steps) * len(errors) // steps))
    levels = moves.cumsum(axis=1)
    variation = errors @ errors - levels[:, -1] ** 2 / steps  # Of the moves about their mean. Signs change no square.
    levels -= moves
    levels -= levels.mean(axis=1, keepdims=True)
    cross, spread = np.einsum("wt,wt->w", levels, moves), np.einsum("wt,wt->w", levels, levels)
    unexplained = variation - cross**2 / spread
    ratios = cross / np.sqrt(spread * unexplained / (steps - 2))
    return (1 + np.count_nonzero(~(ratios > statistic))) / (1 + _WALKS)


@lru_cache(maxsize=1)
def _signs(steps: int) -> np.ndarray:
    return np.random.default_rng(0).choice([-1.0, 1.0], (_WALKS, steps))
