"""Reads and checks books of positions."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.api.portfolio import PortfolioRule, terms
from volbench.api.wording import day
from volbench.data import Dataset
from volbench.data.dataset import table_and_rest
from volbench.data.readers.files import full_path
from volbench.engine.book import Book, Unit
from volbench.engine.contract import plugin_call
from volbench.engine.portfolios import Portfolio
from volbench.engine.records import Sample


class Shelf(NamedTuple):
    """What books are read with: the folder of their paths, the data, and those `known` by dataset and portfolio.

    `files` gathers the files that are read.
    """

    base: Path
    datasets: Mapping[str, Dataset]
    known: Mapping[tuple[str, str], Book]
    files: list[str]


def read_book(name: str, rule: PortfolioRule, samples: Mapping[str, Sample], shelf: Shelf) -> dict[str, Portfolio]:
    """The rule's book on each dataset that has its assets. Nothing, if the rule has no book."""

    def holding(book: Book) -> Portfolio:
        every, cost = terms(rule)
        if every > 1:
            raise InputError(f"portfolio {name} is a book, which trades as its rows say. Leave out rebalance_every.")
        return Portfolio(name, None, book=book, unit=book.unit, cost=cost)

    if known := {d: holding(shelf.known[d, name]) for d in samples if (d, name) in shelf.known}:
        return known
    with plugin_call(f"the portfolio rule {rule.name}: book", let_through=InputError):
        if (source := rule.book()) is None:
            return {}
    options = dict(source) if isinstance(source, Mapping) else {}
    where = f"portfolio {name}" + (f": {options['path']}" if "path" in options else "")
    if "path" in options:
        source = full_path(Path(options.pop("path")), shelf.base)
        shelf.files.append(str(source.resolve()))
    try:
        frame, rest = table_and_rest(source, (), (), options, money=True)
    except InputError as error:
        raise InputError(f"portfolio {name}: {error}") from None
    # A column of remarks may be left out. Without an asset's, the risk would be that of a part of the book.
    for asset in (column for column in rest if any(column in sample.assets for sample in samples.values())):
        raise InputError(f"{where} has no amount of {asset} that is a number. Write what was held in figures, or 0.")
    dates, amounts = frame.index.to_numpy(dtype="M8[us]"), frame.to_numpy(dtype=float)
    for row, column in np.argwhere(~np.isfinite(amounts))[:1]:
        raise InputError(
            f"{where} has no amount of {frame.columns[column]} on {day(dates[row])}. Write what was held, or 0."
        )
    if not amounts.any():
        raise InputError(f"{where} holds nothing. Give at least one asset an amount other than zero.")
    fitting = [dataset for dataset, sample in samples.items() if set(frame.columns) <= set(sample.assets)]
    if not fitting:
        assets = next(iter(samples.values())).assets
        raise InputError(f"{where}: {unknown('asset', next(a for a in frame.columns if a not in assets), assets)}")
    return {dataset: holding(_book(where, frame, samples[dataset], shelf.datasets[dataset])) for dataset in fitting}


def unit_of(dataset: Dataset) -> Unit | None:
    return None if dataset.whole is None or dataset.log is None else Unit(dataset.whole, dataset.log)


def require_unit(dataset: Dataset, need: str) -> Unit:
    """`need` says what cannot do without it."""
    if unit := unit_of(dataset):
        return unit
    needed = ['unit = "percent" or "decimal"'] * (dataset.whole is None)
    needed += ['returns = "log" or "simple"'] * (dataset.log is None)
    raise InputError(
        f"{need}, and {dataset.name} does not say how its returns are written. "
        f"Set {', and '.join(needed)}, under [data]. The flags are --unit and --return-type."
    )


def _book(where: str, frame: pd.DataFrame, sample: Sample, dataset: Dataset) -> Book:
    unit = require_unit(dataset, f"{where} is in money")
    dates = frame.index.to_numpy(dtype="M8[us]")
    if dates[0] > sample.dates[-1]:
        raise InputError(
            f"{where} begins on {day(dates[0])}, after the last day of {dataset.name}, {day(sample.dates[-1])}. "
            "Date a row by the close from which it is held."
        )
    if dates[-1] > sample.dates[-1]:
        logging.getLogger("volbench").warning(
            f"{where[0].upper()}{where[1:]}: rows after {day(sample.dates[-1])}, the data's last day, are not yet held."
        )
    amounts = frame.reindex(columns=list(sample.assets), fill_value=0).to_numpy(dtype=float)
    return Book(dates, amounts, unit)


def latest_rows(portfolios: Mapping[str, Sequence[Portfolio]], samples: Mapping[str, Sample]) -> list[dict[str, Any]]:
    """What each book holds at the last close, which is all that a forecast needs of it."""
    return [
        {"dataset": d, "portfolio": p.name, "amounts": p.book.at(samples[d].dates[-1:])[0].tolist()}
        | p.book.unit._asdict()
        for d, own in portfolios.items()
        for p in own
        if p.book
    ]


def from_latest_rows(rows: Sequence[Mapping[str, Any]], samples: Mapping[str, Sample]) -> dict[tuple[str, str], Book]:
    """Books that begin at the last close."""
    return {
        (row["dataset"], row["portfolio"]): Book(
            samples[row["dataset"]].dates[-1:], np.array([row["amounts"]]), Unit(row["whole"], row["log"])
        )
        for row in rows
    }
