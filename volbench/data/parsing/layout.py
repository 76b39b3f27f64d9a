"""Which series a table holds: one for each column (wide), each name (long), or each file or ticker (OHLCV)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data.messages import option
from volbench.data.parsing import column_roles, headings, numbers, own_dates, vocabulary
from volbench.data.parsing.cells import Offer, Table, key
from volbench.data.parsing.long_table import long_offers, name_column
from volbench.data.parsing.value_column import announce, counters, unclear, value_column
from volbench.data.reading import Reading
from volbench.data.spec import DataSpec


def offers(table: Table, positions: np.ndarray, reading: Reading) -> list[Offer]:
    spec = reading.spec
    if spec.layout in ("wide", "across"):
        return _wide(table, positions, reading)
    stacked = (table.names, table.tickers) if table.tickers else headings.split_fields(table.names)
    if stacked and not _asks_for_columns(table, reading):
        return _stacked(table, stacked[0], stacked[1], positions, reading)
    if spec.layout != "ohlcv" and (names := name_column(table, reading)) is not None:
        return long_offers(table, names, positions, reading)
    fields = {key(name) for name in table.names} & vocabulary.USUAL_FIELDS
    # Statistical offices put one value, OBS_VALUE, among many attributes.
    bars = (len(fields) > 1 and bool(fields & set(vocabulary.USUAL_CLOSE))) or "obsvalue" in map(key, table.names)
    if spec.layout == "ohlcv" or spec.value_column or (bars and not _asks_for_columns(table, reading)):
        column = value_column(table, table.names, list(range(len(table.names))), positions, reading)
        return _one_asset(table, column, positions, reading)
    return _wide(table, positions, reading)


def named_apart(tables: Sequence[Table], offered: list[list[Offer]], sheets: bool) -> list[list[Offer]]:
    """Name series after their files or sheets, if they share a heading such as NAV but have different values."""
    usable = [[offer for offer in group if not offer.aside] for group in offered]
    lone = {at: group[0] for at, group in enumerate(usable) if len(group) == 1}
    for name in {offer.name for offer in lone.values() if sheets or headings.names_no_series(offer.name)}:
        first, *others = sharing = [at for at, offer in lone.items() if offer.name == name]
        if any(are_rivals((tables[first], lone[first]), (tables[at], lone[at])) for at in others):
            for at in sharing:
                offered[at] = [
                    replace(one, name=tables[at].stem or name) if one is lone[at] else one for one in offered[at]
                ]
    return offered


def are_rivals(*series: tuple[Table, Offer]) -> bool:
    """Whether two series are different assets, and not two downloads of one: they share most dates but few values."""
    days = [table.dates[offer.positions] for table, offer in series]
    common, *places = np.intersect1d(*days, return_indices=True)
    first, second = (
        table.cells(offer.column, offer.positions[at[:200]]).strings().to_pylist()
        for (table, offer), at in zip(series, places, strict=True)
    )
    return 2 * len(common) > max(map(len, days)) and 2 * sum(map(str.__eq__, first, second)) < len(first)


def _asks_for_columns(table: Table, reading: Reading) -> bool:
    """Whether `columns` names a single file's own headings, as in ["Open", "Close"], which are then the series."""
    spec = reading.spec
    alone = len(spec.path) <= 1 and bool(spec.columns) and not (spec.value_column or spec.layout or table.tickers)
    return alone and all(headings.find(name, table.names) for name in spec.columns)


def _one_asset(table: Table, column: int, positions: np.ndarray, reading: Reading) -> list[Offer]:
    reading.fact(table.source, f"one series, from {table.names[column]}")
    return [Offer(table.stem or table.names[column], column, positions)]


def _wide(table: Table, positions: np.ndarray, reading: Reading) -> list[Offer]:
    spec, names = reading.spec, table.names
    if table.tickers:
        names = [f"{ticker} {field}".strip() for ticker, field in zip(table.tickers, names, strict=True)]
    aside: dict[int, str] = {}
    if spec.layout is None and len(names) > 1:
        aside = dict.fromkeys(counters(table), "row numbers")
        # A file's own headings may be asked for among several files too.
        asked = any(headings.find(name, names) for name in spec.columns)
        columns = [at for at in range(len(names)) if at not in aside]
        if columns and not asked:
            sample = column_roles.sample(table, columns, positions, spec)
            roles = column_roles.roles(sample, spec.kind, table.headless)
            _refuse_misdating(table, sample, roles, spec)
            if roles.one_asset:
                announce(table, names[columns[roles.series[0]]], reading)
                return _one_asset(table, columns[roles.series[0]], positions, reading)
            if roles.rivals:
                rivals = [names[columns[at]] for at in roles.rivals]
                way_out = f", since they look like prices of one asset; if they are not, set {option('columns')}"
                raise unclear(table, rivals, way_out)
            aside |= {columns[at]: reason for at, reason in roles.aside.items()}
        aside = {at: reason for at, name in enumerate(names) if (reason := headings.no_series(name))} | aside
    if table.headless and spec.header_row is None:
        raise InputError(
            f"{table.source}: no row of column names above the data, and the values do not show an open, high, low "
            f"and close. Add one, or set {option('header_row', 0)} to call them column2, column3 and so on."
        )
    reading.fact(table.source, "a column a series")
    found = [
        Offer(name, column, positions, aside.get(column, ""))
        for column, name in enumerate(names)
        if name or table.cells(column, positions).filled().any()
    ]
    return _named(table, found, reading)


def _named(table: Table, found: list[Offer], reading: Reading) -> list[Offer]:
    """Name a lone unnamed series after its file. An unnamed series among several is left out."""
    head = np.arange(min(len(table.rows), 50))
    usable = [offer for offer in found if not offer.aside]
    if len(usable) > 1:
        usable = [offer for offer in usable[:50] if numbers.numeric(table.cells(offer.column, head)).any()]
    for at, offer in enumerate(found):
        only = len(usable) == 1 and offer is usable[0]
        vague = only and key(offer.name) in vocabulary.NAMELESS and not any(map(str.isdigit, offer.name))
        if only and (not offer.name or (vague and not reading.spec.layout and not _asks_for_columns(table, reading))):
            found[at] = replace(offer, name=table.stem or offer.name or "x1")
        elif not offer.name:
            found[at] = replace(offer, name=f"unnamed{offer.column + 1}", aside=offer.aside or "no heading")
    return found


def _refuse_misdating(table: Table, sample: column_roles.Excerpt, roles: column_roles.Roles, spec: DataSpec) -> None:
    for at, reason in roles.aside.items():
        if reason == column_roles.OTHER_DAYS and max(roles.series, default=0) > at and not spec.date_column:
            raise InputError(
                f"{table.source}: {sample.names[at] or 'a column'} holds other dates than the rows have. "
                + own_dates.ADVICE
            )
        if table.undated and reason == column_roles.TIME_INDEX and not (np.diff(sample.values[:, at]) >= 0).any():
            raise InputError(
                f"{table.source}: {sample.names[at] or 'a column'} counts time backwards, and undated rows are taken "
                "from oldest to newest. Sort the rows by it."
            )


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
        # What follows "Volume" may be a unit, and then has no price.
        if not table.tickers and all(key(fields[at]) in vocabulary.VOLUME + vocabulary.CHANGES for at in among):
            continue
        if not any(numbers.numeric(table.cells(at, positions)).any() for at in among):
            best = headings.best([fields[at] for at in among], vocabulary.CLOSE)
            found.append(Offer(ticker, among[best or 0], positions))
        else:
            found.append(Offer(ticker, value_column(table, fields, among, positions, reading), positions))
    reading.fact(table.source, f"a series a ticker, from {listing({fields[offer.column]: 0 for offer in found})}")
    return found
