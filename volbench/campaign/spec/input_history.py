"""Today's second inputs against those that the campaign has stored. They follow the dataset's rule for revisions."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from volbench.api.errors import InputError
from volbench.api.inputs import InputTable
from volbench.api.wording import count, day
from volbench.campaign.spec.past import StoredData
from volbench.campaign.spec.review import Review
from volbench.campaign.spec.revisions import MOST_EVENTS, REFIT, ROUNDING, span_of
from volbench.campaign.spec.second_inputs import Found
from volbench.data import Dataset
from volbench.data.doubt_policy import Doubt
from volbench.engine.portfolios.book import Unit
from volbench.store.records.events import Event


def with_history(
    found: Mapping[str, Found], dataset: Dataset, stored: StoredData | None, review: Review, restate: bool
) -> dict[str, Found]:
    """The inputs to use. With `restate`, their values replace the stored ones."""
    known = stored.history.inputs if stored else {}
    return {
        name: _reconciled(name, own, dataset, stored, review, restate) if stored and name in known else own
        for name, own in found.items()
    }


def _reconciled(name: str, found: Found, dataset: Dataset, stored: StoredData, review: Review, restate: bool) -> Found:
    old, new, keep = stored.history.inputs[name], found.table, dataset.spec.revisions == "keep"
    if not _read_alike(name, found, dataset, stored):
        if keep:
            raise InputError(
                f'{dataset.name}: revisions = "keep" cannot continue the stored input {name} with other series, '
                f"options or units. Restore those, give the input another name, or {REFIT}."
            )
        return found  # That is the user's own doing.
    dates = dataset.returns.index.to_numpy(dtype="M8[us]")
    shared, theirs, ours = np.intersect1d(stored.history.dates, dates, return_indices=True)
    was, now = _flat(old.values)[theirs], _flat(new.values)[ours]
    differs = (np.abs(now - was) > ROUNDING * _usual(old)) | (np.isnan(now) != np.isnan(was))
    if keep or dates[0] > stored.history.dates[0]:  # The file may begin later than it did.
        differs[~np.logical_or.accumulate(~np.isnan(now).all(axis=1))] = False
    changed = differs.any(axis=1)
    changes = [_change(*own) for own in zip(was[changed], now[changed], differs[changed], strict=True)]
    review.events += _events(
        dataset.name, name, "revised" if keep and not restate else "restated", shared[changed], changes
    )
    if keep:
        if changes:
            fate = "The new values replace the stored ones." if restate else "What is stored stands."
            logging.getLogger("volbench").warning(f"The input {name} was revised on {span_of(shared[changed])}. {fate}")
        values, standing = new.values.copy(), ~(changed & restate)
        values[ours[standing]] = old.values[theirs[standing]]
        return _continued(name, found, replace(new, values=values), dataset, stored.history.dates[-1])
    if changes and dataset.spec.revisions == "ask" and not restate:
        evidence = f"the stored input {name} was revised on {span_of(shared[changed])}: {changes[0]}."
        review.weigh([Doubt("revision", name, day(shared[changed][0]), evidence, dataset.name)], dataset.spec.accept)
    return found


def _read_alike(name: str, found: Found, dataset: Dataset, stored: StoredData) -> bool:
    """Whether the input has the options, series and unit that it had."""
    old, new = stored.history.inputs[name], found.table
    tables = stored.input_options.get(name, {}), found.source.table if found.source else {}
    before, today = ({key: value for key, value in table.items() if key not in ("path", "data")} for table in tables)
    same_unit = new.kind == "series" or stored.unit == Unit.of(dataset.whole, dataset.log)
    return before == today and (old.kind, old.known, old.series) == (new.kind, new.known, new.series) and same_unit


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def _usual(table: InputTable) -> np.ndarray:
    """For each number in a row, how far it usually lies from its median."""
    values = _flat(table.filled)
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0)


def _change(was: np.ndarray, now: np.ndarray, differs: np.ndarray) -> str:
    values = was[differs.argmax()], now[differs.argmax()]
    return "a value that was {} is now {}".format(*("missing" if np.isnan(x) else f"{x:.4g}" for x in values))


def _events(dataset: str, name: str, kind: str, dates: np.ndarray, changes: Sequence[str]) -> list[Event]:
    if len(dates) > MOST_EVENTS:
        return [Event(dataset, day(dates[0]), name, kind, detail=f"{len(dates):,} rows from this day on")]
    return [Event(dataset, day(date), name, kind, detail=change) for date, change in zip(dates, changes, strict=True)]


def _continued(name: str, found: Found, table: InputTable, dataset: Dataset, last: np.datetime64) -> Found:
    """The file need not have the stored days, so the only gaps in doubt are those of the new ones."""
    dates, quoted = dataset.returns.index.to_numpy(dtype="M8[us]"), dataset.returns.notna().to_numpy()
    needed = quoted if table.series == dataset.assets else True
    lacking = dates[(~table.present[: len(dates)] & needed).any(axis=1) & (dates > last)]
    doubts = [doubt for doubt in found.doubts if doubt.kind != "gap"]
    if len(lacking):
        evidence = f"the input {name} lacks values on {count(len(lacking), 'new day')}, the first {day(lacking[0])}."
        doubts.append(Doubt("gap", name, day(lacking[0]), evidence))
    return found._replace(table=table, doubts=doubts)
