"""Today's data against the history that the campaign has stored: what stands, and what an unattended job doubts."""

import json
import logging

import numpy as np

from volbench.api.errors import InputError
from volbench.api.periods import LONGEST_HOLE
from volbench.api.wording import day, listing
from volbench.data import Dataset
from volbench.engine.records import Sample
from volbench.store.datasets import revised, shown_sample
from volbench.store.store import Store, exists, reading
from volbench.store.transaction import transaction

#: A new return is suspect beyond this many times the largest of the `_YEAR` before it, and beyond all before it.
_JUMP, _YEAR = 5, 250


def reconcile(dataset: Dataset, campaign: str, store: Store | None, strict: bool) -> tuple[Sample, list[str]]:
    """The sample to use, and the doubts about it. The store is read only under `strict` or `revisions = "keep"`."""
    sample, keep, stored = Sample.from_frame(dataset.returns), dataset.revisions == "keep", None
    if store is not None and (strict or keep) and exists(store):
        with reading(store) as connection, transaction(connection) as db:
            stored = shown_sample(db, campaign, dataset.name)
    doubts = []
    if stored and (change := _revision(stored, sample, keep)):
        if not keep:
            doubts.append(f'{change}. Set revisions = "keep" to let what is stored stand.')
        else:
            assert store is not None
            _check_unit(dataset, campaign, store)
            logging.getLogger("volbench").warning(f"{dataset.name}: {change}. What is stored stands.")
    if stored and keep:
        sample = _continued(stored, sample, dataset)
    if strict:
        known = stored.dates[-1] if stored else sample.dates[max(len(sample.dates) - 2, 0)]
        doubts += _bad_rows(sample, int(np.searchsorted(sample.dates, known, side="right")))
        if dataset.unquoted and np.datetime64(dataset.unquoted) != (known if stored else sample.dates[0]):
            doubts.append(
                f"its last row, {dataset.unquoted}, lacks a value of {listing(dataset.lacking)}, and so is dropped or "
                "filled. If that is a holiday, put it in exclude_dates, or name your market's series in calendar."
            )
    return sample, [f"{dataset.name}: {doubt}" for doubt in doubts]


def _revision(stored: Sample, sample: Sample, keep: bool) -> str | None:
    """How the stored days differ now. Under `keep` a file may hold only the latest of them."""
    if sample.assets != stored.assets:
        return f"its series were {', '.join(stored.assets)}, and are now {', '.join(sample.assets)}"
    old = stored.dates >= sample.dates[0] if keep else np.ones(len(stored.dates), dtype=bool)
    new = sample.dates <= stored.dates[-1]
    shared, i, j = np.intersect1d(stored.dates, sample.dates, return_indices=True)
    altered = shared[revised(stored.returns[i], sample.returns[j])]
    dates = np.union1d(altered, np.setxor1d(stored.dates[old], sample.dates[new]))
    if not len(dates):
        return None
    span = day(dates[0]) if len(dates) == 1 else f"{len(dates):,} dates from {day(dates[0])} to {day(dates[-1])}"
    return f"the stored history was revised on {span}"


def _check_unit(dataset: Dataset, campaign: str, store: Store) -> None:
    """A book reads all returns in one way, so kept log returns taken for simple ones would change its past results."""
    for (inputs,) in store.rows("SELECT inputs FROM campaigns WHERE campaign = ?", [campaign]):
        for book in json.loads(inputs or "{}").get("books", ()):
            if book["dataset"] == dataset.name and (book["whole"], book["log"]) != (dataset.whole, dataset.log):
                raise InputError(
                    f"{dataset.name}: returns, unit or scale has changed, so portfolio {book['portfolio']} would "
                    'misread the stored returns. Restore the option, or set revisions = "refit" for one run.'
                )


def _continued(stored: Sample, sample: Sample, dataset: Dataset) -> Sample:
    name, new = dataset.name, sample.dates > stored.dates[-1]
    if sample.assets != stored.assets:
        raise InputError(
            f'{name}: revisions = "keep" cannot continue the stored series {", ".join(stored.assets)} with others. '
            'Name them in that order with columns, or set revisions = "refit" for one run.'
        )
    _, i, j = np.intersect1d(stored.dates, sample.dates, return_indices=True)
    # No vendor revises most of a series by half its size. Another unit, scale or inversion does.
    unlike = (np.abs(sample.values[j] - stored.values[i]) > np.abs(stored.values[i]) / 2).sum(axis=0)
    if unlike.max() > max(len(i) / 2, 5):
        raise InputError(
            f"{name}: most returns of {sample.assets[unlike.argmax()]} are far from those stored, as in another unit, "
            'so no day can be added to them. Restore the file or its options, or set revisions = "refit" for one run.'
        )
    if new.any() and stored.dates[-1] not in sample.dates:
        raise InputError(
            f"{name} has no return on {day(stored.dates[-1])}, the last stored day, so its new days may not follow on "
            'from it. Supply that day and the one before, or set revisions = "refit" for one run.'
        )
    added = sample.returns[new]
    if stored.gaps is not None and dataset.kind == "prices":
        _span_holes(stored, sample, added, dataset)
    return Sample.of(np.r_[stored.dates, sample.dates[new]], sample.assets, np.vstack([stored.returns, added]))


def _span_holes(stored: Sample, sample: Sample, added: np.ndarray, dataset: Dataset) -> None:
    """A stored hole stands though its prices have since come, so the next return must hold their moves too."""
    assert stored.gaps is not None and dataset.whole is not None
    recent = stored.gaps[-LONGEST_HOLE - 1 :]
    for i in np.flatnonzero(recent[-1] & ~recent.all(axis=0) & ~np.isnan(added).all(axis=0)):
        hole = stored.dates[-int(recent[::-1, i].argmin()) :]
        first = int(np.isnan(added[:, i]).argmin())
        if (late := sample.values[np.isin(sample.dates, hole), i]).any():
            moves, whole = np.r_[late, added[first, i]], dataset.whole
            added[first, i] = moves.sum() if dataset.log else whole * (np.prod(1 + moves / whole) - 1)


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
