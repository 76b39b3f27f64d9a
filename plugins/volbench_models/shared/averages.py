"""Exponentially weighted averages that can be continued, through the data or along simulated paths."""

from collections.abc import Sequence

import numpy as np

from volbench import numerics

# The prior counts as so many rows: enough to start from, and too few to tell the early rows about the later ones.
_PRIOR_ROWS = 3.0


class Averages:
    """One average for each half-life. The row k back has the weight 2^(-k / half-life), and the weights sum to 1."""

    def __init__(self, half_lives: Sequence[float], prior: np.ndarray) -> None:
        self._decays = 0.5 ** (1 / np.array(half_lives, dtype=float))
        self._weights = np.full(len(half_lives), _PRIOR_ROWS)
        self._last = np.broadcast_to(prior, (len(half_lives), 1, *prior.shape))

    @classmethod
    def continued(cls, half_lives: Sequence[float], last: np.ndarray, seen: int) -> "Averages":
        """Averages that have taken in so many rows, and then stood at the (half-lives, ...) values `last`."""
        averages = cls(half_lives, last[0])
        left = averages._decays**seen
        averages._last, averages._weights = last[:, None], left * _PRIOR_ROWS + (1 - left) / (1 - averages._decays)
        return averages

    def through(self, rows: np.ndarray) -> np.ndarray:
        """Take in (days, paths, ...) rows. The (half-lives, days + 1, paths, ...) result has entry t before row t."""
        count, days = len(self._decays), len(rows)
        averages = np.empty((count, days + 1, *rows.shape[1:]))
        averages[:, 0] = self._last
        table = averages.reshape(count, days + 1, -1)
        _smooth(
            np.array(rows, dtype=float, order="C").reshape(days, table.shape[2]), self._decays, self._weights, table
        )
        self._last = averages[:, -1].copy()
        return averages


@numerics.kernel
def _smooth(rows: np.ndarray, decays: np.ndarray, weights: np.ndarray, averages: np.ndarray) -> None:
    for k in range(len(decays)):
        for t in range(len(rows)):
            weights[k] = decays[k] * weights[k] + 1
            row, before, after, share = rows[t], averages[k, t], averages[k, t + 1], 1 / weights[k]
            for i in range(len(row)):
                after[i] = before[i] + share * (row[i] - before[i])
