"""What the store knows of a campaign from its earlier executions."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from volbench.api.inputs import InputTable
from volbench.data import Dataset
from volbench.engine.history import History
from volbench.engine.portfolios.book import Unit
from volbench.store.file.transaction import transaction
from volbench.store.records import books, datasets, events, executions
from volbench.store.records.books import StoredBook
from volbench.store.records.events import Event
from volbench.store.store import Store, exists, reading


class StoredData(NamedTuple):
    """A dataset as last run, with its [data] table. `whole` and `log` are as in a `Dataset`.

    input_options: by name, the table of each of its inputs.
    """

    name: str
    history: History
    options: Mapping[str, Any]
    whole: float | None
    log: bool | None
    input_options: Mapping[str, Mapping[str, Any]] = {}

    @property
    def unit(self) -> Unit | None:
        return Unit.of(self.whole, self.log)


@dataclass(frozen=True, eq=False)
class Past:
    data: Mapping[str, StoredData] = field(default_factory=dict)
    books: Mapping[str, StoredBook] = field(default_factory=dict)
    events: Sequence[Event] = ()

    def forerunners(self, today: Sequence[Dataset]) -> dict[str, StoredData]:
        """By today's names. A dataset is named after its file, and goes on under a new name if its series do."""
        found = {dataset.name: self.data[dataset.name] for dataset in today if dataset.name in self.data}
        left = [stored for name, stored in self.data.items() if name not in found]
        for dataset in (dataset for dataset in today if dataset.name not in found):
            # A lone series is named after its file too.
            names = {dataset.name}, set(dataset.assets)
            for place, stored in enumerate(left):
                if names[1] & set(stored.history.assets) or (
                    names[0] == names[1] and stored.history.assets == (stored.name,)
                ):
                    found[dataset.name] = left.pop(place)
                    break
        return found


def read_past(store: Store | None, campaign: str) -> Past:
    if store is None or not exists(store):
        return Past()
    with reading(store) as connection, transaction(connection) as db:
        if (shown := executions.shown(db, campaign)) is None:
            return Past()
        tables, inputs = json.loads(shown.settings)["data"], json.loads(shown.inputs or "{}").get("data", {})
        data = {}
        for (name, history), options in zip(
            datasets.shown_samples(db, shown.execution_no).items(), tables, strict=True
        ):
            record = inputs.get(name, {})
            second = record.get("inputs", {})
            history = history.with_inputs({key: _with_later(own, second[key]) for key, own in history.inputs.items()})
            given = {key: own["table"] for key, own in second.items()}
            whole, log = record.get("unit", (None, None))
            data[name] = StoredData(name, history, options, whole, log, given)
        return Past(data, books.load(db, campaign), events.load(db, campaign))


def _with_later(table: InputTable, record: Mapping[str, Any]) -> InputTable:
    """With the rows after the data, which may yet change, and so are kept with the execution and in no version."""
    later = np.array(record.get("later", ()), dtype=float).reshape(-1, *table.values.shape[1:])
    return replace(table, values=np.concatenate([table.values, later]))
