"""Means of the samples that arch's stationary bootstrap draws (Politis and Romano 1994).

A sample is summed block by block from running totals, which is over ten times as fast as taking the mean of its days.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

# A batch of samples has at most this many blocks and days, so that it stays in the processor's cache.
_BATCH_BLOCKS, _BATCH_DAYS = 20_000, 100_000
_KEPT_BLOCKS = 1_000_000
#: Each block's first day and the day after its last, which may pass the end; and each sample's first block.
_Batch = tuple[np.ndarray, np.ndarray, np.ndarray]


def mean_errors(values: np.ndarray, block: int, draws: int, seed: int) -> np.ndarray:
    """(draws, columns): each sample's means less those of the (days, columns) `values`."""
    days, centred = len(values), values - values.mean(axis=0)
    sums = np.cumsum(np.vstack([np.zeros_like(centred[:1]), centred, centred]), axis=0)  # A block wraps around.
    batches = (_kept_batches if draws * days <= _KEPT_BLOCKS * block else _batches)(days, block, draws, seed)
    return np.vstack([np.add.reduceat(sums[ends] - sums[starts], firsts) for starts, ends, firsts in batches]) / days


def _batches(days: int, block: int, draws: int, seed: int) -> Iterator[_Batch]:
    from arch.bootstrap import StationaryBootstrap

    bootstrap = StationaryBootstrap(block, np.arange(days), seed=seed)
    size = max(min(_BATCH_BLOCKS * block, _BATCH_DAYS) // days, 1)
    for done in range(0, draws, size):
        samples = np.array([bootstrap.update_indices() for _ in range(min(size, draws - done))])
        steps, begins = np.diff(samples), np.ones(samples.shape, dtype=bool)
        begins[:, 1:] = (steps != 1) & (steps != 1 - days)  # A block goes on to the next day, or wraps to the first.
        places = np.flatnonzero(begins)
        first_days, lengths = samples.ravel()[places], np.diff(places, append=samples.size)
        yield first_days, first_days + lengths, np.flatnonzero(places % days == 0)


@lru_cache(maxsize=1)
def _kept_batches(days: int, block: int, draws: int, seed: int) -> list[_Batch]:
    """Every loss of a campaign is resampled on the same days."""
    return list(_batches(days, block, draws, seed))
