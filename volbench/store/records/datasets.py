"""Recognises data that the store has seen, in whole or in part, and saves what is new."""

from dataclasses import dataclass, field

import numpy as np
import sqlalchemy as sa

from volbench.api.wording import count, day
from volbench.engine.history import History
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction, now
from volbench.store.records import inputs


@dataclass(eq=False)
class Match:
    """Where a history belongs. `dataset_no` is None until a new dataset is saved; `stored` counts its saved rows."""

    name: str
    history: History
    digest: str
    dataset_id: str
    dataset_no: int | None = None
    stored: int = 0
    notice: str | None = None
    _shared: dict[int, int] = field(default_factory=dict)

    def shared_rows(self, db: Transaction, dataset_no: int) -> int:
        """How many leading rows the history has in common with a stored dataset."""
        if dataset_no not in self._shared:
            other = load_history(db, dataset_no)
            rows = min(len(other.dates), len(self.history.dates)) if other.assets == self.history.assets else 0
            if rows:
                same = other.dates[:rows] == self.history.dates[:rows]
                same &= ~revised(other.returns[:rows], self.history.returns[:rows])
                rows = rows if same.all() else int(np.argmin(same))
            self._shared[dataset_no] = rows
        return self._shared[dataset_no]


def revised(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Whether each row of two tables of returns differs. Two gaps are alike."""
    return ((old != new) & ~(np.isnan(old) & np.isnan(new))).any(axis=1)


def match(db: Transaction, name: str, history: History) -> Match:
    """Equal content is one dataset under any name. Further rows extend a dataset of the same name."""
    digest, rows = history.digest(), len(history.dates)
    joined = t.datasets.join(t.snapshots, t.snapshots.c.dataset_no == t.datasets.c.dataset_no)
    query = sa.select(t.datasets, t.snapshots.c.digest).select_from(joined).order_by(t.datasets.c.dataset_no.desc())
    latest_namesake = (t.datasets.c.name == name) & (t.snapshots.c.n_rows == t.datasets.c.n_rows)
    namesakes = db.all(query.where((t.snapshots.c.digest == digest) | latest_namesake))
    for found in namesakes:
        if found.digest == digest:
            return Match(name, history, digest, found.dataset_id, found.dataset_no, rows)
    for found in sorted(namesakes, key=lambda found: -found.n_rows):
        if found.n_rows < rows and history.digest(found.n_rows) == found.digest:
            notice = f"{name}: {count(rows - found.n_rows, 'new row')} after {day(history.dates[found.n_rows - 1])}."
            return Match(name, history, digest, found.dataset_id, found.dataset_no, found.n_rows, notice)
    new = Match(name, history, digest, digest)
    if namesakes:
        shared = new.shared_rows(db, namesakes[0].dataset_no)
        if shared == rows:
            change = "ends earlier than the stored version"
        elif shared:
            change = f"was revised: it differs from the stored version from {day(history.dates[shared])} on"
        else:
            change = "was revised: it differs from the stored version in its columns or from its first row on"
        new.notice = f"{name}: the data {change}. It gets new runs, and the old ones are kept."
    return new


def save(db: Transaction, found: Match) -> None:
    history, rows = found.history, len(found.history.dates)
    if found.stored == rows:
        return
    extent = {"n_rows": rows, "last_date": history.dates[-1].item()}
    if found.dataset_no is None:
        found.dataset_no = db.numbers(1)[0]
        key = {"dataset_no": found.dataset_no}
        fixed = {"dataset_id": found.dataset_id, "name": found.name, "n_assets": len(history.assets)}
        dates = {"first_date": history.dates[0].item(), "created_at": now()}
        db.insert_rows(t.datasets, [key | fixed | dates | extent])
        db.insert_rows(t.assets, [key | {"asset_no": i, "asset": asset} for i, asset in enumerate(history.assets)])
    else:
        db.execute(sa.update(t.datasets).where(t.datasets.c.dataset_no == found.dataset_no).values(extent))
    db.insert_rows(t.snapshots, [{"dataset_no": found.dataset_no, "n_rows": rows, "digest": found.digest}])
    block = {
        "dataset_no": found.dataset_no,
        "date": history.dates[found.stored :, None],
        "asset_no": np.arange(len(history.assets)),
        "value": history.returns[found.stored :],
    }
    db.insert(t.returns, [block])


def shown_samples(db: Transaction, execution_no: int) -> dict[str, History]:
    """The data of an execution, by its own names and in its order."""
    m, found = t.members.c, {}
    query = sa.select(m.dataset, t.runs.c.dataset_no, m.last_date, m.input_nos).where(
        m.execution_no == execution_no, t.runs.c.run_no == m.run_no
    )
    for name, dataset_no, last_date, input_nos in db.all(query.order_by(m.position)):
        if name not in found:
            whole = load_history(db, dataset_no)
            rows = whole.dates <= np.datetime64(last_date)
            tables = {key: inputs.load_table(db, row) for key, row in inputs.versions(db, input_nos).items()}
            found[name] = History.of(whole.dates[rows], whole.assets, whole.returns[rows]).with_inputs(
                {key: table.head(rows.sum()) for key, table in tables.items()}
            )
    return found


def load_history(db: Transaction, dataset_no: int) -> History:
    """A stored dataset. A value that is missing from the store comes back as a gap."""
    names = sa.select(t.assets.c.asset).where(t.assets.c.dataset_no == dataset_no).order_by(t.assets.c.asset_no)
    assets = tuple(db.execute(names).scalars())
    query = sa.select(t.returns).where(t.returns.c.dataset_no == dataset_no, t.returns.c.asset_no < len(assets))
    parts = list(db.batches(query))
    dates = np.unique(np.concatenate([np.empty(0, "M8[us]"), *(part["date"] for part in parts)]))
    values = np.full((len(dates), len(assets)), np.nan)
    for part in parts:
        values[np.searchsorted(dates, part["date"]), part["asset_no"]] = part["value"]
    return History.of(dates, assets, values)
