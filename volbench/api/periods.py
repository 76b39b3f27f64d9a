"""The time between two rows: what to call it, and how long a gap may be."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

#: The most rows in a row without a price that a return still spans. After more, the asset starts anew.
LONGEST_HOLE = 5
_SPANS = (("day", 0.9, 4), ("week", 6, 8), ("month", 27, 32), ("quarter", 88, 93), ("year", 360, 370))


def period_name(days: float | None) -> str:
    """The word for rows that are typically this many days apart. A single row, with None, counts as a day."""
    return "day" if days is None else next((name for name, low, high in _SPANS if low <= days <= high), "period")


def period_of(dates: "np.ndarray") -> str:
    """The word for one of these dates, from the median step among the first hundred."""
    import numpy as np

    dates = np.asarray(dates[:100])
    dated = len(dates) > 1 and dates.dtype.kind == "M"
    return period_name(float(np.median(np.diff(dates) / np.timedelta64(1, "D"))) if dated else None)
