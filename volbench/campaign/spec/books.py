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
from volbench.data.book_file import BookFormat, desk_spellings, line_name, read_book
from volbench.data.doubts.calendar import weekmask
from volbench.data.parsing.dates import are_days
from volbench.data.readers.files import full_path
from volbench.engine.plugin_calls import plugin_call
from volbench.engine.portfolios.book import Book, Lines, Payoff, Unit


class BookRows(NamedTuple):
    """A book by date and by (desk, asset), as the data spell the assets. `datasets` are those that have them all.

    shares: for a book in shares. Its `amounts` are those too, until it has been valued.
    absent: whether a position that a date does not list is "closed" or still "held". None if the file leaves it open.
    """

    where: str
    amounts: pd.DataFrame
    datasets: list[str]
    shares: pd.DataFrame | None = None
    absent: str | None = None

    @property
    def stated(self) -> pd.DataFrame:
        """The positions in the book's own units."""
        return self.amounts if self.shares is None else self.shares

    def stating(self, stated: pd.DataFrame) -> "BookRows":
        return self._replace(amounts=stated, shares=None if self.shares is None else stated)


def by_asset(lines: pd.DataFrame) -> pd.DataFrame:
    """The desks' positions, added up."""
    return lines.T.groupby(level="asset", sort=False).sum().T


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
    assets = list(dict.fromkeys(asset for dataset in datasets.values() for asset in dataset.assets))
    try:
        frame, long = read_book(source, form := BookFormat(**options), assets, intraday)
    except InputError as error:
        raise InputError(f"portfolio {name}: {error}") from None
    book = held_on(where, frame, frame if form.units == "shares" else None, datasets)
    return book._replace(absent=form.absent or (None if long else "closed"))


def held_on(
    where: str, amounts: pd.DataFrame, shares: pd.DataFrame | None, datasets: Mapping[str, Dataset]
) -> BookRows:
    """The book with the datasets that have all its assets. There must be one."""
    held = amounts.columns.unique("asset")
    fitting = [name for name, dataset in datasets.items() if set(held) <= set(dataset.assets)]
    if not fitting:
        assets = next(iter(datasets.values())).assets
        raise InputError(f"{where}: {unknown('asset', next(a for a in held if a not in assets), assets)}")
    return BookRows(where, amounts, fitting, shares)


def without_absences(book: BookRows, stored: pd.DataFrame | None) -> BookRows:
    """With every position on every date. `stored` are the rows that the store has, which the file follows on from."""
    own = book.stated
    last = own[:0] if stored is None else stored[stored.index < own.index[0]][-1:]
    last, desks = last.loc[:, last.any()], own.columns.unique("desk")
    own = own.rename(columns=desk_spellings([*last.columns.unique("desk"), *desks]), level="desk")
    if book.absent == "held" and last.size and ("" in desks) != ("" in last.columns.unique("desk")):
        raise InputError(
            f"{book.where} {'no longer' if '' in desks else 'now'} names desks, so it is unclear which stored "
            "positions its rows replace. List the whole book once, with absent=closed."
        )
    rows = pd.concat([last, own])
    if book.absent is None and len(dropped := np.argwhere(rows.isna() & (rows.shift().fillna(0) != 0))):
        row, column = dropped[0]
        raise InputError(
            f"{book.where} holds {line_name(*rows.columns[column])} on {day(rows.index[row - 1])}, and has no row "
            f"for it on {day(rows.index[row])}. Write one, with 0 if it was closed. Or add after the book's path "
            "absent=closed if each date lists the whole book, or absent=held if it lists only what changed."
        )
    return book.stating((rows.ffill() if book.absent == "held" else rows).fillna(0.0)[len(last) :])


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


def payoff_of(dataset: Dataset, need: str) -> Payoff:
    """What the data's values earn. `need` is as for `require_unit`."""
    changes, unit = dataset.changes, Unit.of(*dataset.unit_of_returns) or require_unit(dataset, need)
    if changes.all():
        unit = unit._replace(log=False)
    return Payoff(unit, changes, np.where(changes, dataset.spec.scale, unit.whole))


def as_book(book: BookRows, dataset: Dataset) -> Book:
    where, payoff = book.where, payoff_of(dataset, f"{book.where} is in money")
    if payoff.unit.log:
        raise InputError(
            f"{where} is in money, which is gained and lost by simple returns, and {dataset.name} has log returns "
            'beside its differences. Leave out returns = "log".'
        )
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

    def net(lines: pd.DataFrame) -> np.ndarray:
        return by_asset(lines).reindex(columns=list(dataset.assets), fill_value=0).to_numpy(dtype=float)

    amounts, shares = net(book.amounts), None if book.shares is None else book.shares.to_numpy(dtype=float)
    lines = Lines(tuple(book.amounts.columns), book.amounts.to_numpy(dtype=float), shares)
    return Book(dates, amounts, amounts if book.shares is None else net(book.shares), lines, payoff)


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
