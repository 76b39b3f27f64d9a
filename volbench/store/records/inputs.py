"""Recognises the second inputs of a dataset, and saves what is new of them. Like the returns, a version only grows."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sqlalchemy as sa

from volbench.api.inputs import InputTable
from volbench.api.wording import day
from volbench.engine.history import History
from volbench.host.run_identity import digest
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction, now


@dataclass(eq=False)
class Version:
    """Where an input of a history belongs. `input_no` is None until it is saved; `stored` counts its saved rows."""

    name: str
    history: History
    input_id: str
    input_no: int | None = None
    stored: int = 0
    notice: str | None = None
    _shared: dict[int, int] = field(default_factory=dict)

    @property
    def digest(self) -> str:
        return self.history.input_digest(self.name)

    def shared_rows(self, db: Transaction, row: sa.Row) -> int:
        """How many leading rows it has in common with a stored version."""
        if row.input_no not in self._shared:
            own, other = self.history.inputs[self.name], load_table(db, row)
            rows = min(row.n_rows, len(self.history.dates))
            if (own.kind, own.known, own.series) != (other.kind, other.known, other.series):
                rows = 0
            elif rows:
                ours, theirs = (table.values[:rows].reshape(rows, -1) for table in (own, other))
                same = ((ours == theirs) | (np.isnan(ours) & np.isnan(theirs))).all(axis=1)
                rows = rows if same.all() else int(same.argmin())
            self._shared[row.input_no] = rows
        return self._shared[row.input_no]


def match(
    db: Transaction, history: History, name: str, dataset_id: str, dataset_no: int | None, others: Collection[Version]
) -> Version:
    """`others` are the versions that the campaign has under this name for the same returns."""
    found, rows = Version(name, history, digest(dataset_id, name, history.input_digest(name))), len(history.dates)
    if twin := next((other for other in others if other.digest == found.digest), None):
        return twin
    c = t.inputs.c
    query = sa.select(t.inputs).where(c.dataset_no == dataset_no, c.name == name).order_by(c.input_no)
    stored = db.all(query) if dataset_no is not None else []
    for row in stored:
        if row.n_rows > rows:
            follows = found.shared_rows(db, row) == rows
        else:  # One version cannot go on in two ways.
            taken = any(other.input_no == row.input_no for other in others)
            follows = not taken and history.input_digest(name, row.n_rows) == row.digest
        if follows:
            return replace(found, input_id=row.input_id, input_no=row.input_no, stored=min(row.n_rows, rows))
    if stored:
        since = day(history.dates[found.shared_rows(db, stored[-1])])
        found.notice = (
            f"The input {name} differs from the stored version from {since} on. The models that read it get new runs, "
            "and the old ones are kept."
        )
    return found


def save(db: Transaction, found: Version, dataset_no: int | None) -> None:
    dates, table = found.history.dates, found.history.inputs[found.name]
    if found.stored == len(dates):
        return
    extent, (i, j) = {"n_rows": len(dates), "digest": found.digest}, _places(table)
    if found.input_no is None:
        found.input_no = db.numbers(1)[0]
        keys = {"input_no": found.input_no, "input_id": found.input_id, "dataset_no": dataset_no, "name": found.name}
        form = {"kind": table.kind, "known": table.known, "series": list(table.series), "width": len(i)}
        db.insert_rows(t.inputs, [keys | form | extent | {"created_at": now()}])
    else:
        db.execute(sa.update(t.inputs).where(t.inputs.c.input_no == found.input_no).values(extent))
    values = np.atleast_3d(table.values[found.stored : len(dates)])[:, i, j]
    block = {"input_no": found.input_no, "date": dates[found.stored :, None], "i": i, "j": j, "value": values}
    db.insert(t.input_values, [block])
    found.stored = len(dates)


def _places(table: InputTable) -> Sequence[np.ndarray]:
    """The entries of a row that are stored: of a covariance, one triangle."""
    if table.kind == "covariance":
        return np.tril_indices(len(table.series))
    return list(np.indices(np.atleast_3d(table.values[:1]).shape[1:]).reshape(2, -1))


def versions(db: Transaction, numbers: Iterable[int] | None) -> dict[str, sa.Row]:
    """By name, the stored versions that one run of a campaign had."""
    if not (numbers := list(numbers or ())):
        return {}
    return {row.name: row for row in db.all(sa.select(t.inputs).where(t.inputs.c.input_no.in_(numbers)))}


def of_run(db: Transaction, run_no: int) -> dict[str, sa.Row]:
    """By name, some versions among which are those that the run read."""
    return versions(db, db.execute(sa.select(t.members.c.input_nos).where(t.members.c.run_no == run_no)).scalar())


def load_table(db: Transaction, row: sa.Row) -> InputTable:
    """A stored version. A value that is missing from the store comes back as NaN."""
    n, x = len(row.series), t.input_values.c
    parts = list(db.batches(sa.select(t.input_values).where(x.input_no == row.input_no, x.i < n)))
    dates = np.unique(np.concatenate([np.empty(0, "M8[us]"), *(part["date"] for part in parts)]))
    values = np.full((max(len(dates), row.n_rows), n, {"series": 1, "covariance": n, "ohlc": 4}[row.kind]), np.nan)
    for part in parts:
        values[days := np.searchsorted(dates, part["date"]), part["i"], part["j"]] = part["value"]
        if row.kind == "covariance":
            values[days, part["j"], part["i"]] = part["value"]
    return InputTable(row.kind, values[:, :, 0] if row.kind == "series" else values, tuple(row.series), row.known)
