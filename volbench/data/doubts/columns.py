"""Doubts about whole columns: series in different units, and several prices of one asset."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from volbench.api.periods import period_of
from volbench.api.wording import listing
from volbench.data.doubt_policy import Doubt
from volbench.data.panel import Panel
from volbench.data.parsing import behaviour
from volbench.data.prices_or_returns import HIGHEST_YIELD
from volbench.data.spec import DataSpec

# Volatilities within a file seldom differ by this factor, while percent and decimals differ by 100.
_OTHER_UNIT = 10
# Median sizes of a return beyond which the stated unit is unlikely.
_MOST_DECIMAL, _LEAST_PERCENT = 0.2, 0.03


def mixed_units(panel: Panel, returns: pd.DataFrame, spec: DataSpec) -> Iterator[Doubt]:
    """Doubts about the unit of a file of returns.

    They are raised for percent signs beside far smaller plain numbers, for percent signs under unit = "decimal", for
    returns whose size does not fit the stated unit, and for prices that were declared to be returns.
    """
    for name in returns.columns[returns.min() > HIGHEST_YIELD]:
        yield Doubt(
            "unit", name, None, f"{name} is read as returns, but is always above {HIGHEST_YIELD}, as prices are."
        )
    if spec.unit and spec.scale == 1 and len(returns) >= 20:
        sizes = returns.abs().mask(returns == 0).median()
        if spec.unit == "decimal" and sizes.median() > _MOST_DECIMAL:
            yield Doubt("unit", None, None, f'unit is "decimal", but a typical return is {sizes.median():.0%} a row.')
        elif (
            spec.unit == "percent" and sizes.max() < _LEAST_PERCENT and period_of(returns.index.to_numpy()) != "period"
        ):
            yield Doubt("unit", None, None, f'unit is "percent", but no typical return is above {sizes.max():.2g}%.')
    signed = list(dict.fromkeys(quotes.name for quotes in panel.quotes if quotes.percent and quotes.name in returns))
    if not signed:
        return
    if spec.unit == "decimal":
        yield Doubt("unit", None, None, f'the returns of {listing(signed)} have percent signs, and unit is "decimal".')
        return
    sizes = returns.abs().mean()
    for name in returns.columns.drop(signed):
        if _OTHER_UNIT * sizes[name] < sizes[signed].median():
            evidence = f"{signed[0]} has percent signs, while {name} has none and is as small as decimals are."
            yield Doubt("unit", name, None, evidence)


def one_asset(panel: Panel, spec: DataSpec) -> Iterator[Doubt]:
    """A doubt if columns with unknown headings look like several prices of one asset."""
    if spec.layout or spec.columns:
        return
    if names := _bars(panel.frame):
        yield Doubt("layout", None, None, f"{listing(names)} look like the open, high, low and close of one asset.")
    if panel.frame.shape[1] == 2 and not any(quotes.long for quotes in panel.quotes):
        values = panel.frame.to_numpy()[-300:]
        if behaviour.hugs(*values.T) and (behaviour.opens(values) or behaviour.coincides(*values.T)):
            yield Doubt("layout", None, None, f"{listing(panel.frame.columns)} look like two prices of one asset.")


def _bars(prices: pd.DataFrame) -> tuple[str, ...]:
    if not 4 <= prices.shape[1] <= 8 or len(frame := prices.iloc[:500].dropna()) < 20:
        return ()
    for names in combinations(frame.columns, 4):
        values = frame[list(names)].to_numpy()
        high, low = values.max(axis=1), values.min(axis=1)
        bounded = (high == values.T).all(axis=1).any() and (low == values.T).all(axis=1).any()
        first, second = values[:, np.argsort(values.mean(axis=0))[1:3]].T
        if bounded and np.median(high / low) < 1.1 and 0.2 < np.mean(first > second) < 0.8:
            return names
    return ()
