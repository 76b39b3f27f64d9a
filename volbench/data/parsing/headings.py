"""What headings mean. Words are compared by `cells.key`: unaccented lower-case letters alone."""

import re
from collections.abc import Sequence

from volbench.api.errors import InputError, unknown
from volbench.data.parsing.cells import key, tidy


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATE = _words(
    "date dates datetime timestamp time day month year period timeperiod observationdate tradedate datadate caldt dt "
    "opentime datum data fecha jour tag dia дата 日期 日付"
)
# Prices to use, best first.
ADJUSTED = _words("adjclose adjustedclose closeadj adjusted adjcloseprice adjprice adjustedprice")
CLOSE = ADJUSTED + _words(
    "close closelast closeprice closingprice last lastprice pxlast settle settlement price "
    "schluss schlusskurs zuletzt dernier cloture cierre ultimo chiusura fechamento "
    "zamkniecie ostatnio 收盘 收盘价 终值 終値"
)
VOLUME = _words("volume vol adjvolume pxvolume volumen volumi wolumen turnover openint openinterest 成交量 出来高")
FIELDS = (
    CLOSE
    + VOLUME
    + _words(
        "open high low openprice highprice lowprice pxopen pxhigh pxlow adjopen adjhigh adjlow change dividends "
        "stocksplits capitalgains eroffnung erster hoch tief ouverture ouv plushaut plusbas apertura abertura maximo "
        "minimo massimo otwarcie najwyzszy najnizszy 开盘 最高 最低 始値 高値 安値"
    )
)
# Headings that do not say which series they head.
GENERIC = CLOSE + _words("value values obsvalue return returns ret logreturn rate level")
TICKER = _words("ticker tickers symbol symbols stocksymbol tic ric permno isin")
SERIES = TICKER + _words("series seriesid asset stock instrument security name variable code id pair currency company")
CALENDAR = _words("year quarter month week day weekday dayofweek hour minute")


def no_series(name: str) -> str:
    """What a column is if its heading shows that it is no series, else "". VOL and DAY, in capitals, are tickers."""
    if name.isupper() and len(name) <= 3:
        return ""
    if key(name) in VOLUME or re.search(r"(^|[\W_])(volume|market.?cap)($|[\W_])", name, re.IGNORECASE):
        return "not a price"
    return "part of the date" if name.casefold() in CALENDAR else ""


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
    known = [name for name in names if key(name) in FIELDS]
    usable = best(known, CLOSE) is not None or bool(chosen and find(chosen, names))
    return usable and 2 * len(known) >= len(names)


def spread(names: Sequence[str]) -> list[str]:
    """Repeat each name over the empty cells after it, as a merged cell means it."""
    filled: list[str] = []
    for name in names:
        filled.append(name or (filled[-1] if filled else ""))
    return filled


def split_fields(names: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Fields and tickers of headings such as AAPL.Close and AAPL.Volume, or Close_AAPL and Volume_AAPL."""
    if len(names) < 2 or not any(re.search("clos|adj|price|last", name, re.IGNORECASE) for name in names):
        return None
    pairs = []
    for name in names:
        cuts = [(name[: cut.start()], name[cut.end() :]) for cut in re.finditer(r"[\W_]+", name)]
        # The longest field wins, so that "Adj Close" is not cut in two.
        options = [pair for a, b in cuts for pair in ((a, b), (b, a)) if key(pair[0]) in FIELDS and pair[1]]
        if not options or key(name) in FIELDS:
            return None
        field, ticker = max(options, key=lambda pair: len(key(pair[0])))
        pairs.append((field.strip("(') "), ticker.strip("(') ")))
    fields, tickers = [field for field, _ in pairs], [ticker for _, ticker in pairs]
    return (fields, tickers) if len(set(tickers)) < len(tickers) and are_fields(fields) else None
