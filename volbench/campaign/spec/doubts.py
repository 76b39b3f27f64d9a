"""The new rows at which an unattended job stops."""

import numpy as np

from volbench.api.wording import day, listing
from volbench.data import Dataset
from volbench.engine.records import Sample

#: A new return is suspect beyond this many times the largest of the `_YEAR` before it, and beyond all before it.
_JUMP, _YEAR = 5, 250


def doubtful_rows(dataset: Dataset, sample: Sample, stored: Sample | None) -> list[str]:
    """Without `stored` days, the last row alone is new."""
    known = stored.dates[-1] if stored else sample.dates[max(len(sample.dates) - 2, 0)]
    doubts = _bad_rows(sample, int(np.searchsorted(sample.dates, known, side="right")))
    if dataset.unquoted and np.datetime64(dataset.unquoted) != (known if stored else sample.dates[0]):
        fate = "is dropped or filled" if sample.gaps is None else "leaves a hole"
        doubts.append(
            f"its last row, {dataset.unquoted}, lacks a value of {listing(dataset.lacking)}, and so {fate}. If that "
            "is a holiday, put it in exclude_dates, or name your market's series in calendar."
        )
    return doubts


def _bad_rows(sample: Sample, first: int) -> list[str]:
    """Of the rows from `first` on: the first jump like a mistyped price, and a last one that is stale."""
    values, found = sample.values, []
    for row in range(max(first, 20), len(values)):
        usual = np.abs(values[max(row - _YEAR, 0) : row]).max(axis=0)
        jumps = np.abs(values[row]) > np.maximum(_JUMP * usual, np.abs(values[:row]).max(axis=0))
        if sample.universe:  # Of an asset that is new, no size is usual yet.
            jumps &= sample.universe.age[row] > 20
        if jumps.any():
            i = int(jumps.argmax())
            found.append(
                f"{sample.assets[i]} returns {values[row, i]:.4g} on {day(sample.dates[row])}, where the largest of "
                f"the {min(row, _YEAR)} before is {usual[i]:.3g}. It may be a wrong price."
            )
            break
    if 0 < first < len(values) and (not values[-1].any() or (values[-1] == values[-2]).all()):
        found.append(f"its last row, {day(sample.dates[-1])}, is stale: it repeats the row before.")
    return found
