"""Real returns through crashes, and samples that keep their volatility while some null hypothesis is true."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from volbench.engine.fitting.estimate import Estimate
from volbench.inference.hypotheses.resampling import Resampler

#: By name: the file, two series, and the first and last year.
PAIRS = {
    "oil and krone, 2008-09": ("oil_fx_returns", ["WTI", "NOK"], "2008", "2009"),
    "two oils, 2018-21": ("oil_fx_returns", ["WTI", "Brent"], "2018", "2021"),
    "market and value, 1986-89": ("factors5_returns", ["Mkt-RF", "HML"], "1986", "1989"),
    "S&P 500 and AIG, 2006-09": ("financials20_prices", ["SP500", "AIG"], "2006", "2009"),
    "S&P 500 and AIG, from Lehman": ("financials20_prices", ["SP500", "AIG"], "2008-09", "2012"),
    "Korea and Thailand, weekly": ("dy2009_returns", ["rrkor", "rrtha"], "1992", "2007"),
}
#: Those that the slow studies take.
CRASHES = list(PAIRS)[:4]


def real_pair(data: Path, name: str) -> np.ndarray:
    """The (days, 2) returns less their means, at unit variance."""
    file, columns, first, last = PAIRS[name]
    table = pd.read_csv(data / f"{file}.csv", index_col=0, parse_dates=True)[columns]
    values = (np.log(table).diff() if file.endswith("prices") else table).loc[first:last].to_numpy()
    return (values - values.mean(axis=0)) / values.std(axis=0)


def random_signs(rows: np.ndarray, random: np.random.Generator, *, apart: bool = False) -> np.ndarray:
    """Nothing predicts these returns, and a fall tells no more than a rise. If `apart`, they are uncorrelated too."""
    return rows * random.choice([-1.0, 1.0], (len(rows), rows.shape[1] if apart else 1))


def driven(estimate: Estimate, count: int) -> Iterator[np.ndarray]:
    """Samples of which the fitted model is true, driven by its own shocks, crashes included."""
    resampler, random = Resampler(estimate), np.random.default_rng(0)
    return (resampler.sample(random).values for _ in range(count))


def unrelated(data: Path, count: int) -> Iterator[np.ndarray]:
    """1,000 days of an oil or a currency since 2000, beside 1,000 of a stock factor before then, in either order."""
    random = np.random.default_rng(0)
    tables = [
        pd.read_csv(data / "oil_fx_returns.csv", index_col=0).to_numpy(),
        pd.read_csv(data / "factors5_returns.csv", index_col=0).loc[:"1999"].to_numpy(),
    ]
    for _ in range(count):
        series = [table[random.integers(len(table) - 1000) :, random.integers(table.shape[1])] for table in tables]
        yield np.column_stack([series[i][:1000] for i in random.permutation(2)])
