"""Closes adjusted by a file's own previous close, which an exchange lowers for a dividend or a split."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from volbench.api.periods import trading_weekdays
from volbench.api.wording import day
from volbench.data.doubt_policy import Doubt
from volbench.data.parsing import headings, vocabulary
from volbench.data.parsing.cells import Table, key


def previous_columns(table: Table) -> dict[int, int]:
    """For each column of unadjusted closes, the column of its previous closes."""
    plain = table.names, [""] * len(table.names)
    fields, tickers = (table.names, table.tickers) if table.tickers else headings.split_fields(table.names) or plain
    words = [key(name) for name in fields]
    previous = {tickers[at]: at for at, word in enumerate(words) if word in vocabulary.PREVIOUS_CLOSE}
    return {
        at: previous[ticker]
        for at, (word, ticker) in enumerate(zip(words, tickers, strict=True))
        if ticker in previous and word in vocabulary.CLOSE and word not in vocabulary.ADJUSTED_CLOSE
    }


def adjustments(close: pd.Series, previous: pd.Series, left_out: np.ndarray) -> pd.Series:
    """On each date that needs one, the factor that makes a return run from `previous` and not from the close before.

    After a gap, or one of the moments `left_out`, the previous close is that of a day which is not there.
    """
    before = close.shift()
    follows = np.diff(np.searchsorted(left_out, close.index.to_numpy()), prepend=0) == 0
    factors = (before / previous)[follows & (before > 0) & (previous > 0)]
    changed = factors[np.abs(factors - 1) > 1e-9]
    # In weekly or intraday rows the column holds yesterday's close, and seldom that of the row before.
    return changed if len(changed) <= max(1, len(factors) / 2) else changed[:0]


def after_absent_days(name: str, dates: pd.DatetimeIndex, factors: pd.Series) -> Iterator[Doubt]:
    """A previous close that differs after days without a row is that of a lost row, or allows for a dividend."""
    days = dates.to_numpy().astype("M8[D]")
    week = trading_weekdays(days)
    for at in dates.get_indexer(factors.index):
        if np.busday_count(days[at - 1], days[at], weekmask=week) > 1:
            evidence = (
                f"the previous close of {name} on {days[at]} is not its close of {days[at - 1]}. If rows are lost in "
                "between, so is their move. If it was not traded then, this is a dividend or a split, and right."
            )
            yield Doubt("gap", name, day(dates[at]), evidence)
