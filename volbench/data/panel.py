"""Parse the chosen series of each table, and join them on date."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.data import limits
from volbench.data.messages import count, day, listing, option, quoted
from volbench.data.parsing import dates, headings, numbers
from volbench.data.parsing.cells import Cells, Table, key, matches
from volbench.data.parsing.layout import Offer, offers
from volbench.data.reading import Reading

_FIGURE = r"(?:\pL{3} |\PL{0,2})\d[\d ]*[.,]\d[\d.,]* ?\D{0,5}"


@dataclass(frozen=True)
class Quotes:
    """The values of one series in one table, NaN at gaps, with the date and row of each."""

    name: str
    source: str
    dates: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    percent: bool
    # The heading says that these are prices.
    priced: bool


@dataclass(frozen=True)
class Panel:
    """The series side by side, gaps kept."""

    source: str
    frame: pd.DataFrame
    quotes: list[Quotes]

    def place(self, name: str, moment: pd.Timestamp) -> str:
        """The file and row that a value came from."""
        for quotes in self.quotes:
            found = (quotes.dates == moment.to_datetime64()) & ~np.isnan(quotes.values)
            if quotes.name == name and found.any():
                return f"{quotes.source}, row {quotes.rows[found.argmax()]}"
        return self.source


def resolve(wanted: Iterable[str], names: Sequence[str], what: str, source: str) -> list[str]:
    """The user's names, as the data spell them."""
    known, resolved = set(names), []
    for name in wanted:
        found = [name] if name in known else [names[at] for at in headings.find(name, names)]
        if len(found) != 1:
            raise InputError(f"{source}: {unknown(what, name, names)}")
        resolved.append(found[0])
    return resolved


def read_panel(tables: Sequence[Table], reading: Reading, optional: Sequence[str] = ()) -> Panel:
    """The series that the options ask for, by default all, and those of the calendar."""
    spec, source = reading.spec, listing((table.source for table in tables), 3)
    positions = _in_range(tables, source, reading)
    offered = [offers(table, rows, reading) if len(rows) else [] for table, rows in zip(tables, positions, strict=True)]
    names = list(dict.fromkeys(offer.name for group in offered for offer in group))
    extra = resolve((name for name in optional if headings.find(name, names)), names, "column", source)
    chosen = resolve(spec.columns, names, "column", source) + extra
    if twice := [name for name, times in Counter(chosen).items() if times > 1]:
        raise InputError(f"{source}: {option('columns')} names {twice[0]} twice.")
    asked = dict.fromkeys([*chosen, *resolve(spec.calendar, names, "calendar column", source)])

    quotes = []
    for table, group in zip(tables, offered, strict=True):
        aside = [offer for offer in group if offer.aside and offer.name not in asked]
        if aside and not chosen:
            reasons = listing(f"{offer.name} ({offer.aside})" for offer in aside)
            reading.notice(table.source, f"left out {reasons}.")
        group = [offer for offer in group if offer.name in asked or not (chosen or offer.aside)]
        if twice := [name for name, times in Counter(offer.name for offer in group).items() if times > 1]:
            raise InputError(
                f"{table.source}: two columns are named {twice[0]}. Rename one; or, if the names are in another row, "
                f"set {option('header_row')}."
            )
        quotes += _parse(table, group, set(asked), reading) if group else []
    present = dict.fromkeys(item.name for item in quotes)
    for name in asked:
        if name not in present and name not in extra:
            raise InputError(f"{source}: {name} has no values on the dates read.")
    if not quotes:
        raise InputError(f"{source}: no column of numbers beside the dates.")
    if len(tables) > 1 or any(offer.positions is not positions[0] for offer in offered[0]):
        quotes = _by_day(quotes, source, reading)
    kept = [name for name in asked if name in present] if chosen else list(present)
    return Panel(source, _join(quotes, kept, source, reading), quotes)


def _span(moment: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and last instant of a year, month or day; a time of day is only itself."""
    first = np.datetime64(moment.replace(" ", "T"))
    last = (first + 1).astype(dates.UNIT) - 1 if len(moment) <= 10 else first
    return first.astype(dates.UNIT), last.astype(dates.UNIT)


def _in_range(tables: Sequence[Table], source: str, reading: Reading) -> list[np.ndarray]:
    """Rows are chosen before their values are parsed, so that leaving out a date also leaves out its faults."""
    spec = reading.spec
    masks = [np.ones(len(table.dates), dtype=bool) for table in tables]
    for table, mask in zip(tables, masks, strict=True):
        if spec.start:
            mask &= table.dates >= _span(spec.start)[0]
        if spec.end:
            mask &= table.dates <= _span(spec.end)[1]
    gone, absent = [np.empty(0, dates.UNIT)], []
    for moment in spec.exclude_dates:
        first, last = _span(moment)
        hits = [(table.dates >= first) & (table.dates <= last) for table in tables]
        absent += [] if any(hit.any() for hit in hits) else [moment]
        for table, mask, hit in zip(tables, masks, hits, strict=True):
            gone.append(table.dates[mask & hit])
            mask &= ~hit
    if excluded := len(np.unique(np.concatenate(gone))):
        reading.notice(source, f"left out {count(excluded, 'date')} by exclude_dates.")
    if absent:
        reading.notice(source, f"exclude_dates names {listing(absent)}, which the data do not have.")
    for table, mask in zip(tables, masks, strict=True):
        if not mask.any():
            span = f"its dates run from {day(table.dates.min())} to {day(table.dates.max())}"
            problem = f"{span}, and start, end and exclude_dates leave none of them."
            if not any(other.any() for other in masks):
                raise InputError(f"{table.source}: {problem}")
            reading.notice(table.source, f"left out: {problem}")
    return [np.flatnonzero(mask) for mask in masks]


def _parse(table: Table, group: list[Offer], asked: set[str], reading: Reading) -> list[Quotes]:
    spec, source = reading.spec, table.source
    cells = Cells.joined([table.cells(offer.column, offer.positions) for offer in group])

    def others() -> Cells:
        head = np.arange(min(len(table.rows), 500))
        return Cells.joined([table.cells(at, head) for at in range(min(len(table.names), 100))])

    mark = numbers.decimal_mark(cells, others, source, table.separator, reading)
    if table.separator or mark == ",":
        reading.fact(source, "decimal point" if mark == "." else "decimal comma")
    parsed = numbers.parse(cells, mark, spec.gaps)
    quotes, empty, wordy, coded = [], [], [], 0
    shared, moments, rows, stop = None, table.dates, table.rows, 0
    for offer in group:
        start, stop = stop, stop + len(offer.positions)
        values, stray, percent = parsed.values[start:stop], parsed.stray[start:stop], parsed.percent[start:stop]
        if offer.positions is not shared:
            shared, moments, rows = offer.positions, table.dates[offer.positions], table.rows[offer.positions]
        if not spec.gaps and (codes := numbers.coded_gaps(values)).any():
            values[codes] = np.nan
            coded += int(codes.sum())
        valued = ~np.isnan(values)
        if stray.any():
            # Figures that all carry a unit, as in 12.5 USD, are a series too.
            figures = valued.any() or matches(cells.text.take(start + np.flatnonzero(stray)[:50]), _FIGURE).all()
            if offer.name in asked or (figures and not dates.written(cells.text[start:stop][:1]).any()):
                at = int(stray.argmax())
                place = f"{source}, row {rows[at]}: {offer.name}"
                raise _stray(place, cells.take(np.array([start + at])), moments[at], mark, reading)
            wordy.append(offer.name)
        elif not valued.any():
            empty.append(offer.name)
        elif percent.any() and (bare := valued & ~percent & (values != 0)).any():
            raise InputError(
                f"{source}, row {rows[bare.argmax()]}: {offer.name} has no percent sign here, but has one in row "
                f"{rows[percent.argmax()]}, so its unit is unclear. Write the whole column alike."
            )
        else:
            priced = key(table.names[offer.column]) in headings.CLOSE
            quotes.append(Quotes(offer.name, source, moments, rows, values, bool(percent.any()), priced))
    if coded:
        reading.notice(source, f"took {count(coded, 'value')} such as -99.99 or -999 for gaps; see {option('gaps')}.")
    for names, reason in ((empty, "no values"), (wordy, "text, not numbers")):
        if names:
            reading.notice(source, f"left out {listing(names)}: {reason}.")
    return quotes


def _stray(place: str, cell: Cells, moment: np.datetime64, mark: str, reading: Reading) -> InputError:
    text, other = cell.string(0), "," if mark == "." else "."
    problem = f"{place} is {quoted(text)} on {day(moment)}"
    if not numbers.parse(cell, other, ()).stray[0]:
        return InputError(
            f"{problem}, which does not fit the decimal mark {mark!r}. Write all numbers alike, or set "
            f"{option('decimal', other)}."
        )
    leave = f", or leave the day out with {option('exclude_dates', [day(moment)])}" if reading.selects else ""
    return InputError(
        f"{problem}, which is not a finite number. Correct it, or declare it a gap with "
        f"{option('gaps', [text] if len(text) <= 50 else ...)}{leave}."
    )


def _by_day(quotes: list[Quotes], source: str, reading: Reading) -> list[Quotes]:
    """Daily series stamped with different closing times would never meet, so they are joined on the day."""
    distinct = {id(item.dates): item.dates for item in quotes}
    days = {at: moments.astype("datetime64[D]").astype(dates.UNIT) for at, moments in distinct.items()}
    if all((days[at] == moments).all() for at, moments in distinct.items()):
        return quotes
    if any(len(pd.unique(days[at])) < len(pd.unique(moments)) for at, moments in distinct.items()):
        return quotes
    reading.notice(source, "each series has one value a day, so they are joined on the date without the time.")
    return [replace(item, dates=days[id(item.dates)]) for item in quotes]


def _join(quotes: list[Quotes], names: list[str], source: str, reading: Reading) -> pd.DataFrame:
    distinct = {id(item.dates): item.dates for item in quotes}
    index = np.sort(pd.unique(np.concatenate(list(distinct.values()))))
    limits.check_shape(f"{source}, joined on date", len(index), len(names))
    slots = {at: np.searchsorted(index, moments) for at, moments in distinct.items()}
    matrix = np.full((len(names), len(index)), np.nan)
    series = dict(zip(names, matrix, strict=True))
    given = dict.fromkeys(names, 0)
    for item in quotes:
        valued = ~np.isnan(item.values)
        series[item.name][slots[id(item.dates)][valued]] = item.values[valued]
        given[item.name] += int(valued.sum())

    repeats = {name: given[name] - int((~np.isnan(series[name])).sum()) for name in names}
    for item in quotes:
        if repeats[item.name]:
            kept = series[item.name][slots[id(item.dates)]]
            clash = np.abs(kept - item.values) > 1e-12 * np.abs(kept)
            if clash.any():
                raise _conflict(item, int(clash.argmax()), float(kept[clash.argmax()]), quotes, reading)
    if most := max(repeats.values()):
        reading.notice(source, f"ignored {count(most, 'row')} repeating a date with the same values.")
    if split := [name for name, files in Counter(item.name for item in quotes).items() if files > 1]:
        reading.notice(source, f"several files have {listing(split)}; their dates are put together under one name.")
    return pd.DataFrame(matrix.T, index=pd.DatetimeIndex(index, name="date"), columns=names, copy=False)


def _conflict(item: Quotes, at: int, value: float, quotes: list[Quotes], reading: Reading) -> InputError:
    moment = item.dates[at]
    rivals = ((other, (other.dates == moment) & (other.values == value)) for other in quotes if other.name == item.name)
    other, found = next((other, found) for other, found in rivals if found.any())
    where = f"row {other.rows[found.argmax()]}" + ("" if other is item else f" of {other.source}")
    remedy = "Delete one of the rows"
    if other is not item:
        remedy = "If these are different series, rename one"
    elif reading.selects and len(pd.unique(item.dates)) <= 0.8 * len(item.dates):
        remedy = f"If a column tells the series apart, set {option('name_column')}; otherwise keep one row a date"
    elif reading.selects:
        remedy += f", or leave the day out with {option('exclude_dates', [day(moment)])}"
    return InputError(
        f"{item.source}, row {item.rows[at]}: {item.name} is {item.values[at]:.12g} on {day(moment)}, but "
        f"{value:.12g} on the same date in {where}. {remedy}."
    )
