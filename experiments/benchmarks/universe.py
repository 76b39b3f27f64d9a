"""A whole index with its listings and delistings: time, memory and store, for all its days and for a tenth of them."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks.campaigns import measure
from experiments.benchmarks.common import header, row, simulated

WINDOW = 1000
CAMPAIGN = f"""
[data]
path = "prices.parquet"
kind = "prices"
returns = "simple"
missing = "ragged"
end = {{end}}

[backtest]
window = {WINDOW}
refit_every = 21
keep_forecasts = false

[[models]]
name = "sample"

[[models]]
name = "dcc"
likelihood = "composite"

[portfolios]
long = "min-variance:long_only=true,rebalance_every=21,cost=5"
"""


def prices() -> pd.DataFrame:
    if folder := os.environ.get("VOLBENCH_DATA"):
        return pd.read_csv(Path(folder) / "sp500_prices.csv.gz", index_col=0, parse_dates=True).drop(columns="SPY")
    print("(no --data: simulated prices stand in for sp500_prices)")
    frame, random = np.exp(simulated(3168, 585).cumsum() / 100), np.random.default_rng(0)
    for column, cut in enumerate(random.integers(len(frame), size=145)):
        frame.iloc[slice(cut) if column < 105 else slice(cut, None), column] = np.nan
    return frame


def main() -> None:
    frame = prices()
    days = len(frame) - 1 - WINDOW
    header("Assets", "Days forecast", "Wall clock, s", "Peak memory, MB", "Store, MB")
    with tempfile.TemporaryDirectory() as name:
        frame.to_parquet(Path(name) / "prices.parquet")
        for count in (days // 10, days):
            file = Path(name) / f"days{count}.toml"
            file.write_text(CAMPAIGN.format(end=frame.index[WINDOW + count].date()))
            found = measure(file, jobs=2)
            size = found.store.stat().st_size / 1e6
            row(frame.shape[1], f"{count:,}", f"{found.seconds:.0f}", f"{found.megabytes:,.0f}", f"{size:.0f}")


if __name__ == "__main__":
    main()
