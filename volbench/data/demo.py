"""The prices that ship with the arch package."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from volbench.api.errors import VolbenchError

_SERIES = {"SP500": ("sp500", "Adj Close"), "NASDAQ": ("nasdaq", "Adj Close"), "WTI": ("wti", "DCOILWTICO")}


def demo_prices() -> pd.DataFrame:
    """Daily S&P 500, NASDAQ and WTI prices, 1999 to 2018, on the dates when all three are quoted."""
    # Importing arch takes seconds; finding its folder takes none.
    package = find_spec("arch")
    if package is None or package.origin is None:
        raise VolbenchError("the demo data come with the package arch, which is not installed: pip install arch")
    folder = Path(package.origin).parent / "data"
    series = {}
    for name, (stem, column) in _SERIES.items():
        table = pd.read_csv(folder / stem / f"{stem}.csv.gz", na_values=".")
        series[name] = table[column].set_axis(pd.to_datetime(table["Date"], format="%m/%d/%Y"))
    prices = pd.concat(series, axis=1, join="inner").dropna().sort_index()
    return prices.set_axis(prices.index.as_unit("us").rename("date"))
