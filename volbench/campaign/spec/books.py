"""Reads a book of positions, and aligns its assets and dates with those of the data."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.api.periods import period_of
from volbench.api.portfolio import PortfolioRule
from volbench.api.wording import day
from volbench.data import Dataset
from volbench.data.dataset import table_and_rest
from volbench.data.doubts.calendar import weekmask
from volbench.data.parsing import headings
from volbench.data.parsing.dates import are_days
from volbench.data.readers.files import full_path
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.portfolios.book import Book, Unit


class BookRows(NamedTuple):
    """A book's amounts by date and asset, as the data spell them. `datasets` are those that have its assets."""

    where: str
    amounts: pd.DataFrame
    datasets: list[str]


def read_positions(
    name: str, rule: PortfolioRule, datasets: Mapping[str, Dataset], base: Path, files: list[str]
) -> BookRows | None:
    """The rule's positions, if it has a book. The file that is read is appended to `files`."""
    with plugin_call(f"the portfolio rule {rule.name}: book", let_through=InputError):
        if (source := rule.book()) is None:
            return None
    options = dict(source) if isinstance(source, Mapping) else {}
    where = f"portfolio {name}" + (f": {options['path']}" if "path" in options else "")
    if "path" in options:
        source = full_path(Path(options.pop("path")), base)
        files.append(str(source.resolve()))
    intraday = not all(are_days(dataset.returns.index.to_numpy()) for dataset in datasets.values())
    try:
        frame, rest = table_and_rest(source, (), (), options, money=True, keeps_times=intraday)
    except InputError as error:
        raise InputError(f"portfolio {name}: {error}") from None
    assets = list(dict.fromkeys(asset for dataset in datasets.values() for asset in dataset.assets))
    places = {column: headings.find(column, assets) for column in (*frame.columns, *rest)}
    spelt = {column: assets[found[0]] for column, found in places.items() if len(found) == 1}
    # A column of remarks may be left out. Without an asset's, the risk would be that of a part of the book.
    for column in rest:
        if column in spelt:
            raise InputError(
                f"{where} has no amount of {column} that is a number. Write what was held in figures, or 0."
            )
    frame = frame.rename(columns=spelt)
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise InputError(f"{where} has two columns for {twice[0]}. Add them up in one.")
    if len(gaps := np.argwhere(~np.isfinite(frame.to_numpy(dtype=float)))):
        row, column = gaps[0]
        raise InputError(
            f"{where} has no amount of {frame.columns[column]} on {day(frame.index[row])}. Write what was held, or 0."
        )
    return held_on(where, frame, datasets)


def held_on(where: str, amounts: pd.DataFrame, datasets: Mapping[str, Dataset]) -> BookRows:
    """The book with the datasets that have all its assets. There must be one."""
    fitting = [name for name, dataset in datasets.items() if set(amounts.columns) <= set(dataset.assets)]
    if not fitting:
        assets = next(iter(datasets.values())).assets
        raise InputError(f"{where}: {unknown('asset', next(a for a in amounts.columns if a not in assets), assets)}")
    return BookRows(where, amounts, fitting)


def require_unit(dataset: Dataset, need: str) -> Unit:
    """The unit of the returns. If it is unknown, the error starts with `need`, the reason that it is needed."""
    if unit := Unit.of(dataset.whole, dataset.log):
        return unit
    if dataset.spec.differences:
        raise InputError(f"{need}, which takes returns, and {dataset.name} has differences. Use fixed weights.")
    needed = []
    if dataset.whole is None:
        needed.append('unit = "percent" or "decimal"')
    if dataset.log is None:
        needed.append('returns = "log" or "simple"')
    raise InputError(
        f"{need}, and {dataset.name} does not say how its returns are written. "
        f"Set {', and '.join(needed)}, under [data]. The flags are --unit and --return-type."
    )


def as_book(book: BookRows, dataset: Dataset) -> Book:
    where, unit = book.where, require_unit(dataset, f"{book.where} is in money")
    if not book.amounts.any(axis=None):
        raise InputError(f"{where} holds nothing. Give at least one asset an amount other than zero.")
    closes = dataset.returns.index.to_numpy(dtype="M8[us]")
    dates = held_from(book.amounts.index.to_numpy(dtype="M8[us]"), closes, dataset.quoted)
    if dates[0] > closes[-1]:
        raise InputError(
            f"{where} begins on {day(dates[0])}, after the last day of {dataset.name}, {day(closes[-1])}. "
            "Date a row by the close from which it is held."
        )
    if dates[-1] > closes[-1]:
        logging.getLogger("volbench").warning(
            f"{where[0].upper()}{where[1:]}: rows after {day(closes[-1])}, the data's last day, are not yet held."
        )
    return Book(
        dates, book.amounts.reindex(columns=list(dataset.assets), fill_value=0).to_numpy(dtype=float), unit.whole
    )


def held_from(dates: np.ndarray, closes: np.ndarray, quoted: np.ndarray | None) -> np.ndarray:
    """The close from which each row is held. A row dated while the market is shut counts from the close before."""
    if not are_days(closes):
        return dates
    quoted = closes if quoted is None else np.union1d(closes, quoted)
    before = closes[np.maximum(np.searchsorted(closes, dates, side="right") - 1, 0)]
    start, end = (days.astype("M8[D]") + 1 for days in (before, dates))
    shut = np.busday_count(start, end, weekmask=weekmask(quoted)) == 0
    if period_of(quoted) == "day":  # Within daily data, a day without any quote is a holiday.
        none = np.searchsorted(quoted, before, side="right") == np.searchsorted(quoted, dates, side="right")
        shut |= none & (dates < quoted[-1])
    return np.maximum.accumulate(np.where(shut & (before <= dates), before, dates))
