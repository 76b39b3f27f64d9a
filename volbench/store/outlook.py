"""Issued forecasts: saved once, never rewritten, and given their outcome when the data reaches it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from volbench.engine.book import Unit
from volbench.engine.outlook import Risk
from volbench.engine.records import Sample
from volbench.store import tables as t
from volbench.store.runs import RunRequest
from volbench.store.transaction import Transaction, now

_KEYS = ("dataset", "model", "portfolio", "level", "horizon", "origin")
_NUMBERS = ("mean", "sigma", "var", "es")


class Issued(NamedTuple):
    """A run's forecast, and whether the verdict recommends that run for it."""

    request: RunRequest
    risk: Risk
    recommended: bool


def save(db: Transaction, campaign: str, forecasts: Sequence[Issued]) -> int:
    """Save each forecast that does not repeat the latest with its keys. Returns how many those are."""
    o, origins = t.outlook.c, {issued.request.run.sample.dates[-1].item() for issued in forecasts}
    same_day = o.campaign == campaign, o.origin.in_(origins)
    query, held = sa.select(t.outlook).where(*same_day).order_by(o.outlook_no), _positions(db, *same_day)
    known = {tuple(getattr(row, key) for key in _KEYS): row for row in db.all(query)}
    rows, issued_at = [], now()
    for request, risk, recommended in forecasts:
        run = request.run
        row: dict[str, Any] = {name: getattr(risk, name) for name in (*_KEYS[2:5], *_NUMBERS, "method")}
        row |= {"dataset": run.dataset, "model": run.label, "origin": run.sample.dates[-1].item()}
        before = known.get(tuple(row[key] for key in _KEYS))
        if before and _repeats(risk, run.sample.assets, before, held[before.outlook_no]):
            continue
        row |= {"campaign": campaign, "run_id": request.run_id, "issued_at": issued_at, "recommended": recommended}
        row |= risk.unit._asdict() if risk.unit else dict.fromkeys(Unit._fields)
        rows.append((row | {"n_assets": len(run.sample.assets)}, run.sample.assets, risk))
    numbers = db.numbers(len(rows))
    db.insert_rows(t.outlook, [row | {"outlook_no": no} for no, (row, _, _) in zip(numbers, rows, strict=True)])
    parts = [
        {"outlook_no": no, "asset": asset, "position": float(position), "var": float(var), "es": float(es)}
        for no, (_, assets, risk) in zip(numbers, rows, strict=True)
        for asset, position, var, es in zip(assets, risk.positions, risk.var_parts, risk.es_parts, strict=True)
    ]
    db.insert_rows(t.contributions, parts)
    return len(rows)


def _repeats(risk: Risk, assets: Sequence[str], before: sa.Row, positions: Mapping[str, float]) -> bool:
    """Another processor may round differently, which is no new forecast.

    The numbers alone do not tell: a reversed book may have the same ones, and has the opposite outcome.
    """
    moved = np.abs(risk.positions - [positions.get(asset, 0) for asset in assets]).max()
    return bool(moved <= 1e-6 * np.abs(risk.positions).max()) and all(
        abs(getattr(before, name) - getattr(risk, name)) <= 1e-9 * risk.sigma for name in _NUMBERS
    )


def _positions(db: Transaction, *which: sa.ColumnElement[bool]) -> dict[int, dict[str, float]]:
    """What each of these forecasts holds, by asset."""
    o, c = t.outlook.c, t.contributions.c
    held: dict[int, dict[str, float]] = defaultdict(dict)
    for no, asset, position in db.all(
        sa.select(c.outlook_no, c.asset, c.position).where(c.outlook_no == o.outlook_no, c.position != 0, *which)
    ):
        held[no][asset] = position
    return held


def settle(db: Transaction, campaign: str, samples: Mapping[str, Sample], units: Mapping[str, Unit]) -> None:
    """Give their outcome to the forecasts whose days have passed, if the data still has their origin and assets.

    `units` are the samples' by name, as far as they are known. They may have changed since a book's forecast.
    """
    o = t.outlook.c
    waiting = o.campaign == campaign, o.realized.is_(None)
    if not (rows := db.all(sa.select(t.outlook).where(*waiting))):
        return
    held = _positions(db, *waiting)
    dates, results = {}, {}
    for row in rows:
        sample, positions = samples.get(row.dataset), held[row.outlook_no]
        if sample is None or not positions.keys() <= set(sample.assets):
            continue
        first = int(np.searchsorted(sample.dates, origin := np.datetime64(row.origin), side="right"))
        if sample.dates[first - 1] != origin or first + row.horizon > len(sample.dates):
            continue
        returns = sample.values[first : first + row.horizon]
        if row.whole is not None:
            returns = (units.get(row.dataset) or Unit(row.whole, row.log)).simple(returns)
        dates[row.outlook_no] = sample.dates[first + row.horizon - 1].item()
        results[row.outlook_no] = float(returns.sum(axis=0) @ [positions.get(asset, 0) for asset in sample.assets])
    if results:
        values = {"date": sa.case(dates, value=o.outlook_no), "realized": sa.case(results, value=o.outlook_no)}
        db.execute(sa.update(t.outlook).where(o.outlook_no.in_(results)).values(values))
