"""Issued forecasts: saved once, never rewritten, and given their result when the data reaches it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from volbench.engine.history import History
from volbench.engine.portfolios.book import Holding, Payoff, Unit, over_days
from volbench.engine.portfolios.outlook import Risk
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction, now
from volbench.store.records.runs import RunRequest

_KEYS = ("dataset", "model", "portfolio", "level", "horizon", "origin")
_NUMBERS = ("mean", "sigma", "var", "es")


class Issued(NamedTuple):
    """A run's forecast, the columns that the verdict fills, and the unit of its data if that is known."""

    request: RunRequest
    risk: Risk
    standing: Mapping[str, Any]
    unit: Unit | None


def save(db: Transaction, campaign: str, forecasts: Sequence[Issued], holding: Holding, narrowed: bool) -> int:
    """Save each forecast that does not repeat the latest with its keys. Returns how many those are.

    narrowed: only some models were asked, so that another's recommendation stands unless one of these has it now.
    """
    o, origins = t.outlook.c, {issued.request.run.history.dates[-1].item() for issued in forecasts}
    same_day = o.campaign == campaign, o.origin.in_(origins)
    query, held = sa.select(t.outlook).where(*same_day).order_by(o.outlook_no), _positions(db, *same_day)
    known = {tuple(getattr(row, key) for key in _KEYS): row for row in db.all(query)}
    rows, questions, issued_at = [], set(), now()
    for request, risk, standing, unit in forecasts:
        run = request.run
        row: dict[str, Any] = {
            name: getattr(risk, name) for name in (*_KEYS[2:5], *_NUMBERS, "method", "var_error", "es_error")
        }
        row |= {"dataset": run.dataset, "model": run.label, "origin": run.history.dates[-1].item()}
        before = known.pop(key := tuple(row[key] for key in _KEYS), None)
        if standing["recommended"] or not narrowed:
            questions.add(key[2:])
        if before and _stands(before, standing) and _repeats(risk, run.history.assets, before, held[before.outlook_no]):
            continue
        row |= {"campaign": campaign, "run_id": request.run_id, "issued_at": issued_at, **standing}
        row |= unit._asdict() if unit and risk.money else dict.fromkeys(Unit._fields)
        row |= {"n_assets": len(run.history.assets), "holding": holding if unit and not unit.log else "amounts"}
        rows.append((row, run.history.assets, risk))
    numbers = db.numbers(len(rows))
    db.insert_rows(t.outlook, [row | {"outlook_no": no} for no, (row, _, _) in zip(numbers, rows, strict=True)])
    parts = [
        {"outlook_no": no, "asset": asset, "position": float(position), "var": float(var), "es": float(es)}
        for no, (_, assets, risk) in zip(numbers, rows, strict=True)
        for asset, position, var, es in zip(assets, risk.positions, risk.var_parts, risk.es_parts, strict=True)
    ]
    db.insert_rows(t.contributions, parts)
    for key, row in known.items():
        if row.recommended and key[2:] in questions:
            _unstar(db, row, issued_at)
    return len(rows)


def _stands(before: sa.Row, standing: Mapping[str, Any]) -> bool:
    """Whether the verdict on the run is as stored. Before format 0008 only `recommended` was stored."""
    return all(getattr(before, name) in (None, value) for name, value in standing.items())


def _unstar(db: Transaction, row: sa.Row, issued_at: datetime) -> None:
    """Issue again, as no longer recommended, the forecast of a run that has since left the campaign or failed."""
    (number,), c = db.numbers(1), t.contributions.c
    db.insert_rows(t.outlook, [row._asdict() | {"outlook_no": number, "issued_at": issued_at, "recommended": False}])
    parts = db.all(sa.select(t.contributions).where(c.outlook_no == row.outlook_no))
    db.insert_rows(t.contributions, [part._asdict() | {"outlook_no": number} for part in parts])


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


def settle(
    db: Transaction,
    campaign: str,
    histories: Mapping[str, History],
    units: Mapping[str, Unit | None],
    payoffs: Mapping[str, Payoff],
) -> None:
    """Give their result to the forecasts whose days have passed, if the data still has their origin and assets.

    `units` are the samples' by name, as far as they are known. They may have changed since the forecast.
    `payoffs` are those of the samples with differences.
    """
    o = t.outlook.c
    waiting = o.campaign == campaign, o.realized.is_(None)
    if not (rows := db.all(sa.select(t.outlook).where(*waiting))):
        return
    held = _positions(db, *waiting)
    dates, results = {}, {}
    for row in rows:
        # A dataset is named after its file, which may have been renamed since.
        positions = held[row.outlook_no]
        names = [row.dataset] if row.dataset in histories else histories
        if len(fitting := [name for name in names if positions.keys() <= set(histories[name].assets)]) != 1:
            continue
        history = histories[name := fitting[0]]
        first = int(np.searchsorted(history.dates, origin := np.datetime64(row.origin), side="right"))
        if history.dates[first - 1] != origin or first + row.horizon > len(history.dates):
            continue
        returns, unit = history.values[first : first + row.horizon], units[name]
        if row.whole is None:
            earned = over_days(returns, unit, row.holding or "amounts")
        else:  # In money.
            payoff = payoffs.get(name) or Payoff.of_prices(unit or Unit(row.whole, row.log), len(history.assets))
            earned = payoff.growth(returns, row.holding or "amounts")
        dates[row.outlook_no] = history.dates[first + row.horizon - 1].item()
        results[row.outlook_no] = float(earned @ [positions.get(asset, 0) for asset in history.assets])
    if results:
        values = {"date": sa.case(dates, value=o.outlook_no), "realized": sa.case(results, value=o.outlook_no)}
        db.execute(sa.update(t.outlook).where(o.outlook_no.in_(results)).values(values))
