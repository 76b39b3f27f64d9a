"""Which series a table offers: one a column (wide), one a name (long), or one a file or ticker (OHLCV)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.data import limits
from volbench.data.messages import listing, option
from volbench.data.parsing import headings, numbers
from volbench.data.parsing.cells import Cells, Table, key, tidy
from volbench.data.reading import Reading


@dataclass(frozen=True)
class Offer:
    """A series not yet parsed: its column, and its positions among the table's rows."""

    name: str
    column: int
    positions: np.ndarray
    # Why it is left out unless asked for by name.
    aside: str = ""


def offers(table: Table, positions: np.ndarray, reading: Reading) -> list[Offer]:
    spec = reading.spec
    if spec.layout == "wide":
        return _wide(table, positions, reading)
    stacked = (table.names, table.tickers) if table.tickers else headings.split_fields(table.names)
    if stacked and not _asks_for_columns(table, reading):
        return _stacked(table, stacked[0], stacked[1], positions, reading)
    if spec.layout != "ohlcv" and (names := _name_column(table, reading)) is not None:
        return _long(table, names, positions, reading)
    fields = {key(name) for name in table.names} & set(headings.FIELDS)
    # Statistical offices put one value, OBS_VALUE, among many attributes.
    bars = (len(fields) > 1 and bool(fields & set(headings.CLOSE))) or "obsvalue" in map(key, table.names)
    if spec.layout == "ohlcv" or spec.value_column or (bars and not _asks_for_columns(table, reading)):
        column = _value_column(table, table.names, list(range(len(table.names))), reading)
        reading.fact(table.source, f"one series, from {table.names[column]}")
        return [Offer(table.stem or table.names[column], column, positions)]
    return _wide(table, positions, reading)


def _asks_for_columns(table: Table, reading: Reading) -> bool:
    """columns = ["Open", "Close"] of a single file means those columns, and no series named after the file."""
    spec = reading.spec
    alone = len(spec.path) <= 1 and bool(spec.columns) and not (spec.value_column or spec.layout or table.tickers)
    return alone and all(headings.find(name, table.names) for name in spec.columns)


def _wide(table: Table, positions: np.ndarray, reading: Reading) -> list[Offer]:
    reading.fact(table.source, "a column a series")
    names = table.names
    if table.tickers:
        names = [f"{ticker} {field}".strip() for ticker, field in zip(table.tickers, names, strict=True)]
    found = []
    head = np.arange(min(len(table.rows), 50))
    inferred = reading.spec.layout is None and len(names) > 1
    counters = _counters(table, head) if inferred else set()
    for column, name in enumerate(names):
        if not name and not table.cells(column, positions).filled().any():
            continue
        aside = "row numbers" if column in counters else headings.no_series(name) if inferred else ""
        found.append(Offer(name, column, positions, aside))
    usable = [offer for offer in found if not offer.aside]
    if len(usable) > 1:
        usable = [offer for offer in usable[:50] if numbers.numeric(table.cells(offer.column, head)).any()]
    for at, offer in enumerate(found):
        only = len(usable) == 1 and offer is usable[0]
        vague = only and key(offer.name) in headings.GENERIC and not any(map(str.isdigit, offer.name))
        if only and (not offer.name or (vague and not reading.spec.layout and not _asks_for_columns(table, reading))):
            found[at] = Offer(table.stem or offer.name or "x1", offer.column, positions)
        elif not offer.name:
            found[at] = Offer(f"unnamed{offer.column + 1}", offer.column, positions, offer.aside or "no heading")
    return found


def _counters(table: Table, head: np.ndarray) -> set[int]:
    """Columns that count 0, 1, 2, ... or 1, 2, 3, ..., as pandas and R write them."""
    width = len(table.names)
    counts = [[str(first + at) for at in head] for first in (0, 1)]
    edges = {*range(min(3, width)), *range(max(0, width - 3), width)} if len(head) >= 4 else set()
    return {column for column in edges if table.cells(column, head).strings().to_pylist() in counts}


def _value_column(table: Table, names: list[str], among: list[int], reading: Reading) -> int:
    """The column with the values, of those `among`."""
    spec, choices = reading.spec, [names[at] for at in among]
    if spec.value_column:
        return among[headings.position(spec.value_column, choices, "value_column", table.source)]
    head = np.arange(0, len(table.rows), len(table.rows) // 200 + 1)
    counters = _counters(table, np.arange(min(len(table.rows), 50)))
    usable = [at for at in among if at not in counters and numbers.numeric(table.cells(at, head)).any()]
    words = headings.GENERIC
    if spec.kind == "returns":
        words = ("return", "returns", "ret", "logreturn", *words)
    best = headings.best([names[at] for at in usable], words)
    if best is None and (len(usable) != 1 or key(names[usable[0]]) in headings.VOLUME):
        raise InputError(
            f"{table.source}: it is unclear which column has the values ({listing(dict.fromkeys(choices), 12)}). "
            f"Set {option('value_column')}."
        )
    column = usable[best or 0]
    if len({names[at] for at in usable}) > 1:
        reading.notice(table.source, f"using the column {names[column]}; {option('value_column')} picks another.")
    return column


def _stacked(
    table: Table, fields: list[str], tickers: list[str], positions: np.ndarray, reading: Reading
) -> list[Offer]:
    columns: dict[str, list[int]] = {}
    for column, ticker in enumerate(tickers):
        if ticker:
            columns.setdefault(ticker, []).append(column)
    # Ticker by ticker: yfinance adds an empty Adj Close for one that failed, beside the Close of the others.
    found = []
    for ticker, among in columns.items():
        best = headings.best([fields[at] for at in among], headings.CLOSE)
        if best is not None and not any(table.cells(at, positions).filled().any() for at in among):
            found.append(Offer(ticker, among[best], positions))
        else:
            found.append(Offer(ticker, _value_column(table, fields, among, reading), positions))
    reading.fact(table.source, f"a series a ticker, from {listing({fields[offer.column]: 0 for offer in found})}")
    return found


def _name_column(table: Table, reading: Reading) -> int | None:
    """The column that names the series, if the table is long."""
    spec = reading.spec
    if spec.name_column:
        return headings.position(spec.name_column, table.names, "name_column", table.source)
    every = np.arange(len(table.rows))
    days, distinct = pd.factorize(table.dates)
    keys = [key(name) for name in table.names]
    if len(distinct) <= 0.8 * len(every) or spec.layout == "long":
        hinted = [keys.index(word) for word in headings.SERIES if word in keys]
        hinted += [at for at, name in enumerate(keys) if name.endswith(("code", "ticker", "symbol"))]
        words = [at for at in range(min(len(keys), 50)) if numbers.numeric(table.cells(at, every[:200])).mean() < 0.5]
        for at in dict.fromkeys(hinted + words):
            cells = table.cells(at, every)
            encoded = cells.strings().dictionary_encode()
            pairs = len(pd.unique(days * len(encoded.dictionary) + encoded.indices.to_numpy()))
            # It must tell apart most rows that share a date, with names that come again.
            tells = 2 * (pairs - len(distinct)) >= len(every) - len(distinct)
            if tells and 2 * len(encoded.dictionary) <= len(every) and not numbers.is_gap(cells.strings()).all():
                return at
    if spec.layout == "long":
        raise InputError(f"{table.source}: no column names the series. Set {option('name_column')}.")
    # Even without shared dates, two tickers must not be spliced into one series.
    ticker = headings.best(table.names, headings.TICKER)
    if ticker is not None and headings.best(table.names, headings.GENERIC) is not None:
        return ticker
    return None


def _long(table: Table, name_column: int, positions: np.ndarray, reading: Reading) -> list[Offer]:
    among = [at for at in range(len(table.names)) if at != name_column]
    column = _value_column(table, table.names, among, reading)
    heading = table.names[name_column]
    reading.fact(table.source, f"long, with names in {heading or 'the index'} and values in {table.names[column]}")
    cells: Cells = table.cells(name_column, positions)
    unnamed = ~cells.filled()
    if (
        lost := unnamed & ~numbers.is_gap(table.cells(column, positions).strings()) if unnamed.any() else unnamed
    ).any():
        row = table.rows[positions[lost.argmax()]]
        raise InputError(f"{table.source}, row {row}: {heading} is empty, so the value has no series. Fill it in.")
    encoded = cells.strings().dictionary_encode()
    limits.check_shape(table.source, columns=len(encoded.dictionary))
    codes = encoded.indices.to_numpy()
    groups = np.split(positions[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])

    # Larger groups first, so that the usual spelling of a name absorbs the rare one.
    series: dict[str, np.ndarray] = {}
    spelling: dict[str, str] = {}
    for name, group in sorted(zip(encoded.dictionary.to_pylist(), groups, strict=True), key=lambda it: -len(it[1])):
        name = tidy(name)
        usual = spelling.setdefault(name.casefold(), name)
        if usual != name and not np.isin(table.dates[group], table.dates[series[usual]]).any():
            reading.notice(table.source, f"took {name} for another spelling of {usual}.")
            name = usual
        series[name] = np.concatenate([series[name], group]) if name in series else group
    # Sorted, so that the order of the rows does not decide the order of the series.
    names = sorted(filter(None, series), key=lambda name: (name.casefold(), name))
    if len(names) > 1 and headings.are_fields(names) and not reading.spec.columns:
        raise InputError(
            f"{table.source}: {heading} holds {listing(names)}, which are fields of one asset and not series. "
            f"Choose one with {option('columns')}."
        )
    return [Offer(name, column, series[name]) for name in names]
