"""What headings mean, and which column a user's name or number points to."""

import re
from collections.abc import Sequence

from volbench.api.errors import InputError, unknown
from volbench.data.parsing import vocabulary
from volbench.data.parsing.cells import UNIT_WORDS, key, tidy


def no_series(name: str) -> str:
    """Why a column with this heading is no series, or "" if it may be one. VOL and DAY, in capitals, are tickers."""
    if name.isupper() and len(name) <= 3:
        return ""
    if key(name) in vocabulary.USUAL_VOLUME or re.search(r"(^|[\W_])(volume|market.?cap)($|[\W_])", name, re.I):
        return "not a price"
    return "part of the date" if name.casefold() in vocabulary.CALENDAR else ""


def are_units(cells: Sequence[str]) -> bool:
    """Whether a row gives units: at least half of its cells are units, and any number is a multiple such as 1000."""
    units = [cell for cell in cells if re.fullmatch(f"1|{UNIT_WORDS}", cell.casefold()[:50])]
    figures = [cell for cell in cells if re.fullmatch(r"[-+\d.,]+", cell)]
    return 2 * len(units) >= max(1, sum(map(bool, cells))) and set(figures) <= set(units)


def may_be_ticker(name: str) -> bool:
    return len(name) <= 4 and name.isascii() and name.isalpha()


def names_no_series(name: str) -> bool:
    """Whether the heading names only a kind of value, such as "Close" or "Return", and no asset."""
    return key(name) in (*vocabulary.NAMELESS, *vocabulary.OTHER_CLOSE, *vocabulary.RETURNS, *vocabulary.OTHER_RETURNS)


def is_code(name: str) -> bool:
    """Whether the heading announces an identifier, as PERMNO, ts_code and "Fund ID" do."""
    return key(name) in vocabulary.CODE or bool(re.search(r"(code|[\W_]id|代码|代號|코드|コード)$", name, re.I))


def find(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` stands among `names`: as spelled, or else in any letter case and spacing."""
    exact = [at for at, other in enumerate(names) if other == name]
    loose = tidy(name).casefold().split()
    return exact or [at for at, other in enumerate(names) if other.casefold().split() == loose]


def position(name: str, names: Sequence[str], what: str, source: str) -> int:
    """The position of a column or sheet that the user gave by name, or by number from 1."""
    if found := find(name, names):
        return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    raise InputError(f"{source}: {unknown(what, name, filter(None, names))}")


def best(names: Sequence[str], words: Sequence[str]) -> int | None:
    """The position of the name that comes first in `words`."""
    keys = [key(name) for name in names]
    return next((keys.index(word) for word in words if word in keys), None)


def are_fields(names: Sequence[str], chosen: str | None = None) -> bool:
    """Whether these are mostly headings such as Open and Close, with one that can be used."""
    known = [name for name in names if key(name) in vocabulary.FIELDS]
    if all(map(may_be_ticker, known)):
        known = [name for name in known if not _short_word(name)]
    usable = best(known, vocabulary.CLOSE) is not None or bool(chosen and find(chosen, names))
    return usable and 2 * len(known) >= len(names)


def spread(names: Sequence[str]) -> list[str]:
    """Repeat each name over the empty cells after it, as for merged cells."""
    filled: list[str] = []
    for name in names:
        filled.append(name or (filled[-1] if filled else ""))
    return filled


def _short_word(name: str) -> bool:
    """Whether a field's name, such as SON or BID, could as well be a ticker."""
    return may_be_ticker(name) and key(name) not in vocabulary.USUAL_FIELDS


def split_field(name: str) -> tuple[str, str] | None:
    """The field and ticker of a heading such as AAPL.Close or Volume_AAPL."""
    cuts = [(name[: cut.start()], name[cut.end() :]) for cut in re.finditer(r"[\W_]+", name[:200])]
    options = [pair for a, b in cuts for pair in ((a, b), (b, a)) if key(pair[0]) in vocabulary.FIELDS and pair[1]]
    if not options or key(name) in vocabulary.FIELDS:
        return None
    # The longest field wins, so that "Adj Close" is not cut in two.
    field, ticker = max(options, key=lambda pair: (not _short_word(pair[0]), len(key(pair[0]))))
    return field.strip("(') "), ticker.strip("(') ")


def split_fields(names: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Fields and tickers, if every heading has both and some ticker has several fields."""
    fields, tickers = [], []
    for name in names:
        if not (pair := split_field(name)):
            return None
        fields.append(pair[0])
        tickers.append(pair[1])
    # "Gold Kurs" beside "Gold Volume" is one series under its own heading, and a volume.
    usual = best(fields, vocabulary.USUAL_CLOSE) is not None
    owners = [ticker for field, ticker in zip(fields, tickers, strict=True) if usual or not no_series(field)]
    return (fields, tickers) if len(set(owners)) < len(owners) and are_fields(fields) else None
