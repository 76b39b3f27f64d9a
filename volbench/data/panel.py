"""Parse the chosen series of each table, and join them on date."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from volbench.api.errors import InputError, unknown
from volbench.api.wording import count, day, listing
from volbench.data import limits
from volbench.data.clocks import on_one_calendar
from volbench.data.messages import option
from volbench.data.parsing import dates, headings
from volbench.data.parsing.cells import Offer, Table
from volbench.data.parsing.layout import named_apart, offers
from volbench.data.previous_close import adjustments, after_absent_days
from volbench.data.quotes import Quotes, parse_quotes
from volbench.data.reading import Reading

# The most dates that a message spells out.
_MOST_DAYS = 200


@dataclass(frozen=True)
class Panel:
    """The series side by side, gaps kept. `used` names those to return, if the options choose among them.

    offered: all the series of the files, of which those `left_out` by the options may not have been read.
    factors: those by which previous closes have adjusted the prices, if any have.
    """

    source: str
    frame: pd.DataFrame
    quotes: list[Quotes]
    used: list[str] | None = None
    offered: Sequence[str] = ()
    left_out: Collection[str] = ()
    factors: pd.DataFrame | None = None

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
    """The series that the options ask for, by default all, and those of the calendar, rates and proxies."""
    with reading.advising():
        return _panel(tables, reading, optional)


def _panel(stamped: Sequence[Table], reading: Reading, optional: Sequence[str]) -> Panel:
    tables = on_one_calendar(stamped, reading)
    spec, source = reading.spec, listing((table.source for table in tables), 3)
    positions = _in_range(tables, source, reading)
    # Layouts are judged on the original stamps. Reduced to days, series with different times of day would share dates,
    # and look like a long table.
    offered = [
        offers(table, rows, reading) if len(rows) else [] for table, rows in zip(stamped, positions, strict=True)
    ]
    offered = named_apart(tables, offered, sheets=len(tables) > len(spec.path))
    names = list(dict.fromkeys(offer.name for group in offered for offer in group))
    extra = resolve((name for name in optional if headings.find(name, names)), names, "column", source)
    chosen = resolve(spec.columns, names, "column", source) + extra
    if twice := [name for name, times in Counter(chosen).items() if times > 1]:
        raise InputError(f"{source}: {option('columns')} names {twice[0]} twice.")
    unwanted = set(resolve(spec.exclude_columns, names, "column to exclude", source))
    if unwanted >= set(chosen or names) and unwanted:
        raise InputError(f"{source}: {option('exclude_columns')} leaves no series. Name fewer.")
    chosen = [name for name in chosen if name not in unwanted]
    calendar = resolve(spec.calendar, names, "calendar column", source)
    rates = resolve(spec.currency.values(), names, "column in currency", source)
    asked = dict.fromkeys([*chosen, *calendar, *rates, *resolve(spec.proxy.values(), names, "column in proxy", source)])

    quotes = []
    for table, every in zip(tables, offered, strict=True):
        wanted = [offer for offer in every if offer.name in asked or offer.name not in unwanted]
        aside = [offer for offer in wanted if offer.aside and offer.name not in asked]
        if aside and not chosen:
            reasons = listing(f"{offer.name} ({offer.aside})" for offer in aside)
            reading.notice(table.source, f"left out {reasons}.")
        group = [offer for offer in wanted if offer.name in asked or not (chosen or offer.aside)]
        parsed = parse_quotes(table, group, set(asked), reading) if group else []
        valued = Counter(item.name for item in parsed if not np.isnan(item.values).all())
        if twice := [name for name, times in valued.items() if times > 1]:
            raise InputError(
                f"{table.source}: two columns are named {twice[0]}. Rename one; or, if the names are in another row, "
                f"set {option('header_row')}."
            )
        _record_choice(table, every, parsed, reading)
        quotes += parsed
    present = dict.fromkeys(item.name for item in quotes)
    for name in asked:
        if name not in present and name not in extra:
            raise InputError(f"{source}: {name} has no values on the dates read.")
    if all(item.name in unwanted or np.isnan(item.values).all() for item in quotes):
        raise InputError(f"{source}: no column of numbers beside the dates.")
    kept = [name for name in asked if name in present] if chosen else list(present)
    frame = _join(quotes, kept, source, reading)
    if spec.exclude_prices:
        frame = _without_excluded_prices(frame, names, source, reading)
    factors = None
    if with_previous := [item for item in quotes if item.previous is not None]:
        quoted, frame = frame, _from_previous_closes(frame, with_previous, source, reading)
        factors = frame / quoted
    used = [name for name in chosen or kept if name in present and name not in unwanted]
    left_out = unwanted | (set(names) - set(chosen) if chosen else set())
    return Panel(source, frame, quotes, used if chosen or unwanted else None, names, left_out, factors)


def _without_excluded_prices(frame: pd.DataFrame, names: list[str], source: str, reading: Reading) -> pd.DataFrame:
    values, moments, absent = frame.to_numpy().copy(order="K"), frame.index.to_numpy(), []
    for entry in reading.spec.exclude_prices:
        given, _, moment = entry.rpartition("@")
        (name,), (first, last) = resolve([given], names, "column in exclude_prices", source), _span(moment)
        if name in frame:
            rows = (moments >= first) & (moments <= last)
            absent += [] if frame[name][rows].notna().any() else [entry]
            values[rows, frame.columns.get_loc(name)] = np.nan
    if blanked := int(np.isnan(values).sum() - frame.isna().to_numpy().sum()):
        reading.notice(source, f"took {count(blanked, 'value')} for gaps by exclude_prices.")
    if absent:
        reading.notice(source, f"exclude_prices names {listing(absent)}, which the data do not have.")
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def _from_previous_closes(frame: pd.DataFrame, quotes: list[Quotes], source: str, reading: Reading) -> pd.DataFrame:
    """The prices, adjusted for dividends and splits by the file's previous closes.

    Later prices are scaled, and not earlier ones, so that a new dividend revises no history.
    """
    left_out = np.sort(np.array([_span(moment)[0] for moment in reading.spec.exclude_dates], dates.UNIT))
    parts: dict[str, list[pd.Series]] = {}
    for item in quotes:
        parts.setdefault(item.name, []).append(pd.Series(item.previous, item.dates))
    values, changed = frame.to_numpy().copy(order="K"), []
    asked = reading.spec.differences or ()
    differenced = parts if asked is True else resolve(asked, list(frame), "column in differences", source)
    for name, own in parts.items():
        if name in differenced:  # A factor would scale all later changes.
            continue
        previous = pd.concat(own).groupby(level=0).first()
        factors = adjustments(frame[name][previous.index], previous, left_out)
        values[:, frame.columns.get_loc(name)] *= factors.reindex(frame.index, fill_value=1).cumprod().to_numpy()
        reading.doubts += after_absent_days(name, previous.index, factors)
        changed += [f"{name} on {day(moment)}" for moment in factors.index]
    if changed:
        reading.notice(source, f"took the return from the file's own previous close for {listing(changed, 3)}.")
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def _span(moment: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and last instant of a year, month or day. For a time of day, both are that time."""
    first = np.datetime64(moment.replace(" ", "T"))
    last = (first + 1).astype(dates.UNIT) - 1 if len(moment) <= 10 else first
    return first.astype(dates.UNIT), last.astype(dates.UNIT)


def _in_range(tables: Sequence[Table], source: str, reading: Reading) -> list[np.ndarray]:
    """Each table's rows in the chosen dates. They are chosen before parsing, so an excluded row raises no error."""
    spec = reading.spec
    masks = [~np.isnat(table.dates) for table in tables]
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
            span = f"its dates run from {day(np.nanmin(table.dates))} to {day(np.nanmax(table.dates))}"
            problem = f"{span}, and start, end and exclude_dates leave none of them."
            if not any(other.any() for other in masks):
                raise InputError(f"{table.source}: {problem}")
            reading.notice(table.source, f"left out: {problem}")
    return [np.flatnonzero(mask) for mask in masks]


def _record_choice(table: Table, offered: list[Offer], quotes: list[Quotes], reading: Reading) -> None:
    """Say which columns became series. A long table's series are rows, so those passed over are named too."""
    read = {item.name for item in quotes}
    taken = [offer for offer in offered if offer.name in read]
    used = {at for offer in taken for at in (offer.column, offer.named_in)}
    fields = dict.fromkeys(table.names[offer.column] for offer in taken if offer.name != table.names[offer.column])
    names = [offer.name for offer in taken]
    if len(fields) == 1 and "" not in fields:
        names[0] = f"{next(iter(fields))} as {names[0]}"
    reasons = {offer.column: f" ({offer.aside})" for offer in offered if offer.aside}
    passed = [offer.name + reasons.get(offer.column, "") for offer in offered if offer.name not in read]
    used |= {offer.column for offer in offered}
    # Merged headings are spread over the empty columns beside them.
    passed += [name for at, name in enumerate(table.names) if name and at not in used and name not in fields]
    reading.choice(table.source, names, list(dict.fromkeys(passed)))


def _join(quotes: list[Quotes], names: list[str], source: str, reading: Reading) -> pd.DataFrame:
    distinct = {id(item.dates): item.dates for item in quotes}
    index = np.sort(np.concatenate(list(distinct.values())).view(np.int64), kind="stable").view(dates.UNIT)
    index = index[np.r_[True, index[1:] != index[:-1]]]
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
    clashes = []
    for item in quotes:
        if repeats[item.name]:
            kept = series[item.name][slots[id(item.dates)]]
            if (clash := np.abs(kept - item.values) > 1e-12 * np.abs(kept)).any():
                clashes.append((item, clash, float(kept[clash.argmax()])))
    if clashes:
        days = np.unique(np.concatenate([item.dates[clash] for item, clash, _ in clashes]))
        item, clash, value = clashes[0]
        raise _conflict(item, int(clash.argmax()), value, days, quotes, reading)
    if most := max(repeats.values()):
        reading.notice(source, f"ignored {count(most, 'row')} repeating a date with the same values.")
    if split := [name for name, files in Counter(item.name for item in quotes).items() if files > 1]:
        reading.notice(source, f"several files have {listing(split)}; their dates are put together under one name.")
    return pd.DataFrame(matrix.T, index=pd.DatetimeIndex(index, name="date"), columns=names, copy=False)


def _conflict(
    item: Quotes, at: int, value: float, days: np.ndarray, quotes: list[Quotes], reading: Reading
) -> InputError:
    """The error for a series with two values on one date. `days` are all the dates on which that happens."""
    moment = item.dates[at]
    rivals = ((other, (other.dates == moment) & (other.values == value)) for other in quotes if other.name == item.name)
    other, found = next((other, found) for other, found in rivals if found.any())
    where = f"row {other.rows[found.argmax()]}" + ("" if other is item else f" of {other.source}")
    more = f" There are {len(days):,} such dates." if len(days) > 1 else ""
    remedy = "Delete one of the rows"
    if other is not item:
        remedy = "If these are different series, rename one"
    elif reading.selects and len(pd.unique(item.dates)) <= 0.8 * len(item.dates):
        remedy = "Keep one row for each series and date"
        if not item.long:
            remedy = f"If a column tells the series apart, set {option('name_column')}; otherwise keep one row a date"
    elif reading.selects and len(days) <= _MOST_DAYS:
        excluded = [*reading.spec.exclude_dates, *map(day, days)]
        remedy += f", or leave the day{'s' * bool(more)} out with {option('exclude_dates', excluded)}"
    elif more:
        remedy += f" of each: {listing(map(day, days), _MOST_DAYS)}"
    return InputError(
        f"{item.source}, row {item.rows[at]}: {item.name} is {item.values[at]:.12g} on {day(moment)}, but "
        f"{value:.12g} on the same date in {where}.{more} {remedy}."
    )
