"""A whole index with its listings and delistings: time, memory and store, for all its days and for a tenth of them."""

import tempfile
from pathlib import Path

from experiments.benchmarks.campaigns import measure
from experiments.benchmarks.common import header, row, sp500_prices

WINDOW = 1000
CAMPAIGN = f"""
[data]
path = "prices.parquet"
kind = "prices"
returns = "simple"
missing = "ragged"
accept = ["jump", "spike"]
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


def main() -> None:
    frame = sp500_prices()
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
