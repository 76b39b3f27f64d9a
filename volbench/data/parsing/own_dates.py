"""Series side by side, each with its own column of dates, which must be aligned by date and not by row."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from volbench.api.errors import InputError
from volbench.api.wording import count, listing
from volbench.data import limits
from volbench.data.messages import option, quoted
from volbench.data.parsing import dates, numbers, vocabulary
from volbench.data.parsing.cells import Cells, Table, flags, key
from volbench.data.parsing.date_columns import Columns, timeline
from volbench.data.parsing.trading_days import placed
from volbench.data.reading import Reading

# For each column of dates, the columns of values that belong to it.
Groups = dict[int, list[int]]
_NO_STAMPS = dates.Stamps(np.empty(0, dates.UNIT))
ADVICE = (
    "If each column of dates is for the values after it, give both the same heading. If every value belongs to the "
    f"dates of one, name that one with {option('date_column')}."
)


def like_dates(cells: Cells, column: np.ndarray, main: int, style: str | None) -> set[int]:
    """The columns that hold dates, given some cells and the column of each.

    A column of numbers counts only if they are dates near those of the column `main`.
    """
    text = cells.strings() if style and "%" in style else cells.text
    written = dates.dated(text, style) if style and "%" in style else dates.written(text)
    found = {
        at
        for at in np.flatnonzero(np.bincount(column[written]) >= 2).tolist()
        if (style and "%" in style) or dates.believable(text.filter(written & (column == at)))
    }
    own = cells.take(np.flatnonzero((column == main) & ~written)).labels()
    if len(days := own.filter(dates.plausible(own))) >= 3:
        shared = np.bincount(column[flags(pc.is_in(cells.labels(), days))])
        found |= set(np.flatnonzero(shared >= max(3, len(days) / 5)).tolist())
    return found


def date_groups(
    columns: Columns, main: int, others: Sequence[int], rows: np.ndarray, source: str, reading: Reading
) -> Groups:
    """The groups, if some of the `others` are the dates of their own series, and not an attribute such as an expiry."""
    every, starts = np.arange(len(rows)), sorted({main, *others})
    spread = np.unique(np.r_[every[:20], every[:: len(rows) // 100 + 1]])
    figures = {at for at in columns if at not in starts and numbers.numeric(columns[at][1](spread)).any()}
    name = {at: re.sub(r"\.\d+$|^Unnamed: \d+$", "", columns[at][0]).casefold() for at in columns}
    if not figures:
        return {}
    # Dates usually come before their values.
    backwards = min(figures) < starts[0] and max(figures) < starts[-1]
    values = {at: [one for one in group if one in figures] for at, group in _cut(columns, starts, backwards).items()}
    if not values[main]:
        return {}

    def titled(at: int) -> bool:
        return any(name[one] and name[one] in name[at] for one in values[at])

    style = reading.spec.date_format
    own, first = [main], _text(columns, main, every, style)
    for at in (at for at in starts if at != main):
        alike = key(name[at]) == key(name[main])
        if alike and name[at] and (values[at] or not _text(columns, at, every, style).notna().any()):
            own.append(at)
        if not values[at] or at in own:
            continue
        text = _text(columns, at, every, style)
        there = np.flatnonzero(text.notna())
        if len(there) < 2 or len(there) < 0.8 * (there[-1] - there[0]):
            continue
        repeats, both = text.nunique() < 0.9 * len(there), text.notna() & first.notna()
        same = (text == first)[both]
        repeated_fields = name[values[at][0]] == name[values[main][0]]
        apart = at - 1 in columns and not name[at - 1] and not columns[at - 1][1](spread).filled().any()
        slips = not both.all() or (same.any() and not same.all())
        fields = all(key(name[one]) in vocabulary.FIELDS for one in values[at])
        if repeated_fields or (not repeats and (alike or (titled(at) and titled(main)))):
            own.append(at)
        elif fields or same.all() or (repeats and 2 * text.nunique() < first.nunique()) or _one_bar(name):
            continue
        elif text.nunique() == len(there) and (apart or (slips and not backwards)):
            own.append(at)
        elif reading.spec.date_column is None and not backwards:
            raise InputError(
                f"{source}, row {rows[same.idxmin()]}: columns {main + 1} and {at + 1} hold different dates. {ADVICE}"
            )
    return _cut(columns, sorted(own), backwards) if len(own) > 1 else {}


def _one_bar(names: dict[int, str]) -> bool:
    """Whether the columns are one asset's bar, whose two columns of dates are its times of opening and closing."""
    words = [key(name) for name in names.values()]
    return words.count("open") == words.count("close") == 1


def _text(columns: Columns, at: int, positions: np.ndarray, style: str | None) -> pd.Series:
    cells = columns[at][1](positions)
    return cells.labels().to_pandas().where(dates.dated(cells.strings(), style))


def _cut(columns: Columns, starts: list[int], backwards: bool) -> Groups:
    groups: Groups = {at: [] for at in starts}
    for at in columns:
        if at not in groups:
            place = int(np.searchsorted(starts, at)) - (not backwards)
            groups[starts[min(max(place, 0), len(starts) - 1)]].append(at)
    return groups


def aligned(
    columns: Columns,
    groups: Groups,
    tickers: dict[int, str] | None,
    rows: np.ndarray,
    source: str,
    stem: str | None,
    reading: Reading,
) -> Table:
    """One table with all the dates that occur, and each value in the row of its own date."""
    dated, series, used = {}, [], set()
    aside = Reading(reading.spec, reading.selects)
    for at, group in groups.items():
        dated[at] = here = _dated_rows(columns, at, group, rows, source, reading)
        part = {
            one: (columns[one][0], lambda where, one=one, here=here: columns[one][1](here[where]))
            for one in sorted([at, *group])
        }
        stamped, taken = timeline(part, at, rows[here], source, aside) if len(here) else (_NO_STAMPS, {at})
        series.append((source, stamped))
        used |= taken
    for _, text in dict.fromkeys(aside.remarks):
        reading.notice(source, text)
    reading.fact(source, f"dates in columns {listing(at + 1 for at in groups)}")
    reading.notice(source, f"{count(len(groups), 'column')} hold dates, so each series is read on its own dates.")
    daily = not any(dates.intraday(stamped.instants) for _, stamped in series)
    moments = dict(zip(groups, placed(series, daily, reading), strict=True))

    # A date that comes twice in one column gets two rows, so that the values can be compared.
    parts = [pd.Series(stamps) for stamps in moments.values()]
    turns = np.concatenate([part.groupby(part).cumcount().to_numpy() for part in parts])
    stamps = np.concatenate(list(moments.values()))
    slots, distinct = pd.factorize(pd.factorize(stamps)[0] * (turns.max() + 1) + turns)
    limits.check_shape(f"{source}, joined on date", len(distinct), len(columns) - len(used))
    calendar = np.empty(len(distinct), dates.UNIT)
    calendar[slots] = stamps
    places = {}
    for at, own in zip(groups, np.split(slots, np.cumsum([len(part) for part in parts])[:-1]), strict=True):
        places[at] = np.full(len(distinct), -1)
        places[at][own] = dated[at]

    kept = [(one, at) for at, group in groups.items() for one in group if one not in used]
    names = [columns[one][0] for one, _ in kept]

    def cells(column: int, positions: np.ndarray) -> Cells:
        one, at = kept[column]
        where = places[at][positions]
        return columns[one][1](where.clip(0)).only(where >= 0)

    owners = [tickers[one] for one, _ in kept] if tickers else _owners(columns, kept)
    return Table(
        source,
        stem,
        names,
        owners,
        cells,
        calendar,
        rows[np.max(list(places.values()), axis=0)],
        own_rows=lambda column: rows[places[kept[column][1]]],
    )


def _dated_rows(
    columns: Columns, at: int, group: list[int], rows: np.ndarray, source: str, reading: Reading
) -> np.ndarray:
    text = columns[at][1](np.arange(len(rows))).strings()
    dated = dates.dated(text, reading.spec.date_format)
    rest = np.flatnonzero(~dated)
    # A column before the dates, such as row numbers, may go on after the series has ended.
    for one in [one for one in group if one > at] or group:
        if (lost := numbers.numeric(columns[one][1](rest))).any():
            cell = text[int(rest[lost.argmax()])].as_py()
            problem = f"{quoted(cell)} is not a date" if cell else "the date is missing"
            raise InputError(
                f"{source}, row {rows[rest[lost.argmax()]]}: {problem} in column {at + 1}, though column {one + 1} "
                "has a value. Correct the date, or delete the value."
            )
    return np.flatnonzero(dated)


def _owners(columns: Columns, kept: list[tuple[int, int]]) -> list[str] | None:
    """The tickers, if they head the columns of dates while the values all have a heading such as PX_LAST."""
    names = [re.sub(r"\.\d+$", "", columns[one][0]) for one, _ in kept if columns[one][0]]
    owners = [re.sub(r"^dates?[\W_]+|[\W_]+dates?$", "", columns[at][0], flags=re.I) for _, at in kept]
    named = all(key(owner) not in vocabulary.DATE and any(map(str.isalnum, owner)) for owner in owners)
    return owners if named and len(set(names)) < len(names) and len(set(owners)) > 1 else None
