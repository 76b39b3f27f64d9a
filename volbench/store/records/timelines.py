"""Daily rows, each stored once.

A timeline holds the dated rows of one series of risk measures, weights, losses or ledger days. Whoever cites it does so
up to a last date, so it can grow without changing what an earlier result shows. It is found by its content, so nothing
is assumed of the plugin that made it: a series whose past has changed gets a new timeline.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import sqlalchemy as sa

from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction

#: Arrays of one length by column, among them "date", which ascends.
Rows = Mapping[str, np.ndarray]


class Timelines:
    """Takes series of rows, and writes what the store lacks of them in one statement for each table."""

    def __init__(self, db: Transaction, most: int) -> None:
        """`most` bounds the number of series."""
        self._db, self._free = db, iter(db.numbers(most))
        self._numbers: dict[str, int] = {}
        self._lengths: dict[str, set[int]] = defaultdict(set)
        self._changed: dict[int, dict[str, Any]] = {}
        self._blocks: dict[sa.TableClause, list[dict[str, Any]]] = defaultdict(list)
        for number, kind, n_rows, digest in db.all(sa.select(t.timelines)) if most else ():
            self._numbers[digest] = number
            self._lengths[kind].add(n_rows)
        self._stored = set(self._numbers.values())

    def add(self, table: sa.TableClause, rows: Rows) -> dict[str, Any]:
        """The `timeline_no` and `last_date` by which to cite the rows."""
        if not (n_rows := len(rows["date"])):
            return {"timeline_no": None, "last_date": None}
        digests = _digests(table, rows, sorted({n for n in self._lengths[table.name] if n < n_rows} | {n_rows}))
        known = max((n for n, digest in digests.items() if digest in self._numbers), default=0)
        number = self._numbers.pop(digests[known]) if known else next(self._free)
        self._numbers[digests[n_rows]] = number
        if known < n_rows:
            self._changed[number] = {"kind": table.name, "n_rows": n_rows, "digest": digests[n_rows]}
            self._blocks[table].append({"timeline_no": number} | {name: x[known:] for name, x in rows.items()})
        return {"timeline_no": number, "last_date": rows["date"][-1].item()}

    def save(self) -> None:
        if grown := self._stored & self._changed.keys():
            self._db.execute(sa.delete(t.timelines).where(_among(t.timelines, grown)))
        self._db.insert_rows(t.timelines, [{"timeline_no": number} | row for number, row in self._changed.items()])
        for table, blocks in self._blocks.items():
            self._db.insert(table, blocks)


def _digests(table: sa.TableClause, rows: Rows, lengths: Iterable[int]) -> dict[int, str]:
    """Those of the first so many rows, for ascending lengths."""
    records = np.empty(len(rows["date"]), [(name, values.dtype) for name, values in rows.items()])
    for name, values in rows.items():
        records[name] = values
    running, done, found = hashlib.sha256(table.name.encode()), 0, {}
    for length in lengths:
        running.update(records[done:length].view(np.uint8).data)
        found[length], done = running.hexdigest()[:32], length
    return found


def _among(table: sa.TableClause, numbers: Iterable[int]) -> Any:
    # As one list, which SQLAlchemy and DuckDB both take far sooner than thousands of parameters.
    return sa.text(f"{table.name}.timeline_no IN {sorted(map(int, numbers))}")


def load(db: Transaction, table: sa.TableClause, numbers: Iterable[int | None]) -> dict[int, Rows]:
    """These timelines of one table, whole. One that has no rows is left out."""
    wanted = {number for number in numbers if number is not None}
    if not (parts := list(db.batches(sa.select(table).where(_among(table, wanted)))) if wanted else []):
        return {}
    columns = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    order = np.lexsort((columns["date"].view(np.int64), columns["timeline_no"]))
    owners = columns.pop("timeline_no")[order]
    return {
        int(owners[begin]): {name: values[order[begin:end]] for name, values in columns.items()}
        for begin, end in pairwise([0, *np.flatnonzero(np.diff(owners)) + 1, len(owners)])
    }


def until(rows: Rows, last_date: datetime) -> Rows:
    """The rows that are cited with this last date."""
    stop = np.searchsorted(rows["date"], np.datetime64(last_date), side="right")
    return {name: values[:stop] for name, values in rows.items()}


def drop_uncited(db: Transaction) -> None:
    """Remove the timelines that no result shows."""
    cited = sa.union_all(*(sa.select(column).where(column.is_not(None)) for column in t.CITATIONS))
    by_kind, c = defaultdict(list), t.timelines.c
    for kind, number in db.all(sa.select(c.kind, c.timeline_no).where(c.timeline_no.not_in(cited))):
        by_kind[kind].append(number)
    for table in t.DATED:
        if table.name in by_kind:
            db.execute(sa.delete(table).where(_among(table, by_kind[table.name])))
    if by_kind:
        db.execute(sa.delete(t.timelines).where(c.timeline_no.not_in(cited)))
