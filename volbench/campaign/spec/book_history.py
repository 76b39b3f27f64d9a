"""Joins a book of positions to the history that the store has of it, and notices revisions."""

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import count, day
from volbench.campaign.spec.books import BookRows, by_asset
from volbench.campaign.spec.review import Review
from volbench.data import Dataset
from volbench.data.doubt_policy import Doubt
from volbench.store.records.books import StoredBook
from volbench.store.records.events import Event


def stated_rows(book: BookRows, stored: StoredBook) -> pd.DataFrame | None:
    """The stored rows as a file would state them. None if they are in other units, and the file replaces them all."""
    if (stored.shares is None) != (book.shares is None):
        if (first := stored.amounts.index[0]) >= book.amounts.index[0]:
            return None
        raise InputError(
            f"{book.where} was in {'money' if stored.shares is None else 'shares'} from {day(first)}, "
            "and is now in other units. Write it from that date on, or give the portfolio another name."
        )
    return stored.amounts if stored.shares is None else stored.shares[stored.shares.diff().ne(0).any(axis=1)]


def with_history(
    name: str,
    book: BookRows,
    stored: pd.DataFrame,
    scored: np.datetime64,
    dataset: Dataset,
    review: Review,
    restate: bool,
) -> BookRows:
    """The book with the `stored` rows before its first. The store has results up to the close `scored`.

    A change to what was held before then is a revision. So is an edit of that close's own row once its result is known.
    """
    stored = stored.loc[:, stored.any() | stored.columns.isin(book.stated.columns)]
    lines = book.stated.columns.union(stored.columns, sort=False)
    old, new = (amounts.reindex(columns=lines, fill_value=0.0) for amounts in (stored, book.stated))
    closes, dates = dataset.returns.index, old.index.union(new.index)
    settled = dates < scored
    if closes[-1] > scored:
        settled |= (dates <= scored) & dates.isin(old.index)
    dates = dates[settled & (dates >= max(old.index[0], new.index[0]))]
    then, now = (by_asset(amounts).reindex(dates, method="ffill") for amounts in (old, new))
    changed = ~np.isclose(then, now, rtol=1e-9, atol=1e-6)
    keep = dataset.spec.revisions == "keep" and not restate
    if changed.any():
        events = [
            Event(
                dataset.name,
                day(dates[row]),
                then.columns[i],
                "revised" if keep else "restated",
                detail=f"portfolio {name} held {then.iat[row, i]:,.2f} and now holds {now.iat[row, i]:,.2f}",
            )
            for row, i in np.argwhere(changed)
        ]
        review.events += events
        first = events[0]
        more = f", and {count(len(events) - 1, 'later amount')} changed too" if len(events) > 1 else ""
        evidence = f"a past row was revised: {first.detail} of {first.asset} from {first.date}{more}."
        if dataset.spec.revisions != "refit" and not restate:
            review.weigh([Doubt("revision", name, first.date, evidence, dataset.name)], dataset.spec.accept)
        if keep:  # The file holds from the first close whose result is still open.
            start = closes[closes > scored][0] if dates[-1] == scored else pd.Timestamp(scored)
            new = new.reindex(new.index[new.index > start].union([start]), method="ffill")
    amounts = pd.concat([old[old.index < new.index[0]], new])
    known = lines.isin(dataset.assets, level="asset")
    for desk, asset in lines[~known]:
        if amounts[desk, asset].any():
            raise InputError(
                f"{book.where} held {asset} before {day(new.index[0])}, and {dataset.name} no longer has that "
                "series. Supply it, or give the portfolio another name to start its history afresh."
            )
    return book.stating(amounts.loc[:, known])
