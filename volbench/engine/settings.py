"""The backtest settings, and the windows that follow from them."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from volbench.api.errors import InputError
from volbench.api.options import Options


class Backtest(Options):
    """The [backtest] table of a campaign."""

    scheme: Literal["rolling", "expanding", "in-sample"] = "rolling"
    window: int = Field(default=1000, gt=1)
    refit_every: int = Field(default=20, gt=0)
    mean: str = "constant"
    first_forecast: datetime | None = None
    standard_errors: bool = False

    @field_validator("mean")
    @classmethod
    def _known_mean(cls, mean: str) -> str:
        plain = mean.lower().replace(" ", "")
        if not re.fullmatch(r"zero|constant|var\([1-9]\d*\)", plain):
            raise ValueError(
                f'unknown mean {mean!r}. Choose "zero", "constant" or a VAR with its lags, as in "var(4)".'
            )
        return plain

    @field_validator("first_forecast", mode="before")
    @classmethod
    def _no_epoch_seconds(cls, value: Any) -> Any:
        if isinstance(value, int | float) or (isinstance(value, str) and value.isdigit()):
            raise ValueError(f"first_forecast = {value!r} is no date. Write it as 2013-11-25.")
        return value

    @field_validator("first_forecast")
    @classmethod
    def _no_zone(cls, value: datetime | None) -> datetime | None:
        if value is not None and value.tzinfo is not None:
            raise ValueError("first_forecast has a time zone. Write it without one, as the data's dates are shown.")
        return value

    @property
    def lags(self) -> int:
        """The rows at the start of a window that the mean uses up."""
        return int(self.mean[4:-1]) if self.mean.startswith("var") else 0

    @property
    def in_sample(self) -> bool:
        return self.scheme == "in-sample"


@dataclass(frozen=True)
class Window:
    """Refit number `fit_no`, from 0: it is fitted to the rows `train` and forecasts the rows `forecast`.

    A `cold` window begins a chain: it gets no warm start, so it can be fitted apart from those before it.
    """

    fit_no: int
    train: range
    forecast: range
    cold: bool


def plan_windows(dates: np.ndarray, backtest: Backtest, chain_length: int | None) -> list[Window]:
    """The refits of a run. Rows appended to the data lengthen the last window's forecast and add windows."""
    rows = len(dates)
    if backtest.in_sample:
        if backtest.first_forecast is not None:
            raise InputError(
                'first_forecast does not apply to scheme = "in-sample". Remove it, or set start in [data].'
            )
        return [Window(0, range(rows), range(backtest.lags, rows), cold=True)]
    first = _first_row(dates, backtest)
    return [
        Window(
            fit_no,
            range(row - backtest.window if backtest.scheme == "rolling" else first - backtest.window, row),
            range(row, min(row + backtest.refit_every, rows)),
            cold=fit_no % chain_length == 0 if chain_length else fit_no == 0,
        )
        for fit_no, row in enumerate(range(first, rows, backtest.refit_every))
    ]


def _first_row(dates: np.ndarray, backtest: Backtest) -> int:
    if backtest.window >= len(dates):
        raise InputError(
            f"a window of {backtest.window} leaves nothing to forecast, as the data has {len(dates)} returns. "
            f"Set window to {len(dates) - 1} or less ({len(dates) // 2} leaves half of them), or supply more data."
        )
    if backtest.first_forecast is None:
        return backtest.window
    wanted = np.datetime64(backtest.first_forecast)
    first = int(np.searchsorted(dates, wanted))
    if not backtest.window <= first < len(dates):
        raise InputError(
            f"first_forecast is {day(wanted)}, but with a window of {backtest.window} forecasts can start from "
            f"{day(dates[backtest.window])} to {day(dates[-1])}. Choose a date in that range, or change the window."
        )
    return first


def day(date: np.datetime64) -> str:
    """A timestamp for a message: a plain date if it falls on midnight."""
    return str(date.astype("datetime64[s]")).replace("T", " ").removesuffix(" 00:00:00")
