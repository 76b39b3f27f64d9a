"""The options of the reader: a campaign's [data] table, the flags of a command, the keywords of `read_returns`."""

import codecs
import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from volbench.api.options import Options
from volbench.api.wording import day
from volbench.data.doubt_policy import Accept

DATE_STYLES = ("day-first", "month-first", "year-first", "excel", "unix")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}


def several(value: Any) -> Any:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Series) else (value,)


def _names(value: Any) -> Any:
    # Tickers may be numbers, such as 7203, and so may the markers of a gap.
    return tuple(str(name) if isinstance(name, int | float | np.number) else name for name in several(value))


def _pairs(value: Any, info: ValidationInfo) -> Any:
    """A table of names, which a command line gives as texts such as "SAP=EURUSD"."""
    if isinstance(value, Mapping):
        return dict(zip(_names(list(value)), _names(list(value.values())), strict=True))
    pairs = [[name.strip() for name in _split_pair(str(item))] for item in _names(value)]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise ValueError(f'{info.field_name}: give pairs of series, as in {{ A = "B" }} or --{info.field_name} A=B.')
    return dict(pairs)


def _split_pair(text: str) -> list[str]:
    # Yahoo's tickers end in =X or =F, as in CL=F=EURUSD=X.
    return re.split("=(?![XF](?:=|$))" if text.count("=") > 1 else "=", text, maxsplit=1)


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _all_or_names(value: Any) -> Any:
    return value if isinstance(value, bool) else _names(value)


def _moment(value: Any, info: ValidationInfo) -> str:
    """Write a date as ISO text, keeping its precision: "2020" stands for a year and "2020-04-20" for a whole day."""
    if isinstance(value, dt.datetime | np.datetime64):
        value = day(pd.Timestamp(value).tz_localize(None))
    text = str(value).strip()
    try:
        if re.fullmatch(r"\d{4}(-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?)?", text) and pd.Period(text):
            return text
    except ValueError:
        pass
    raise ValueError(f"{info.field_name}: {text!r} is not a date. Write it as 2020-04-20, 2020-04 or 2020.")


def _price(value: Any, info: ValidationInfo) -> str:
    name, _, moment = str(value).rpartition("@")
    if not name.strip():
        raise ValueError(f"{info.field_name}: {value!r} names no series and date. Write it as WTI@2020-04-20.")
    return f"{name.strip()}@{_moment(moment, info)}"


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Pairs = Annotated[dict[str, str], BeforeValidator(_pairs)]
Moment = Annotated[str, BeforeValidator(_moment)]


class FileFormat(Options):
    """How a file is written. Whatever is left out is inferred."""

    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | tuple[str, ...] | None = None
    header_row: Annotated[int, Field(ge=0)] | None = None
    table: Annotated[int, Field(ge=1)] | None = None
    date_column: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    gaps: Names = ()

    @field_validator("sheet", "date_column", mode="before")
    @classmethod
    def _name_or_number(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return _names(value) or None
        return str(value) if isinstance(value, int) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            if value is not None:
                "".encode(codecs.lookup(value).name)
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {value!r}. Usual ones are utf-8, utf-16, cp1252 and cp1250.") from None
        return value

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = _SEPARATOR_NAMES.get(value.lower(), value)
        if len(value) != 1 or value in '"\r\n':
            raise ValueError(f"separator = {value!r}: give one character, or tab, comma, semicolon, pipe or space.")
        return value

    @field_validator("date_format")
    @classmethod
    def _style_or_pattern(cls, value: str | None) -> str | None:
        if value is not None and value not in DATE_STYLES and "%" not in value:
            raise ValueError(f"date_format = {value!r}: give {', '.join(DATE_STYLES)} or a pattern such as %d/%m/%Y.")
        return value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        try:
            pd.Timestamp(0, tz=value)
        except (LookupError, ValueError, OSError):
            raise ValueError(f"unknown timezone {value!r}. Give a name such as UTC or America/New_York.") from None
        return value


def whole_of(unit: str | None) -> int:
    """The return that stands for 100%. The default unit is percent."""
    return 1 if unit == "decimal" else 100


class DataSpec(FileFormat):
    """Which files to read, and how their values become returns."""

    path: Annotated[tuple[Path, ...], BeforeValidator(several)] = ()
    name: Annotated[str, Field(min_length=1)] | None = None
    kind: Literal["prices", "returns"] | None = None
    returns: Literal["log", "simple"] | None = None
    unit: Literal["percent", "decimal"] | None = None
    differences: Annotated[bool | tuple[str, ...], BeforeValidator(_all_or_names)] = False
    currency: Pairs = Field(default_factory=dict)
    proxy: Pairs = Field(default_factory=dict)
    zero_price: Literal["worthless", "missing"] | None = None
    accept: Accept = ()
    revisions: Literal["ask", "refit", "keep"] = "ask"
    columns: Names = ()
    exclude_columns: Names = ()
    start: Moment | None = None
    end: Moment | None = None
    scale: Annotated[float, Field(gt=0, le=1e12)] = 1.0
    invert: Names = ()
    exclude_dates: Annotated[tuple[Moment, ...], BeforeValidator(several)] = ()
    exclude_prices: Annotated[tuple[Annotated[str, BeforeValidator(_price)], ...], BeforeValidator(several)] = ()
    missing: Literal["drop", "fill", "ragged"] = "drop"
    frequency: Literal["weekly", "monthly"] | None = None
    week_ends: Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] | None = None
    calendar: Names = ()
    layout: Literal["wide", "long", "ohlcv", "across"] | None = None
    name_column: str | None = None
    value_column: str | None = None

    def differenced(self, names: Iterable[str]) -> list[bool]:
        """For each of these series, whether `differences` applies to it."""
        names, chosen = list(names), self.differences
        if isinstance(chosen, bool):
            return [chosen] * len(names)
        # As elsewhere, a name matches in any letter case and spacing, unless a series is spelt just so.
        loose = {_loosely(name) for name in chosen if name not in names}
        return [name in chosen or _loosely(name) in loose for name in names]
