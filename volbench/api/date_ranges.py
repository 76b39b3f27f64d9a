"""Stretches of dates: the one that `start` and `end` ask for, and named periods."""

import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

from volbench.api.errors import InputError

DateLike = str | date | None
MOST_PERIODS = 200
_HOW = 'Give a name, and the first and last day, month or year, as in covid = "2020-02-20:2020-12". Either may be open.'
# A colon that belongs to a time of day has two digits after it.
_BETWEEN_ENDS = re.compile(r":(?=\s*(?:\d{4}|$))")


class Period(NamedTuple):
    """A sub-sample: its first and last instant, and the `text` that says so."""

    first: datetime
    last: datetime
    text: str


def period_ends(given: Any) -> list[Any]:
    """The ends of "A:B" or of a pair. A lone year, month or day has one."""
    return list(given) if isinstance(given, tuple | list) else _BETWEEN_ENDS.split(str(given))


def read_periods(table: Any) -> dict[str, Period]:
    """A campaign's [periods], by name."""
    if not isinstance(table := {} if table is None else table, Mapping):
        raise InputError(f"periods is no table. {_HOW}")
    if len(table) > MOST_PERIODS:
        raise InputError(f"there are {len(table):,} periods, and the limit is {MOST_PERIODS}. Name fewer.")
    return {name: _period(name, given) for name, given in table.items()}


def periods_from_flags(texts: Iterable[str]) -> dict[str, Period]:
    """From texts such as "covid=2020-02:2020-12". One without a name is its own."""
    table: dict[str, str] = {}
    for text in texts:
        name, _, ends = (part.strip() for part in text.rpartition("="))
        if table.setdefault(name or ends, ends) != ends:
            raise InputError(f"two periods are called {name}. Give each a name of its own.")
    return read_periods(table)


def _period(name: Any, given: Any) -> Period:
    if not (isinstance(name, str) and name and name == name.strip()):
        raise InputError(f"{name!r} is no name for a period. {_HOW}")
    ends = ["" if end is None else str(end).strip().removesuffix(" 00:00:00") for end in period_ends(given)]
    if len(ends) not in (1, 2) or not any(ends):
        raise InputError(f"the period {name} has no two ends. {_HOW}")
    try:
        return Period(*date_range(ends[0] or None, ends[-1] or None), ":".join(ends))
    except InputError as error:
        raise InputError(f"the period {name}: {error}") from None


def date_range(start: DateLike, end: DateLike) -> tuple[datetime, datetime]:
    """The first and the last instant. A year, a month or a day counts whole at either end."""
    first = datetime.min if start is None else _span("start", start)[0]
    last = datetime.max if end is None else _span("end", end)[1]
    if first > last:
        raise InputError(f"start is {start}, which is after the end, {end}. Swap them.")
    return first, last


def _span(name: str, given: str | date) -> tuple[datetime, datetime]:
    import numpy as np

    text = str(given).strip().removesuffix(" 00:00:00")
    try:
        if not re.fullmatch(r"[1-9]\d{3}(-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?)?)?", text):
            raise ValueError(text)
        first = np.datetime64(text)
    except ValueError:
        raise InputError(
            f"{name} is {given!r}. Write a year, a month or a day without a time zone, as in 2020 or 2020-03-16."
        ) from None
    return first.astype("M8[us]").item(), ((first + 1).astype("M8[us]") - 1).item()
