"""The cost of cm-iewma and of the default race on 25 stocks over 3,270 days, in processor time on one core."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from experiments.backtests import backtest
from experiments.benchmarks.common import header, returns, row


def main() -> None:
    stocks = returns("stocks25_returns", 3270, 25)
    backtest(stocks[:600], "combine", window=500, refit_every=100)  # Compiles the kernels.
    header("", "Seconds", "Memory", "Target")
    for title, refit_every in (("one pass", len(stocks)), ("expanding from 500 days, a refit every 63", 63)):
        began = time.process_time()
        backtest(stocks, "cm-iewma", scheme="expanding", window=500, refit_every=refit_every)
        row(f"cm-iewma, {title}", f"{time.process_time() - began:.2f}", "", "3 s")
    with tempfile.TemporaryDirectory() as folder:
        stocks.to_csv(Path(folder) / "stocks.csv")
        command = [sys.executable, "-m", "volbench", "run", "stocks.csv", "--jobs", "1", "--store", "race.duckdb"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    gigabytes = used.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    row("volbench run, the default race", f"{used.ru_utime + used.ru_stime:.1f}", f"{gigabytes:.2f} GB", "60 s, 2 GB")


if __name__ == "__main__":
    main()
