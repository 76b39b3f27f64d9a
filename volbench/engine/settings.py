"""The backtest settings, and the windows that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from volbench.api.errors import InputError, PluginError
from volbench.api.mean import Mean
from volbench.api.options import Options
from volbench.api.plugin import Part, PartOf, part
from volbench.api.wording import day
from volbench.engine.plugin_calls import plugin_call

#: The defaults.
WINDOW, MEAN = 1000, "constant"
# The most that the store's integer columns hold.
_MOST_DAYS = 2**31 - 1
_MOST_REFITS = 1_000_000


def _built_mean(given: Any) -> Part:
    """The mean under its label, so that it has one spelling. A text is looked up among the installed plugins."""
    plugin = given if isinstance(given, Mean) else part(given, Mean)
    with plugin_call(f"the mean {plugin.label}: presample"):
        rows = plugin.presample()
    if not (isinstance(rows, int) and rows >= 0):
        raise PluginError(f"the mean {plugin.label}: presample returned {rows!r}. Return a whole number of rows.")
    return PartOf(Mean).read(plugin.label).with_plugin(plugin)


class Backtest(Options):
    """The [backtest] table of a campaign."""

    scheme: Literal["rolling", "expanding", "in-sample"] = "rolling"
    window: int = Field(default=WINDOW, gt=1, le=_MOST_DAYS)
    refit_every: int = Field(default=20, gt=0, le=_MOST_DAYS)
    mean: Annotated[Any, PartOf(Mean), BeforeValidator(_built_mean)] = Field(default=MEAN, validate_default=True)
    first_forecast: datetime | None = None
    standard_errors: bool = False
    fit_timeout: float | None = Field(default=None, gt=0, le=1_000_000)
    keep_forecasts: bool = True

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

    def first_n_obs(self, rows: int) -> int:
        """How many residuals the first fit has, of a sample with so many rows."""
        return (rows if self.in_sample else self.window) - self.lags

    @property
    def mean_plugin(self) -> Mean:
        return self.mean.plugin

    def with_mean(self, mean: Mean) -> Self:
        return self.model_copy(update={"mean": _built_mean(mean)})

    @property
    def lags(self) -> int:
        """The rows at the start of a window that the mean uses up."""
        return self.mean_plugin.presample()

    @property
    def in_sample(self) -> bool:
        return self.scheme == "in-sample"


@dataclass(frozen=True)
class Window:
    """Refit number `fit_no`, from 0: it is fitted to the rows `train` and forecasts the rows `forecast`.

    A `cold` window begins a chain: it gets no warm start, so it can be fitted apart from those before it.
    columns: those of the assets that are in, unless all are. It begins `anew` if the window before had others.
    """

    fit_no: int
    train: range
    forecast: range
    cold: bool
    columns: tuple[int, ...] | None = None
    anew: bool = False

    @property
    def first(self) -> bool:
        """Whether it is the first fit to its assets, which has none before it to carry."""
        return self.anew or not self.fit_no

    @property
    def seen(self) -> range:
        """The rows that the filter runs over. It never sees the last row that it forecasts."""
        return range(self.train.start, max(self.train.stop, self.forecast.stop - 1))

    @property
    def index(self) -> slice | list[int]:
        """Picks the window's assets from an axis of all."""
        return slice(None) if self.columns is None else list(self.columns)


def iter_windows(
    dates: np.ndarray, backtest: Backtest, chain_length: int | None, *, tomorrow: bool = False
) -> Iterator[Window]:
    """The refits of a run on complete data, whose forecasts end with the last date or with `tomorrow`."""
    rows, starts = len(dates) + tomorrow, refit_rows(dates, backtest)
    if backtest.in_sample:
        yield Window(0, range(len(dates)), range(backtest.lags, len(dates)), cold=True)
        return
    for fit_no, row in enumerate(range(starts.start, rows, starts.step)):
        yield Window(
            fit_no,
            range((row if backtest.scheme == "rolling" else starts.start) - backtest.window, row),
            range(row, min(row + backtest.refit_every, rows)),
            cold=fit_no % chain_length == 0 if chain_length else fit_no == 0,
        )


def refit_rows(dates: np.ndarray, backtest: Backtest) -> range:
    """The first row that each refit forecasts."""
    if backtest.in_sample:
        if backtest.first_forecast is not None:
            raise InputError(
                'first_forecast does not apply to scheme = "in-sample". Remove it, or set start in [data].'
            )
        return range(backtest.lags, backtest.lags + 1)
    rows = range(_first_row(dates, backtest), len(dates), backtest.refit_every)
    if len(rows) > _MOST_REFITS:
        raise InputError(
            f"a run would have {len(rows):,} refits, and the limit is {_MOST_REFITS:,}. "
            "Raise refit_every, or set a later first_forecast."
        )
    return rows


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
