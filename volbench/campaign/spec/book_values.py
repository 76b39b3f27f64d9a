"""Turns a book in shares into money, at every close."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.wording import day
from volbench.campaign.spec.books import BookRows, by_asset, payoff_of
from volbench.campaign.spec.past import StoredData
from volbench.campaign.spec.revisions import revised_returns
from volbench.data import Dataset
from volbench.data.doubt_policy import Doubt
from volbench.store.records.books import StoredBook

# A dividend rescales adjusted prices by less than this factor, and a split by more.
_SPLIT = 1.15
# With this share of its returns revised, a series has been replaced, as by its price in another currency.
_REPLACED = 0.1


def valued(book: BookRows, dataset: Dataset, stored: StoredBook | None) -> BookRows:
    """With a row for each close since the book began, also for the `stored` ones that the data no longer reaches."""
    if len(book.datasets) > 1:
        raise InputError(
            f"{book.where} is in shares, and both {book.datasets[0]} and {book.datasets[1]} have prices for it. "
            "Give each dataset a campaign of its own."
        )
    closes, stated = dataset.returns.index, book.stated
    if stored and stored.shares is not None:
        closes = closes.union(stored.shares.index[stored.shares.index < closes[0]])
    shares = stated.reindex(stated.index.union(closes[closes > stated.index[0]]), method="ffill")
    prices = _prices(book, dataset).reindex(shares.index, method="ffill").bfill()
    amounts = shares * prices[shares.columns.get_level_values("asset")].to_numpy()
    if (unpriced := (amounts.isna() & (shares != 0)).any()).any():
        _, asset = unpriced.idxmax()
        raise InputError(f"{book.where} holds {asset}, and {dataset.name} has no price of it. Supply one.")
    return book._replace(amounts=amounts.fillna(0.0), shares=shares)


def _prices(book: BookRows, dataset: Dataset) -> pd.DataFrame:
    """At each close. One that the files lack follows from the returns. A sensitivity counts as it stands."""
    if dataset.prices is None:
        raise InputError(
            f"{book.where} is in shares, and {dataset.name} has only returns. Supply prices, or a book in money."
        )
    returns, payoff = dataset.returns, payoff_of(dataset, f"{book.where} is in shares")
    growth = (1 + returns.fillna(0) * ~payoff.changes / payoff.whole).cumprod()
    quoted = dataset.prices.reindex(index=returns.index, columns=returns.columns)
    quoted = quoted.where(np.isfinite(quoted) & (quoted > 0))
    prices = quoted.fillna(growth * (quoted / growth).ffill().bfill())
    prices.loc[:, payoff.changes] = 1.0
    return prices


def as_recorded(book: BookRows, stored: StoredBook, data: StoredData, dataset: Dataset, restate: bool) -> BookRows:
    """With the stored values of the closes whose results are known, unless their shares or returns have changed.

    Vendors rescale all past prices for each dividend and split, which does not change what was held. With `restate`,
    only the values from before the data's first day stand.
    """
    assert book.shares is not None and stored.shares is not None
    dates, closes, (first, scored) = book.amounts.index, dataset.returns.index, data.history.dates[[0, -1]]
    settled = (dates >= first) & (dates <= scored if closes[-1] > scored else dates < scored)
    known = (dates < closes[0]) | (settled & (not restate))
    revised = revised_returns(data, dataset)
    revised |= revised.mean() > _REPLACED
    revised = revised.reindex(index=dates, columns=book.amounts.columns.get_level_values("asset"), fill_value=False)
    stands = (stored.shares.reindex_like(book.shares) == book.shares) & known[:, None] & ~revised.to_numpy(dtype=bool)
    return book._replace(amounts=book.amounts.mask(stands, stored.amounts.reindex_like(book.amounts)))


def unmatched_splits(
    name: str, book: BookRows, stored: StoredBook, data: StoredData, dataset: Dataset
) -> Iterator[Doubt]:
    """A doubt for each asset whose past prices were rescaled as for a split, while the book has as many shares."""
    assert book.shares is not None and stored.shares is not None
    scored, today = data.history.dates[-1], dataset.returns.index[-1]
    if scored < max(stored.amounts.index[0], book.amounts.index[0]):
        return
    tables = (stored.amounts, scored), (book.amounts, scored), (stored.shares, scored), (book.shares, scored)
    then, now, held, restated, latest = (
        by_asset(rows[:date]).iloc[-1] for rows, date in (*tables, (book.shares, today))
    )
    revised = revised_returns(data, dataset)[scored:].any()
    for asset in then.index.intersection(now.index):
        if then[asset] and held[asset] == restated[asset] == latest[asset] and not revised.get(asset, False):
            factor = now[asset] / then[asset]
            if not 1 / _SPLIT < factor < _SPLIT:
                evidence = (
                    f"the price of {asset} on {day(scored)} is now {factor:.3g} times what it was, as after a split, "
                    f"and {name} still holds {held[asset]:,g} shares. Write the new number of shares. If the stored "
                    "prices were wrong, accept this and add --restate."
                )
                yield Doubt("exposure", asset, day(scored), evidence, dataset.name)
