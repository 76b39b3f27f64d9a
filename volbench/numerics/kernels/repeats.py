"""Daily arrays that are one day's broadcast over all the days, as a forecast that stands until the next refit is."""

import numpy as np


def unrepeated(daily: np.ndarray) -> np.ndarray:
    """The first day alone if the others are the same memory, and otherwise all the days. It broadcasts back."""
    return daily[:1] if daily.ndim and not daily.strides[0] else daily


def repeated(daily: np.ndarray, days: int) -> np.ndarray:
    """The inverse of `unrepeated`."""
    return daily if len(daily) == days else np.broadcast_to(daily, (days, *daily.shape[1:]))
