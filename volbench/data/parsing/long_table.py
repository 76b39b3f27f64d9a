"""Long tables, with a row for each series and date: the column that names the series, and the rows of each."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from volbench.api.errors import InputError
from volbench.api.wording import listing
from volbench.data import limits
from volbench.data.messages import option
from volbench.data.parsing import dates, headings, numbers, vocabulary
from volbench.data.parsing.cells import Offer, Table, flags, key, matches, tidy
from volbench.data.parsing.value_column import value_column
from volbench.data.reading import Reading


def name_column(table: Table, reading: Reading) -> int | None:
    """The column that names the series, if the table is long."""
    spec = reading.spec
    if spec.name_column:
        return headings.position(spec.name_column, table.names, "name_column", table.source)
    every = np.arange(len(table.rows))
    keys = [key(name) for name in table.names]
    if dates.distinct(table.dates) <= 0.8 * len(every) or spec.layout == "long":
        days, distinct = pd.factorize(table.dates)
        hinted = [keys.index(word) for word in vocabulary.SERIES if word in keys and word not in vocabulary.STOCK_CODE]
        hinted += [at for at, name in enumerate(keys) if name.endswith(("code", "ticker", "symbol"))]
        hinted += [keys.index("permno")] if "permno" in keys else []
        heads = [table.cells(at, every[:200]) for at in range(min(len(keys), 50))]
        words = [at for at, cells in enumerate(heads) if numbers.numeric(cells).mean() < 0.5]
        codes = [at for at, name in enumerate(table.names) if headings.is_code(name)]
        figures = [at for at, cells in enumerate(heads) if matches(cells.strings(), r"\d{4,}").all()]
        for at in dict.fromkeys(hinted + words + codes + figures):
            text = table.cells(at, every).strings()
            encoded = text.dictionary_encode()
            pairs = len(pd.unique(days * len(encoded.dictionary) + encoded.indices.to_numpy()))
            # A column of names tells apart most of the rows that share a date, and its names recur.
            tells = 2 * (pairs - len(distinct)) >= len(every) - len(distinct)
            if at not in hinted + words + codes:
                tells = pairs == len(every) and _are_codes(encoded.dictionary, keys[at])
            if tells and 2 * len(encoded.dictionary) <= len(every) and not numbers.is_gap(text).all():
                return at
    if spec.layout == "long":
        raise InputError(f"{table.source}: no column names the series. Set {option('name_column')}.")
    # Even without shared dates, two tickers must not be spliced into one series.
    ticker, code = (headings.best(table.names, words) for words in (vocabulary.TICKER, vocabulary.STOCK_CODE))
    if ticker is not None and headings.best(table.names, vocabulary.NAMELESS) is not None:
        return ticker
    for column in (ticker, code):
        if column is not None and 1 < len(table.cells(column, every).strings().unique()) <= len(every) / 2:
            return column
    return None


def _are_codes(figures: pa.Array, word: str) -> bool:
    """Whether whole numbers under an unknown heading identify securities. Times of day and strikes are rounder."""
    if word in (*vocabulary.CLOCK, *vocabulary.CALENDAR, *vocabulary.FIELDS, *vocabulary.NAMELESS):
        return False
    if not matches(figures, r"\d{4,}").all() or matches(figures, r"\d*[05]").all():
        return False
    return len(figures) < 30 or not matches(figures, r"[0-2]\d[0-5]\d([0-5]\d)?").all()


def long_offers(table: Table, named_in: int, positions: np.ndarray, reading: Reading) -> list[Offer]:
    labels = table.cells(named_in, positions).strings()
    if not reading.spec.name_column:
        named_in, labels = _lasting_names(table, named_in, labels, positions, reading)
    heading = table.names[named_in]
    encoded = labels.dictionary_encode()
    limits.check_shape(table.source, columns=len(encoded.dictionary))
    codes = encoded.indices.to_numpy()
    groups = np.split(positions[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])

    among = [at for at in range(len(table.names)) if at != named_in]
    column = value_column(table, table.names, among, max(groups, key=len), reading)
    reading.fact(table.source, f"long, with names in {heading or 'the index'} and values in {table.names[column]}")
    unnamed = positions[flags(pc.equal(labels, ""))]
    if (lost := ~numbers.is_gap(table.cells(column, unnamed).strings())).any():
        row = table.rows[unnamed[lost.argmax()]]
        raise InputError(f"{table.source}, row {row}: {heading} is empty, so the value has no series. Fill it in.")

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
        close = headings.best(names, vocabulary.CLOSE)
        raise InputError(
            f"{table.source}: {heading} holds {listing(names)}, which are fields of one asset and not series. "
            f"Choose one with {option('columns', ... if close is None else [names[close]])}."
        )
    return [Offer(name, column, series[name], named_in=named_in) for name in names]


def _lasting_names(
    table: Table, named_in: int, labels: pa.Array, positions: np.ndarray, reading: Reading
) -> tuple[int, pa.Array]:
    """The column that names the series, and its labels.

    Tickers change, and pass from one firm to another. So they are used only if they match the table's identifier one to
    one.
    """
    identifiers = [at for at, name in enumerate(table.names) if at != named_in and headings.is_code(name)]
    if key(table.names[named_in]) in vocabulary.PERMANENT:
        return named_in, labels
    for at in sorted(identifiers, key=lambda at: key(table.names[at]) not in vocabulary.PERMANENT):
        codes = table.cells(at, positions).labels()
        if numbers.is_gap(codes).any() or 2 * len(codes.unique()) > len(codes):
            continue
        rows = pd.DataFrame({"date": table.dates[positions], "code": codes.to_pandas(), "name": labels.to_pandas()})
        named = rows[rows["name"] != ""]
        clashes = rows.duplicated(["date", "name"]).sum()
        if rows.duplicated(["date", "code"]).sum() > clashes:
            continue
        pairs = named.drop_duplicates(["code", "name"])
        pairs = pairs.assign(folded=pairs["name"].str.casefold()).drop_duplicates(["code", "folded"])
        renamed, shared = (pairs.duplicated(column, keep=False) for column in ("code", "folded"))
        # An ISIN may change under one ticker, unless both are quoted on one day.
        if key(table.names[at]) not in vocabulary.PERMANENT and clashes == rows.duplicated(["date", "code"]).sum():
            shared &= False
        asked = {name.casefold() for name in reading.spec.columns}
        if asked and asked <= set(pairs["folded"][~shared]):
            return named_in, labels
        if renamed.any() or shared.any():
            name = pairs["name"][renamed | shared].iloc[0]
            reading.notice(
                table.source,
                f"the series are named by {table.names[at]}, since {table.names[named_in]} does not match it one to "
                f"one (see {name}).",
            )
            return at, codes
        if len(named) < len(rows):
            known = rows["code"].map(dict(zip(pairs["code"], pairs["name"], strict=True))).fillna("")
            return named_in, pa.array(rows["name"].mask(rows["name"] == "", known).tolist(), labels.type)
        break
    return named_in, labels
