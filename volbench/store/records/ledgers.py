"""Saves portfolios' ledgers, and gives them back for a comparison."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sqlalchemy as sa

from volbench.api.ledger import Ledger
from volbench.engine.portfolios.ledger import SERIES, as_ledger
from volbench.engine.scoring.results import Scored
from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction
from volbench.store.records.steps import damaged


def save(db: Transaction, by_assessment: Mapping[int, Scored]) -> None:
    """A series that a ledger lacks is stored as NaN."""
    rows, days = [], []
    for number, scored in by_assessment.items():
        for ledger_no, account in enumerate(scored.accounts):
            ledger, key = account.ledger, {"assessment_no": number, "ledger_no": ledger_no}
            counts: dict[str, Any] = {"holes": account.holes, "exits": account.exits}
            rows.append(
                key
                | {name: getattr(ledger, name) for name in ("portfolio", "whole", "money")}
                | {name: getattr(account, name) for name in ("rebalance_every", "cost", "method")}
                | {name: int(values.sum()) for name, values in counts.items()}
                | {"days": len(ledger.dates), "varies": ledger.portfolio in scored.weights}
            )
            series = {name: np.asarray(getattr(ledger, name), dtype=float) for name in SERIES}
            days.append(key | {"date": ledger.dates} | series | counts)
    db.insert_rows(t.ledgers, rows)
    db.insert(t.ledger_days, days)


def load(db: Transaction, numbers: Mapping[str, int], dates: np.ndarray, portfolio: str) -> dict[str, Ledger]:
    """By label, the portfolio's ledger on `dates`, which are consecutive days of it."""
    own = t.ledgers.c.assessment_no.in_(set(numbers.values())), t.ledgers.c.portfolio == portfolio
    found = {}
    for row in db.all(sa.select(t.ledgers).where(*own)):
        d, values = t.ledger_days.c, np.full((len(SERIES), len(dates)), np.nan)
        earlier = False
        for part in db.batches(
            sa.select(t.ledger_days).where(d.assessment_no == row.assessment_no, d.ledger_no == row.ledger_no)
        ):
            earlier |= bool((part["date"] < dates[0]).any())
            kept = (part["date"] >= dates[0]) & (part["date"] <= dates[-1])
            values[:, np.searchsorted(dates, part["date"][kept])] = [part[name][kept] for name in SERIES]
        if not np.isnan(values[0]).any():
            terms = {"whole": row.whole, "money": row.money, "from_cash": not earlier}
            found[row.assessment_no] = as_ledger(portfolio, dates, values, **terms)
    if found.keys() != set(numbers.values()):
        raise damaged(f"the ledger of portfolio {portfolio}")
    return {label: found[number] for label, number in numbers.items()}
