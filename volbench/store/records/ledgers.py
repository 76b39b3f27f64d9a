"""Saves portfolios' ledgers, and gives them back for a comparison."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sqlalchemy as sa

from volbench.api.ledger import Ledger
from volbench.engine.portfolios.ledger import SERIES, Account, as_ledger, from_cash
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction
from volbench.store.records import timelines
from volbench.store.records.steps import damaged
from volbench.store.records.timelines import Timelines


def row(account: Account, days: Timelines) -> dict[str, Any]:
    """Its columns in the table of ledgers, once `days` has taken its days. A series that it lacks is stored as NaN."""
    ledger, counts = account.ledger, {"holes": account.holes, "exits": account.exits}
    series = {name: np.full(len(ledger.dates), getattr(ledger, name), dtype=float) for name in SERIES}
    return (
        {name: getattr(ledger, name) for name in ("portfolio", "whole", "money")}
        | {name: getattr(account, name) for name in ("rebalance_every", "cost", "method", "calendar")}
        | {name: int(values.sum()) for name, values in counts.items()}
        | {"days": len(ledger.dates)}
        | days.add(t.ledger_days, {"date": ledger.dates} | series | counts)
    )


def load(db: Transaction, numbers: Mapping[str, int], dates: np.ndarray, portfolio: str) -> dict[str, Ledger]:
    """By label, the portfolio's ledger on `dates`, which are consecutive days of it.

    If one of them begins there, all pay for a first purchase, so that a run gains nothing from an earlier start.
    """
    own = t.ledgers.c.assessment_no.in_(set(numbers.values())), t.ledgers.c.portfolio == portfolio
    owners, found = db.all(sa.select(t.ledgers).where(*own)), {}
    stored = timelines.load(db, t.ledger_days, (owner.timeline_no for owner in owners))
    for owner in (owner for owner in owners if owner.timeline_no in stored):
        rows = timelines.until(stored[owner.timeline_no], owner.last_date)
        kept = (rows["date"] >= dates[0]) & (rows["date"] <= dates[-1])
        if np.array_equal(rows["date"][kept], dates):
            terms = {"whole": owner.whole, "money": owner.money, "from_cash": bool(kept[0])}
            values = np.array([rows[name][kept] for name in SERIES])
            found[owner.assessment_no] = as_ledger(portfolio, dates, values, **terms)
    if found.keys() != set(numbers.values()):
        raise damaged(f"the ledger of portfolio {portfolio}")
    if any(ledger.from_cash for ledger in found.values()):
        found = {owner.assessment_no: from_cash(found[owner.assessment_no], owner.cost) for owner in owners}
    return {label: found[number] for label, number in numbers.items()}
