"""The real data sets that have a second input. The files are in DATA/inputs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.backtests import read_dated


class Market(NamedTuple):
    """Percent log returns, and their input: a frame that is indexed by date or time, of this kind."""

    returns: pd.DataFrame
    frame: pd.DataFrame
    kind: str


def markets(folder: Path) -> dict[str, Market]:
    def read(name: str) -> pd.DataFrame:
        return read_dated(folder / "inputs" / name)

    def of_bars(bars: pd.DataFrame) -> Market:
        closes = bars.pivot(columns="asset", values="close")
        return Market(100 * closes.apply(np.log).diff().iloc[1:], bars, "ohlc")

    banks, hourly = read("banks6_returns.csv"), read("fx5_hourly_close.csv.gz")
    steps = 100 * hourly.ffill().apply(np.log).diff().iloc[1:]
    return {
        "dji10": Market(read("dji10_returns_cc.csv"), read("dji10_rcov.csv.gz"), "covariance"),
        "banks5": Market(banks.drop(columns="SPY"), read("banks6_rcov.csv.gz"), "covariance"),
        "banks6": Market(banks, read("banks6_rcov.csv.gz"), "covariance"),
        "mixed5": Market(read("mixed5_returns.csv"), read("mixed5_rcov.csv.gz"), "covariance"),
        "fx5": Market(steps.groupby(pd.DatetimeIndex(steps.index).normalize()).sum(), hourly, "intraday"),
        "stocks10": of_bars(read("stocks10_ohlc.csv.gz")),
        "etf8": of_bars(read("etf8_ohlc.csv.gz")),
    }
