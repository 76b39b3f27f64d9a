"""Run the replications of a simulation study, on one core or several."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits


def replicate(once: Callable[[int], np.ndarray], count: int, jobs: int | None) -> np.ndarray:
    """`once(seed)` for the seeds 0 to count - 1, stacked. The result does not depend on `jobs`."""
    if jobs == 1:
        with threadpool_limits(1):
            return np.array([once(seed) for seed in range(count)])
    with ProcessPoolExecutor(jobs, get_context("spawn"), initializer=_one_thread) as pool:
        return np.array(list(pool.map(once, range(count), chunksize=max(1, count // 100))))


def _one_thread() -> None:
    import scipy.linalg  # noqa: F401  The limit reaches only the libraries that are loaded.

    threadpool_limits(1)
