"""Today's data against the history that the campaign has stored: what stands, and how new days join it."""

import json
import logging

import numpy as np

from volbench.api.errors import InputError
from volbench.api.periods import LONGEST_HOLE
from volbench.api.wording import day
from volbench.campaign.spec.doubts import doubtful_rows
from volbench.data import Dataset
from volbench.engine.records import Sample
from volbench.store.datasets import revised, shown_sample
from volbench.store.store import Store, exists, reading
from volbench.store.transaction import transaction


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
        doubts += doubtful_rows(dataset, sample, stored)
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
    """A portfolio reads all returns in one way, so kept log returns taken for simple ones would change its past."""
    for (text,) in store.rows("SELECT inputs FROM campaigns WHERE campaign = ?", [campaign]):
        inputs, unit = json.loads(text or "{}"), [dataset.whole, dataset.log]
        own = (book for book in inputs.get("books", ()) if book["dataset"] == dataset.name)
        misled = [f"portfolio {book['portfolio']}" for book in own if [book["whole"], book["log"]] != unit]
        before = inputs.get("data", {}).get(dataset.name, {}).get("unit", unit)
        misled += ["the portfolios"] * (before != unit and None not in (*before, *unit))
        if misled:
            raise InputError(
                f"{dataset.name}: returns, unit or scale has changed, so {misled[0]} would misread the stored "
                'returns. Restore the option, or set revisions = "refit" for one run.'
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
    old, now = stored.returns[i], sample.returns[j]
    far, compared = (np.abs(now - old) > np.abs(old) / 2).sum(axis=0), (~np.isnan(now - old)).sum(axis=0)
    if (unlike := far * (far > np.maximum(compared / 2, 5))).any():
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
    if dataset.kind == "prices" and (stored.gaps is not None or sample.gaps is not None):
        _span_holes(stored, sample, added, dataset)
    return Sample.of(np.r_[stored.dates, sample.dates[new]], sample.assets, np.vstack([stored.returns, added]))


def _span_holes(stored: Sample, sample: Sample, added: np.ndarray, dataset: Dataset) -> None:
    """Make each asset's first new return run from its last stored price, though the file's last one is another.

    A stored hole stands though its prices have since come, and a stored price though it has since been withdrawn.
    """
    assert dataset.whole is not None
    whole, known, old, now = dataset.whole, len(sample.dates) - len(added), stored.returns, sample.returns
    listed = ~np.isnan(old[-LONGEST_HOLE - 1 :]).all(axis=0)
    for i in np.flatnonzero(listed & ~np.isnan(added).all(axis=0)):
        kept, given = (np.flatnonzero(~np.isnan(returns)) for returns in (old[:, i], now[:known, i]))
        if not len(shared := np.intersect1d(stored.dates[kept], sample.dates[given])):
            raise InputError(
                f"{dataset.name} has no return of {sample.assets[i]} on {day(stored.dates[kept[-1]])}, its last stored "
                "one, so its new days may not follow on from it. Supply its prices from before then, or set "
                'revisions = "refit" for one run.'
            )
        # Both have a price on the last shared date, and go their own ways from there.
        first, given = int(np.isnan(added[:, i]).argmin()), given[sample.dates[given] >= shared[-1]]
        late, withdrawn = now[given[1:], i], old[kept[stored.dates[kept] > shared[-1]], i]
        unbroken = np.diff(given, append=known + first).max() <= LONGEST_HOLE + 1
        if unbroken and (late.any() or withdrawn.any()):
            moves = np.r_[late, added[first, i]]
            growth = np.prod(1 + moves / whole) / np.prod(1 + withdrawn / whole)
            added[first, i] = moves.sum() - withdrawn.sum() if dataset.log else whole * (growth - 1)
