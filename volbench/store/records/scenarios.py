"""The results of stress scenarios. Asking again on the same day replaces the answer."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction

_KEYS = ("dataset", "model", "portfolio", "origin", "scenario")


def save(db: Transaction, campaign: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """`rows` have the columns of the view `stress`."""
    scenarios: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
    for row in rows:
        scenarios.setdefault(tuple(row[key] for key in _KEYS), []).append(row)
    s = t.scenarios.c
    stored = db.all(sa.select(t.scenarios).where(s.campaign == campaign, s.origin.in_({row["origin"] for row in rows})))
    replaced = [row.scenario_no for row in stored if tuple(getattr(row, key) for key in _KEYS) in scenarios]
    for table in (t.scenarios, t.stress) if replaced else ():
        db.execute(sa.delete(table).where(table.c.scenario_no.in_(replaced)))
    numbered = list(zip(db.numbers(len(scenarios)), scenarios.values(), strict=True))
    heads = [{**own[0], "scenario_no": number, "n_assets": len(own)} for number, own in numbered]
    parts = [{**row, "scenario_no": number} for number, own in numbered for row in own]
    for table, records in (t.scenarios, heads), (t.stress, parts):
        db.insert_rows(table, [{column.name: record[column.name] for column in table.c} for record in records])
