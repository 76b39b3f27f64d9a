"""Rows that a fit has not seen, through its filter with every parameter fixed."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from volbench.api.errors import InputError
from volbench.api.inputs import InputTable
from volbench.api.periods import period_name
from volbench.api.wording import day
from volbench.data import read_returns
from volbench.engine.fitting.estimate import Estimate
from volbench.engine.history import History
from volbench.engine.settings import Window
from volbench.inference.paths import CovariancePath

# Among fewer rows, one holiday can set the typical step.
_ROWS_FOR_A_PERIOD = 4
# A weekend makes a day's step three times as long; a month is more than four weeks.
_SAME_PERIOD = 3.5
# Percent and decimals differ a hundredfold, and a crash from a calm sample about tenfold.
_SAME_UNIT = 25


class FilterResult(CovariancePath):
    """The days after a fit's sample. Each day's mean and covariance are forecasts from the days before it."""

    def __init__(
        self, fitted: Estimate, seen: pd.DataFrame, new: pd.DataFrame, inputs: Mapping[str, InputTable]
    ) -> None:
        _require_same_unit(new, seen)
        history = History.from_frame(pd.concat([seen, new])).with_inputs(inputs)
        run = replace(fitted.run, history=history.with_periods(fitted.run.history.periods))
        window = Window(0, range(len(seen)), range(len(seen), len(seen) + len(new) + 1), cold=True)
        estimate = Estimate(run, window, fitted.fit, fitted.mean, fitted.law)
        estimate.loud = True
        self._forecasts, self._values = estimate.filtered.forecasts, new.to_numpy()
        self._dates, self._assets = new.index, new.columns.rename("asset")

    @property
    def residuals(self) -> pd.DataFrame:
        """The new returns less their forecast means."""
        return self._by_date(self._values - self._forecasts.means[:-1])

    @property
    def forecast(self) -> pd.DataFrame:
        """The covariance matrix of the day after the last new return."""
        return pd.DataFrame(self._forecasts.covariances[-1], self._assets, self._assets, copy=True)

    @property
    def forecast_mean(self) -> pd.Series:
        """That day's expected returns."""
        return pd.Series(self._forecasts.means[-1], self._assets, name="mean", copy=True)

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        yield slice(None), self._forecasts.covariances[:-1]


def new_returns(data: Any, seen: pd.DataFrame, kind: str | None) -> pd.DataFrame:
    """The rows of `data` after those `seen`, with the same columns."""
    options = {"kind": kind} if kind else {}
    if isinstance(data, np.ndarray):  # Undated rows follow the last date, at the sample's last step.
        if (data.shape[1:] or (1,)) != seen.shape[1:]:
            raise InputError(
                f"the new rows have the shape {data.shape}. Give a column for each of {seen.shape[1]} assets."
            )
        step = seen.index[-1] - seen.index[-2]
        returns = read_returns(pd.DataFrame(data, pd.date_range("2000", periods=len(data)), seen.columns), **options)
        dates = pd.date_range(seen.index[-1] + step, periods=len(returns), freq=step, name=seen.index.name)
        return returns.set_axis(dates)
    returns, last = (
        read_returns(data, columns=list(seen.columns), **options).set_axis(seen.columns, axis=1),
        seen.index[-1],
    )
    _require_same_period(returns.index, seen.index)
    shared = returns.index.intersection(seen.index)
    differs = ~np.isclose(returns.loc[shared], seen.loc[shared], rtol=1e-6, atol=1e-6 * seen.std().to_numpy())
    if differs.any():
        row, column = np.argwhere(differs)[0]
        raise InputError(
            f"the return of {seen.columns[column]} on {day(shared[row].to_datetime64())} differs from the one that was "
            "fitted. Read the new data with the same options, or give only the later returns."
        )
    fitted_to, new = day(last.to_datetime64()), returns[returns.index > last]
    if new.empty:
        raise InputError(
            f"the new data has no return after {fitted_to}, the fit's last. Give later dates, or an array."
        )
    given = getattr(data, "index", None)
    if isinstance(given, pd.DatetimeIndex) and last < given.min().tz_localize(None) < new.index[0]:
        raise InputError(
            f"the first row of the new data gives no return, so a day would be skipped. Begin prices on {fitted_to}."
        )
    return new


def _require_same_unit(new: pd.DataFrame, seen: pd.DataFrame) -> None:
    ratio = float((new.abs().mean() / seen.abs().mean()).median())
    if ratio > _SAME_UNIT or (0 < ratio < 1 / _SAME_UNIT and new.size >= _ROWS_FOR_A_PERIOD):
        raise InputError(
            f"the new returns are {ratio:.2g} times the size of the fitted ones. If one is in percent and the other in "
            "decimals, rescale the new ones. If they are right, run a backtest over both."
        )


def _require_same_period(given: pd.Index, seen: pd.Index) -> None:
    if len(given) < _ROWS_FOR_A_PERIOD:
        return
    new, old = (float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D"))) for dates in (given, seen))
    if max(new / old, old / new) > _SAME_PERIOD:
        raise InputError(
            f"the new rows are a {period_name(new)} apart, and the fitted ones a {period_name(old)}. Read the new data "
            "with read_returns and the same frequency."
        )
