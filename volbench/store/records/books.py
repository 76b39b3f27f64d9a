"""The history of a campaign's books, which outlasts a file that holds only today's positions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sqlalchemy as sa

from volbench.store.file import tables as t
from volbench.store.file.transaction import Transaction
from volbench.store.records.executions import tally
from volbench.store.records.steps import damaged

if TYPE_CHECKING:
    import pandas as pd


class StoredBook(NamedTuple):
    """By date and by (desk, asset). The desk is empty if the book has none. A book in money has no `shares`."""

    amounts: "pd.DataFrame"
    shares: "pd.DataFrame | None"


def load(db: Transaction, campaign: str) -> dict[str, StoredBook]:
    """By portfolio."""
    import pandas as pd

    query = """SELECT portfolio, coalesce(desk, '') AS desk, asset, list(date ORDER BY date) AS dates,
            list(amount ORDER BY date) AS amounts, list(shares ORDER BY date) AS shares
        FROM _books WHERE campaign = ? GROUP BY ALL ORDER BY 1, 2, 3"""
    found = {}
    for name, lines in db.frame(query, [campaign]).groupby("portfolio"):
        index = pd.DatetimeIndex(lines["dates"].iloc[0], name="date")
        columns = pd.MultiIndex.from_frame(lines[["desk", "asset"]])
        if lines["dates"].map(len).nunique() > 1:
            raise damaged(f"the book {name}")
        amounts, shares = (
            pd.DataFrame(np.ma.column_stack(lines[kind].tolist()).filled(np.nan), index, columns)
            for kind in ("amounts", "shares")
        )
        found[str(name)] = StoredBook(amounts, None if shares.isna().all(axis=None) else shares)
    return found


def save(db: Transaction, campaign: str, books: Mapping[str, StoredBook]) -> None:
    """Replace these books, from their first row that differs. One that the campaign leaves out keeps its history."""
    stored, c = load(db, campaign) if books else {}, t.books.c
    for name, book in books.items():
        same = _shared_rows(stored[name], book) if name in stored else 0
        later = c.date > book.amounts.index[same - 1].to_pydatetime() if same else sa.true()
        gone = db.execute(sa.delete(t.books).where(c.campaign == campaign, c.portfolio == name, later)).rowcount
        amounts = book.amounts[same:]
        desks, assets = (np.tile(amounts.columns.get_level_values(level), len(amounts)) for level in ("desk", "asset"))
        columns = {
            "campaign": [campaign] * amounts.size,
            "portfolio": [name] * amounts.size,
            "date": np.repeat(amounts.index.to_numpy("M8[us]"), amounts.shape[1]),
            "desk": [desk or None for desk in desks],
            "asset": assets,
            "amount": amounts.to_numpy().ravel(),
        }
        if amounts.size:
            shares = {} if book.shares is None else {"shares": book.shares[same:].to_numpy().ravel()}
            db.insert_columns(t.books, columns | shares)
        tally(db, campaign, n_amounts=amounts.size - gone)


def _shared_rows(old: StoredBook, new: StoredBook) -> int:
    if set(old.amounts) != set(new.amounts) or (old.shares is None) != (new.shares is None):
        return 0
    rows = min(len(old.amounts), len(new.amounts))
    same = old.amounts.index[:rows] == new.amounts.index[:rows]
    for then, now in zip(old, new, strict=True):
        if then is not None and now is not None:
            same &= (then[now.columns].to_numpy()[:rows] == now.to_numpy()[:rows]).all(axis=1)
    return int(np.logical_and.accumulate(same).sum())
