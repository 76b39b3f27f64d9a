"""Gathers the doubts about one dataset."""

import numpy as np
import pandas as pd

from volbench.api.wording import day, listing
from volbench.data.doubt_policy import Doubt
from volbench.data.doubts import calendar, columns
from volbench.data.doubts.frozen import freezing_prices, frozen_prices
from volbench.data.doubts.moves import wrong_prices
from volbench.data.gaps import final_zeros
from volbench.data.messages import option
from volbench.data.panel import Panel
from volbench.data.spec import DataSpec

_AFTER_A_GAP = {"drop": "one return of every series spans those days", "fill": "it stands still and then jumps"}


def of_returns(
    returns: pd.DataFrame, whole: float | None, log: bool | None, changes: np.ndarray, filled: pd.DataFrame | None
) -> list[Doubt]:
    """The doubts that the returns alone show.

    `changes` marks the series in differences, and `filled` the returns that were filled into gaps.
    """
    values = returns.to_numpy()
    if whole and log is False and (ruined := (values == -whole) & ~changes).any():
        returns = returns.mask(ruined)  # A price of exactly 0 is no typo.
    # In ragged data the engine drops an asset whose price freezes, so that needs no doubt.
    gaps = np.flatnonzero(np.isnan(values).any(axis=1))
    left_out = (values == 0) & (np.arange(len(values)) >= (gaps[0] if len(gaps) else np.inf))[:, None]
    if filled is not None:  # A filled gap is not reported as frozen too.
        left_out |= filled.to_numpy() & ~np.logical_and.accumulate(filled.to_numpy()[::-1])[::-1]
    repeated = list(calendar.stale_row(returns))
    return [
        *wrong_prices(returns, whole, log, changes),
        *frozen_prices(returns.mask(left_out) if left_out.any() else returns),
        *(doubt for doubt in calendar.closures(returns.index[-20:]) if doubt.date == day(returns.index[-1])),
        *(repeated or freezing_prices(returns if filled is None else returns.mask(filled))),
        *calendar.future_rows(returns.index, np.datetime64("today")),
    ]


def of_reading(
    panel: Panel, quotes: pd.DataFrame, returns: pd.DataFrame, kind: str, spec: DataSpec
) -> tuple[list[Doubt], list[Doubt]]:
    """The doubts that only the file shows and, separately, the incomplete last rows that look like a holiday.

    quotes: the chosen series on the dates that count, with their gaps.
    """
    prices, doubts = kind == "prices", list[Doubt]()
    doubts += columns.one_asset(panel, spec) if prices else columns.mixed_units(panel, returns, spec)
    moves = (quotes - quotes.ffill().shift()).to_numpy() if prices else quotes.to_numpy()
    if prices:  # In a file of returns, no return spans missing rows.
        doubts += () if spec.frequency else calendar.lost_rows(quotes.index, moves)
        doubts += calendar.closures(returns.index if spec.frequency else quotes.index)
    if spec.calendar:
        quoted = panel.frame.index[panel.frame[quotes.columns].notna().any(axis=1)].union(quotes.index)
        doubts += calendar.lapses(quoted, quotes.index, listing(spec.calendar))
    if prices and spec.missing == "ragged":
        doubts += _zero_prices(quotes, spec)
        quotes = quotes.mask((quotes == 0) & ~final_zeros(quotes) & ~np.array(spec.differenced(quotes.columns)))
        moves = np.where(quotes.isna(), np.nan, moves)
    elif spec.missing != "ragged":
        doubts += calendar.long_gaps(quotes, _AFTER_A_GAP[spec.missing], spec.frequency)
    # A last date without any quote counts as a holiday only if `calendar` says so.
    last = day(panel.frame.index[-1])
    unquoted = panel.frame.index[-1] > quotes.index[-1] and not spec.calendar
    empty = [Doubt("stale", None, last, f"the last row, {last}, has no value.", of_tomorrow=True)] * unquoted
    if prices and spec.zero_price == "worthless":  # Such an asset owes no further price.
        alive = ~final_zeros(quotes).any(axis=0) | np.array(spec.differenced(quotes.columns))
        quotes, moves = quotes.loc[:, alive], moves[:, alive]
    if not np.isnan(quotes.to_numpy()[-1]).any():
        return doubts, empty
    ended, holidays = calendar.incomplete_end(quotes, moves, spec.missing)
    return doubts + ended, holidays + empty


def _zero_prices(quotes: pd.DataFrame, spec: DataSpec) -> list[Doubt]:
    ask = (
        f"If it is worthless, set {option('zero_price', 'worthless')}, and its holders lose all. If the price is "
        f"only missing, set {option('zero_price', 'missing')}, and it is sold at its last one."
    )
    fell = final_zeros(quotes) & ~np.array(spec.differenced(quotes.columns)) & (spec.zero_price is None)
    found = [(quotes.columns[column], day(quotes.index[row])) for row, column in np.argwhere(fell)]
    return [Doubt("gap", name, date, f"the price of {name} falls to 0 on {date}. {ask}") for name, date in found]
