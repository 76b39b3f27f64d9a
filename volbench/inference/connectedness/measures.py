"""The figures that follow from a table of shares, and their bootstrap bands."""

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from volbench.inference.connectedness.autoregressions import design, fit_each

# Of the rows and regressors of the samples that are drawn together.
_BATCH_ENTRIES = 4_000_000


def measure_names(assets: pd.Index) -> pd.MultiIndex:
    """What `measures` returns, in its order."""
    names = [("total", "", ""), *((measure, asset, "") for measure in ("to", "from", "net") for asset in assets)]
    names += [("pairwise", *pair) for pair in combinations(assets, 2)]
    names += [("share", *pair) for pair in product(assets, assets)]
    return pd.MultiIndex.from_tuples(names, names=["measure", "asset", "other"])


def measures(shares: np.ndarray) -> np.ndarray:
    """From (m, n, n) shares, a row of all the figures for each of the m tables."""
    n = shares.shape[1]
    across, (i, j) = shares * (1 - np.eye(n)), np.triu_indices(n, 1)
    given, received = across.sum(axis=1), across.sum(axis=2)
    total, pairwise = received.mean(axis=1, keepdims=True), shares[:, j, i] - shares[:, i, j]
    return np.hstack([total, given, received, given - received, pairwise, shares.reshape(-1, n * n)])


def bootstrap_band(
    values: np.ndarray, lags: int, horizon: int, draws: int, confidence: float, random: np.random.Generator
) -> np.ndarray:
    """The lower and upper ends for each of `measures`, from samples of the VAR that is fitted to (T, n) `values`.

    Residuals are drawn in blocks, which keeps the clustering of their sizes. Without it the bands would understate the
    error of their covariance (Brüggemann, Jentsch and Trenkler 2016).
    """
    fitted, rows, n = fit_each(values[None], lags), design(values, lags), values.shape[1]
    residuals = rows[:, -n:] - rows[:, :-n] @ fitted.coefficients[0].T
    size, length, drawn = max(_BATCH_ENTRIES // rows.size, 1), round(len(rows) ** 0.5), []
    for first in range(0, draws, size):
        shocks = _in_blocks(residuals, length, min(size, draws - first), random)
        drawn.append(measures(fit_each(_samples(values[:lags], fitted.coefficients[0], shocks), lags).shares(horizon)))
    found, estimate = np.vstack(drawn), measures(fitted.shares(horizon))[0]
    upper, centre, blocks = (1 + confidence) / 2, np.nanmean(found, axis=0), len(rows) / length
    spread = np.nanquantile(found, [1 - upper, upper], axis=0, method="weibull") - centre
    # The spread is itself estimated, from few blocks, so it is widened as that of a mean of so many values is.
    spread *= np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, upper) / ndtri(upper)
    # Noise in the slopes adds to every share off the diagonal. The samples have that bias twice, the estimate once.
    ends = estimate - (centre - estimate) + spread
    lowest = np.zeros(len(estimate))
    lowest[1 + 2 * n : -n * n] = -np.inf  # Only the net and the pairwise figures have a sign.
    ends[:, -n * n :] = np.minimum(ends[:, -n * n :], 100)
    return np.maximum(ends, lowest)


def _in_blocks(residuals: np.ndarray, length: int, count: int, random: np.random.Generator) -> np.ndarray:
    """(T, count, n): runs of consecutive rows, which wrap round so that every row is as likely."""
    days = len(residuals)
    starts = random.integers(days, size=(count, -(-days // length), 1))
    return residuals[(starts + np.arange(length)).reshape(count, -1)[:, :days].T % days]


def _samples(start: np.ndarray, coefficients: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """(count, p + T, n): the VAR run on from the p rows `start`."""
    (lags, n), count = start.shape, shocks.shape[1]
    samples = np.concatenate([np.tile(start, (count, 1, 1)), shocks.swapaxes(0, 1) + coefficients[:, 0]], axis=1)
    oldest_first = coefficients[:, 1:].reshape(n, lags, n)[:, ::-1].reshape(n, -1).T.copy()
    flat = samples.reshape(count, -1)
    for at in range(lags * n, flat.shape[1], n):
        flat[:, at : at + n] += flat[:, at - lags * n : at] @ oldest_first
    return flat.reshape(samples.shape)
