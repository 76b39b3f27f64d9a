"""Reads and checks books of positions, and joins each to the history that the store has of it."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.api.periods import period_of
from volbench.api.portfolio import PortfolioRule
from volbench.api.wording import count, day
from volbench.campaign.spec.review import Review
from volbench.data import Dataset
from volbench.data.dataset import table_and_rest
from volbench.data.doubts.calendar import weekmask
from volbench.data.doubts.policy import Doubt
from volbench.data.messages import iso_date
from volbench.data.parsing.dates import are_days
from volbench.data.readers.files import full_path
from volbench.engine.book import Book, Unit
from volbench.engine.contract import plugin_call
from volbench.store.records.events import Event

# A gross exposure that moves by this factor from one row to the next may have a digit too many or too few.
_SLIPPED_DIGIT = 8
_DAY = np.timedelta64(1, "D")


class Positions(NamedTuple):
    """A book's amounts by date and asset, as the data spell them. `datasets` are those that have its assets."""

    where: str
    amounts: pd.DataFrame
    datasets: list[str]


def read_positions(
    name: str, rule: PortfolioRule, datasets: Mapping[str, Dataset], base: Path, files: list[str]
) -> Positions | None:
    """Those of the rule, if it has a book. The file that is read joins `files`."""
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
    # A column of remarks may be left out. Without an asset's, the risk would be that of a part of the book.
    for asset in (column for column in rest if _as_spelt(column, assets) in assets):
        raise InputError(f"{where} has no amount of {asset} that is a number. Write what was held in figures, or 0.")
    frame = frame.rename(columns=lambda column: _as_spelt(column, assets))
    for asset in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"{where} has two columns for {asset}. Add them up in one.")
    for row, column in np.argwhere(~np.isfinite(frame.to_numpy(dtype=float)))[:1]:
        raise InputError(
            f"{where} has no amount of {frame.columns[column]} on {iso_date(frame.index[row])}. "
            "Write what was held, or 0."
        )
    return held_on(where, frame, datasets)


def held_on(where: str, amounts: pd.DataFrame, datasets: Mapping[str, Dataset]) -> Positions:
    fitting = [name for name, dataset in datasets.items() if set(amounts.columns) <= set(dataset.assets)]
    if not fitting:
        assets = next(iter(datasets.values())).assets
        raise InputError(f"{where}: {unknown('asset', next(a for a in amounts.columns if a not in assets), assets)}")
    return Positions(where, amounts, fitting)


def _as_spelt(heading: str, assets: list[str]) -> str:
    fitting = [asset for asset in assets if asset.casefold() == heading.casefold()]
    return fitting[0] if len(fitting) == 1 else heading


def with_history(
    name: str,
    book: Positions,
    stored: pd.DataFrame,
    scored: np.datetime64,
    dataset: Dataset,
    review: Review,
    restate: bool,
) -> Positions:
    """The book with the `stored` rows before its first. The store has results up to the close `scored`.

    A change to what was held before then is a revision. So is an edit of that close's own row once its result is known.
    """
    stored = stored.loc[:, stored.any() | stored.columns.isin(book.amounts.columns)]
    assets = book.amounts.columns.union(stored.columns, sort=False)
    old, new = (amounts.reindex(columns=assets, fill_value=0.0) for amounts in (stored, book.amounts))
    closes, dates = dataset.returns.index, old.index.union(new.index)
    settled = dates < scored
    if closes[-1] > scored:
        settled |= (dates <= scored) & dates.isin(old.index)
    dates = dates[settled & (dates >= max(old.index[0], new.index[0]))]
    then, now = (amounts.reindex(dates, method="ffill") for amounts in (old, new))
    changed = ~np.isclose(then, now, rtol=1e-9, atol=1e-6)
    keep = dataset.spec.revisions == "keep" and not restate
    if changed.any():
        events = [
            Event(
                dataset.name,
                iso_date(dates[row]),
                assets[i],
                "revised" if keep else "restated",
                detail=f"portfolio {name} held {then.iat[row, i]:,.2f} and now holds {now.iat[row, i]:,.2f}",
            )
            for row, i in np.argwhere(changed)
        ]
        review.events += events
        first, more = events[0], f", and {count(len(events) - 1, 'later amount')} changed too" * (len(events) > 1)
        evidence = f"a past row was revised: {first.detail} of {first.asset} from {first.date}{more}."
        if dataset.spec.revisions != "refit" and not restate:
            review.weigh([Doubt("revision", name, first.date, evidence, dataset.name)], dataset.spec.accept)
        if keep:  # The file holds from the first close whose result is still open.
            start = closes[closes > scored][0] if dates[-1] == scored else pd.Timestamp(scored)
            new = new.reindex(new.index[new.index > start].union([start]), method="ffill")
    amounts = pd.concat([old[old.index < new.index[0]], new])
    for asset in assets.difference(dataset.assets):
        if amounts[asset].any():
            raise InputError(
                f"{book.where} held {asset} before {iso_date(new.index[0])}, and {dataset.name} no longer has that "
                "series. Supply it, or give the portfolio another name to start its history afresh."
            )
    return book._replace(amounts=amounts[assets.intersection(dataset.assets, sort=False)])


def exposure_doubts(name: str, book: Positions) -> Iterator[Doubt]:
    gross = book.amounts.abs().sum(axis=1)
    gross = gross[gross > 0]
    for at in np.flatnonzero(np.abs(np.diff(np.log(gross))) >= np.log(_SLIPPED_DIGIT)):
        date = iso_date(gross.index[at + 1])
        evidence = (
            f"the gross exposure of {name} goes from {gross.iloc[at]:,.0f} to {gross.iloc[at + 1]:,.0f} on {date}."
        )
        yield Doubt("exposure", name, date, evidence, book.datasets[0])


def unheld_rows(name: str, book: Positions, dataset: Dataset) -> Iterator[Doubt]:
    """Rows of a file that are dated after the last close, where they are hardly trades which are yet to come."""
    closes, written = (table.index.to_numpy(dtype="M8[us]") for table in (dataset.returns, book.amounts))
    dates = _closes(written, closes, dataset.quoted)
    if dataset.spec.end or not (late := dates[dates > closes[-1]].astype("M8[D]")).size:
        return
    # A row of a weekend follows a trading day that the data lacks, or a holiday.
    weekend = not np.is_busday(late[0], weekmask=weekmask(closes)) and np.diff([closes[-1], late[0]]) <= 4 * _DAY
    if len(late) == len(dates) or (weekend and period_of(closes) == "day") or late[-1] > np.datetime64("today") + 1:
        date = str(late[0])
        evidence = (
            f"{name} has a row of {date}, after the last price, of {day(closes[-1])}, so the forecast would be for an "
            "older book. Date a row by the close from which it is held."
        )
        yield Doubt("stale", name, date, evidence, dataset.name, of_tomorrow=True)


def require_unit(dataset: Dataset, need: str) -> Unit:
    """`need` says what cannot do without it."""
    if unit := Unit.of(dataset.whole, dataset.log):
        return unit
    if dataset.spec.differences:
        raise InputError(f"{need}, which takes returns, and {dataset.name} has differences. Use fixed weights.")
    needed = ['unit = "percent" or "decimal"'] * (dataset.whole is None)
    needed += ['returns = "log" or "simple"'] * (dataset.log is None)
    raise InputError(
        f"{need}, and {dataset.name} does not say how its returns are written. "
        f"Set {', and '.join(needed)}, under [data]. The flags are --unit and --return-type."
    )


def as_book(book: Positions, dataset: Dataset) -> Book:
    where, unit = book.where, require_unit(dataset, f"{book.where} is in money")
    if not book.amounts.any(axis=None):
        raise InputError(f"{where} holds nothing. Give at least one asset an amount other than zero.")
    closes = dataset.returns.index.to_numpy(dtype="M8[us]")
    dates = _closes(book.amounts.index.to_numpy(dtype="M8[us]"), closes, dataset.quoted)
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


def _closes(dates: np.ndarray, closes: np.ndarray, quoted: np.ndarray | None) -> np.ndarray:
    """The close from which each row is held. One dated while the market is shut is held over the next day already."""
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
