"""The stationary bootstrap of Politis and Romano (1994), for means.

A seed gives the samples that arch's StationaryBootstrap draws. Importing arch would take longer than all the scoring
of a morning's run.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

_BATCH_BLOCKS, _KEPT_BLOCKS = 20_000, 1_000_000
#: Each block's first day and the day after its last, which may pass the end; and each sample's first block.
_Batch = tuple[np.ndarray, np.ndarray, np.ndarray]


def mean_errors(values: np.ndarray, block: int, draws: int, seed: int) -> np.ndarray:
    """(draws, columns): each sample's means less those of the (days, columns) `values`."""
    days, centred = len(values), values - values.mean(axis=0)
    sums = np.cumsum(np.vstack([np.zeros_like(centred[:1]), centred, centred]), axis=0)  # A block wraps around.
    batches = (_kept_batches if draws * days <= _KEPT_BLOCKS * block else _batches)(days, block, draws, seed)
    return np.vstack([np.add.reduceat(sums[ends] - sums[starts], firsts) for starts, ends, firsts in batches]) / days


def _batches(days: int, block: int, draws: int, seed: int) -> Iterator[_Batch]:
    rng, size = np.random.default_rng(seed), max(_BATCH_BLOCKS * block // days, 1)
    for done in range(0, draws, size):
        starts, breaks = [], []
        for _ in range(min(size, draws - done)):
            candidates, anew = rng.integers(days, size=days), rng.random(days) <= 1 / block
            anew[0] = True
            breaks.append(np.flatnonzero(anew))
            starts.append(candidates[breaks[-1]])
        first_days, places = np.concatenate(starts), np.concatenate(breaks)
        lengths = (np.roll(places, -1) - places - 1) % days + 1
        yield first_days, first_days + lengths, np.flatnonzero(places == 0)


@lru_cache(maxsize=1)
def _kept_batches(days: int, block: int, draws: int, seed: int) -> list[_Batch]:
    """Every loss of a campaign is resampled on the same days."""
    return list(_batches(days, block, draws, seed))
