"""Which columns of a table are the open, high, low and close of its assets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volbench.data.parsing import headings, numbers, vocabulary
from volbench.data.parsing.cells import Table, key

FIELDS = ("open", "high", "low", "close")
_RAW_CLOSE = tuple(word for word in vocabulary.CLOSE if word not in vocabulary.ADJUSTED_CLOSE)
# The headings of each field, best first. An adjusted close goes with the others only if they are adjusted too.
_HEADINGS = (vocabulary.OPEN, vocabulary.HIGH, vocabulary.LOW, _RAW_CLOSE + vocabulary.ADJUSTED_CLOSE)


def as_bars(table: Table) -> Table | None:
    """The table with its bars under the headings `FIELDS`, and without its other prices. None if it has no bars."""
    plain = table.names, [""] * len(table.names)
    names, tickers = (table.names, table.tickers) if table.tickers else headings.split_fields(table.names) or plain
    among: dict[str, list[int]] = {}
    for at, ticker in enumerate(tickers):
        among.setdefault(ticker, []).append(at)
    fields = _unheaded(table) if table.headless else {}
    for columns in among.values():
        found = [headings.best([names[at] for at in columns], words) for words in _HEADINGS]
        if len(bar := [columns[at] for at in found if at is not None]) == len(FIELDS):
            fields |= dict(zip(bar, FIELDS, strict=True))
    if not fields:
        return None
    labels = [] if any(tickers) else [at for at, name in enumerate(names) if key(name) not in vocabulary.FIELDS]
    kept = sorted({*fields, *labels})
    return replace(
        table,
        names=[fields.get(at, names[at]) for at in kept],
        tickers=[tickers[at] for at in kept] if any(tickers) else None,
        cells=lambda at, positions: table.cells(kept[at], positions),
        own_rows=None,
    )


def all_bars(tables: Sequence[Table]) -> tuple[Table, ...]:
    """`as_bars` of each table, or nothing if one of them has none."""
    found = tuple(bars for table in tables if (bars := as_bars(table)))
    return found if len(found) == len(tables) else ()


def _unheaded(table: Table) -> dict[int, str]:
    """The first four neighbouring columns that bound one another as an open, high, low and close do."""
    head = np.arange(min(len(table.rows), 200))
    values = [numbers.roughly(table.cells(at, head), None, ()) for at in range(min(len(table.names), 8))]
    for at in range(len(values) - 3):
        first, high, low, last = values[at : at + 4]
        inside = (low <= np.minimum(first, last)) & (np.maximum(first, last) <= high) & (high < 1.5 * low)
        if inside.mean() > 0.9:
            return dict(enumerate(FIELDS, at))
    return {}
