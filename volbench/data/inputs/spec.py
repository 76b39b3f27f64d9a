"""The options of one input: a campaign's [inputs.NAME] table, or the keys of --input."""

import datetime as dt
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from volbench.data.parsing.date_spellings import clock
from volbench.data.spec import DataSpec, FileFormat, Moment, Names, several

# The options that only some kinds have.
_ONLY_FOR = {
    "known": ("series",),
    "columns": ("series",),
    "fill": ("series",),
    "unit": ("covariance",),
    "scale": ("series", "covariance"),
    "day_ends": ("series", "intraday"),
    "every": ("intraday",),
    "overnight": ("intraday",),
    "exclude_dates": ("series", "ohlc"),
    "layout": ("series", "intraday"),
    "name_column": ("series", "ohlc", "intraday"),
    "value_column": ("series", "covariance", "intraday"),
}
_SECONDS = {"s": 1, "min": 60, "h": 3600}
_STEP = re.compile(r"([1-9]\d{0,4}) ?(s|min|h)")


class InputSpec(FileFormat):
    """Where an input is, what it holds, and when each value is known. docs/inputs.md describes the keys."""

    path: Annotated[tuple[Path, ...], BeforeValidator(several)] = ()
    kind: Literal["series", "covariance", "ohlc", "intraday"] = "series"
    known: Literal["close", "ahead"] = "close"
    lag: Annotated[int, Field(ge=0, le=10_000)] = 0
    columns: Names = ()
    fill: Literal["last", "zero"] | None = None
    unit: Literal["percent", "decimal"] | None = None
    scale: Annotated[float, Field(gt=0, le=1e12)] = 1.0
    day_ends: str | None = None
    every: str | None = None
    overnight: bool = True
    exclude_dates: Annotated[tuple[Moment, ...], BeforeValidator(several)] = ()
    layout: Literal["wide", "long", "ohlcv", "across"] | None = None
    name_column: str | None = None
    value_column: str | None = None

    @field_validator("day_ends", mode="before")
    @classmethod
    def _time_of_day(cls, value: Any) -> Any:
        text = value.isoformat() if isinstance(value, dt.time) else value
        found = clock(text) if isinstance(text, str) and ":" in text else None
        if text is not None and not (found and np.isnan(found[1])):
            raise ValueError(f'day_ends = {value!r}: give a time of day such as "17:00". Its zone is timezone.')
        return text

    @field_validator("every", mode="before")
    @classmethod
    def _step(cls, value: Any) -> Any:
        if value not in (None, "row") and not (isinstance(value, str) and _STEP.fullmatch(value)):
            raise ValueError(f'every = {value!r}: give a step such as "30s", "5min" or "1h", or "row".')
        return value

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        for key, kinds in _ONLY_FOR.items():
            if self.kind not in kinds and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'{key} is for kind = "{kinds[0]}", and this is "{self.kind}". Change one of them.')
        return self

    @property
    def close(self) -> np.timedelta64 | None:
        """`day_ends`, as the time since midnight."""
        found = clock(self.day_ends) if self.day_ends else None
        return np.timedelta64(int(found[0]), "us") if found and found[0] else None

    @property
    def step(self) -> np.timedelta64 | None:
        """`every`, unless it is left out or "row"."""
        found = _STEP.fullmatch(self.every or "")
        return np.timedelta64(int(found[1]) * _SECONDS[found[2]], "s") if found else None

    def for_reader(self) -> DataSpec:
        keys = {*FileFormat.model_fields, "path", "columns", "exclude_dates", "layout", "name_column", "value_column"}
        return DataSpec(**self.model_dump(include=keys))
