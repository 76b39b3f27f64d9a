"""The history of a campaign's books, which outlasts a file that holds only today's positions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import sqlalchemy as sa

from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction
from volbench.store.records.executions import tally

if TYPE_CHECKING:
    import pandas as pd


def load(db: Transaction, campaign: str) -> dict[str, "pd.DataFrame"]:
    """By portfolio, the amounts by date and asset."""
    import pandas as pd

    if not (rows := db.all(sa.select(t.books).where(t.books.c.campaign == campaign))):
        return {}
    return {
        str(name): own.pivot(index="date", columns="asset", values="amount").rename_axis(columns=None)
        for name, own in pd.DataFrame(rows).groupby("portfolio")
    }


def save(db: Transaction, campaign: str, books: Mapping[str, "pd.DataFrame"]) -> None:
    """Replace these books. One that the campaign has left out for now keeps its history."""
    for name, frame in books.items():
        gone = db.execute(
            sa.delete(t.books).where(t.books.c.campaign == campaign, t.books.c.portfolio == name)
        ).rowcount
        rows = frame.rename_axis(index="date", columns="asset").stack().rename("amount").reset_index()
        db.insert_rows(t.books, rows.assign(campaign=campaign, portfolio=name).to_dict("records"))
        tally(db, campaign, n_amounts=len(rows) - gone)
