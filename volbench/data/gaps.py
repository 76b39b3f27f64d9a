"""Gaps in ragged data: which ones a return may span, and over which dates each asset has values."""

import numpy as np
import pandas as pd

from volbench.api.periods import LONGEST_HOLE


def has_return(quoted: np.ndarray) -> np.ndarray:
    """Which of the (dates, assets) prices have an earlier one at most LONGEST_HOLE empty rows before them."""
    recent = np.zeros_like(quoted)
    for step in range(1, LONGEST_HOLE + 2):
        recent[step:] |= quoted[:-step]
    return quoted & recent


def final_zeros(prices: pd.DataFrame) -> np.ndarray:
    """Which of the (dates, assets) prices is the first 0 after an asset's last positive one."""
    positive, zero = prices.to_numpy() > 0, prices.to_numpy() == 0
    ended = positive.any(axis=0) & ~np.logical_or.accumulate(positive[::-1])[::-1]
    return ended & zero & (np.cumsum(ended & zero, axis=0) == 1)


def presence(frame: pd.DataFrame) -> pd.DataFrame:
    """For each column: its `first` and `last` date, its number of `values`, and its gaps between those dates.

    `holes` counts the gaps of up to LONGEST_HOLE rows, and `breaks` the longer ones.
    """
    rows = []
    for valued in frame.notna().to_numpy().T:
        at = np.flatnonzero(valued)
        empty = np.diff(at) - 1
        first, last = (frame.index[at[0]], frame.index[at[-1]]) if len(at) else (pd.NaT, pd.NaT)
        breaks = np.count_nonzero(empty > LONGEST_HOLE)
        rows.append((first, last, len(at), np.count_nonzero(empty) - breaks, breaks))
    return pd.DataFrame(rows, frame.columns, ["first", "last", "values", "holes", "breaks"])
