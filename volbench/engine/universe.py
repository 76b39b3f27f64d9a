"""Which assets are in, where assets enter and leave. Every answer for a day rests on the rows before it alone."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from volbench.api.periods import FROZEN_DAYS, LONGEST_HOLE
from volbench.engine.settings import Backtest, Window

#: To enter, an asset needs a return on this share of the window's rows.
QUOTED_SHARE = 0.9


class Universe:
    """An asset is listed from its first return until it has had none for more than `LONGEST_HOLE` rows.

    values: the (T, n) returns, zero in the `gaps`.
    """

    def __init__(self, values: np.ndarray, gaps: np.ndarray) -> None:
        self._values, self._first_gap = values, int(gaps.any(axis=1).argmax())
        self._barred: dict[range, np.ndarray] = {}
        rows = np.arange(len(gaps), dtype=np.int32)[:, None]
        last_quoted = np.maximum.accumulate(np.where(gaps, -LONGEST_HOLE - 1, rows))
        last_unlisted = np.maximum.accumulate(np.where(rows - last_quoted > LONGEST_HOLE, rows, -1))
        #: For how many rows each asset has been listed, up to and including each row.
        self.age = rows - last_unlisted
        #: Whether each price is frozen on each row.
        self.frozen = rows - np.maximum.accumulate(np.where(values == 0, -1, rows)) >= FROZEN_DAYS
        self._quoted = _counts_before(~gaps)

    @cached_property
    def _frozen(self) -> np.ndarray:
        return _counts_before(self.frozen)

    def covers(self, rows: range) -> np.ndarray:
        """Whether each asset is listed on all these rows, and has a return on enough of them."""
        quoted = self._quoted[rows.stop] - self._quoted[rows.start]
        return (self.age[rows[-1]] >= len(rows)) & (quoted >= QUOTED_SHARE * len(rows))

    def barred(self, rows: range) -> np.ndarray:
        """The columns that cover these rows, but whose price is frozen or which follow from earlier columns.

        Vendors repeat the last price of a stock that has gone, and keep a renamed one under both names. Before the
        first gap none is barred: the data may yet turn out to be complete, and must then give what such data gives.
        """
        if rows not in self._barred:
            covered = kept = np.flatnonzero(self.covers(rows))
            if self._first_gap < rows.stop:
                frozen = self.frozen[rows.start : rows.stop, covered]
                kept = covered[~frozen[-1] & (frozen.mean(axis=0) <= 1 - QUOTED_SHARE)]
                if len(kept):
                    kept = kept[~_redundant(self._values[rows.start : rows.stop, kept])]
            self._barred[rows] = np.setdiff1d(covered, kept)
        return self._barred[rows]

    def assign(self, windows: Iterable[Window], backtest: Backtest) -> Iterator[Window]:
        """Give each window the assets that cover its last `backtest.window` rows, but for those that are barred.

        An expanding window reaches back only as far as all of those could have entered.
        """
        before: tuple[int, ...] | None = None
        for window in windows:
            stop = window.train.stop
            rows = window.train if backtest.in_sample else window.train[-backtest.window :]
            members = self.covers(rows)
            if not backtest.in_sample:
                members[self.barred(rows)] = False
            columns = None if members.all() else tuple(np.flatnonzero(members).tolist())
            anew = window.fit_no > 0 and columns != before
            before = columns if anew or not window.fit_no else before
            start = stop - int(self.age[stop - 1, members].min(initial=len(window.train)))
            if start < rows.start and self._first_gap < stop:
                start = self._sound_from(range(start, stop), members, len(rows))
            yield replace(window, train=range(start, stop), cold=window.cold or anew, columns=before, anew=anew)

    def _sound_from(self, rows: range, members: np.ndarray, fewest: int) -> int:
        """The first row of the longest end of `rows` on which no member has too many holes or frozen days."""
        starts = np.arange(rows.start, rows.stop - fewest + 1)
        days = (rows.stop - starts)[:, None]
        quoted, frozen = ((counts[rows.stop] - counts[starts])[:, members] for counts in (self._quoted, self._frozen))
        sound = ((quoted >= QUOTED_SHARE * days) & (frozen / days <= 1 - QUOTED_SHARE)).all(axis=1)
        sound[-1] = True
        return int(starts[sound.argmax()])

    def staying(self, window: Window) -> np.ndarray:
        """(days, n): whether each asset is in the window's fit and has not left before each day that it forecasts."""
        rows = np.arange(window.forecast.start, window.forecast.stop)
        fitted = np.zeros(self.age.shape[1], dtype=bool)
        fitted[window.index] = True
        return fitted & (
            (rows < window.train.stop)[:, None] | (self.age[rows - 1] > (rows - window.train.stop)[:, None])
        )

    def moving(self, window: Window) -> np.ndarray:
        """(days, n): whether each price has not been frozen between the window's fit and each day that it forecasts."""
        rows = np.arange(window.forecast.start, window.forecast.stop)
        seen = (rows > max(window.train.stop, self._first_gap))[:, None]
        return ~np.logical_or.accumulate(seen & self.frozen[rows - 1])


def _counts_before(flags: np.ndarray) -> np.ndarray:
    """(T + 1, n): how many of each column's flags are true before each row."""
    return np.cumsum(np.vstack([np.zeros_like(flags[:1]), flags]), axis=0, dtype=np.int32)


def _redundant(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    centred /= np.where(spread > 1e-10 * np.linalg.norm(values, axis=0), spread, np.inf)
    if len(spread) >= len(values) - 1:
        return ~centred.any(axis=0) | (first_copies(centred) < np.arange(len(spread)))
    # A squared pivot is the share of a column's variance that the earlier ones leave. The ridge keeps it above zero.
    return np.linalg.cholesky(centred.T @ centred + 1e-11 * np.eye(len(spread))).diagonal() ** 2 < 1e-8


def first_copies(columns: np.ndarray) -> np.ndarray:
    """For each column of length 1 or 0, the first that it is a multiple of, which may be itself."""
    return (((columns.T @ columns) ** 2 > 1 - 1e-8) | np.eye(columns.shape[1], dtype=bool)).argmax(axis=0)


def constant_parts(mask: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """The runs of equal rows of a (days, n) mask, each with the columns that are true."""
    cuts = [0, *(np.flatnonzero((mask[1:] != mask[:-1]).any(axis=1)) + 1).tolist(), len(mask)]
    for start, stop in pairwise(cuts):
        if start < stop:
            yield slice(start, stop), np.flatnonzero(mask[start])


def submatrices(matrices: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The (..., n, n) matrices of the assets at these ascending places. For all of them, no copy is made."""
    return matrices if len(places) == matrices.shape[-1] else matrices.take(places, axis=-2).take(places, axis=-1)
