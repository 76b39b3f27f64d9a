"""The commands of a working day, each in a process of its own on all cores: a new day, no new day, and reports.

A new day is also timed against the first run, in this process, so that start-up does not count.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import volbench as vb
from experiments.benchmarks.common import financials, header, returns, row, sp500_prices
from experiments.study import hide_notices
from volbench.data import demo_prices

MORNING = ("ewma", "ccc", "dcc", "dcc:shocks=t", "bekk:structure=scalar")
DEMO = ("ewma", "ccc", "dcc", "dcc:shocks=t", "bekk:structure=diagonal", "ch-dcc")
EXTENDED = ("ewma", "dcc", "dcc:shocks=t")
RULES = ("equal", "min-variance", "min-variance:long_only=true", "risk-parity", "min-variance:rebalance_every=21")
ROUNDS = 5


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    processor_seconds: float


def volbench(folder: Path, *arguments: str) -> Cost:
    """An installed package has its byte code, so this one may write it."""
    began, command = time.perf_counter(), [sys.executable, "-m", "volbench", *arguments]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, env=environment, **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"volbench {' '.join(arguments)} failed")
    return Cost(time.perf_counter() - began, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)


def run(folder: Path, data: pd.DataFrame, models: tuple[str, ...], *flags: str) -> Cost:
    data.to_csv(folder / "data.csv")
    flags += ("--accept=jump,spike,frozen",)  # The members of the S&P 500 have bad prices.
    return volbench(folder, "run", "data.csv", *(f"--model={model}" for model in models), *flags)


def mornings(folder: Path, data: pd.DataFrame) -> tuple[float, float]:
    """The median seconds with one new row, and with none."""
    (folder / "volbench.duckdb").unlink(missing_ok=True)
    times = [
        [run(folder, data.iloc[: len(data) - left], MORNING, "--kind=returns").seconds for _ in range(2)]
        for left in range(ROUNDS, -1, -1)
    ]
    new, nothing = np.median(times[1:], axis=0)
    return new, nothing


def first_and_next(folder: Path, data: pd.DataFrame, **options: Any) -> tuple[float, float]:
    """The processor seconds of a campaign's first run, and the most of two that have one more row each."""
    if data.std().max() < 0.1:
        data = 100 * data
    options |= {"kind": "returns", "unit": "percent", "returns": "simple", "accept": ["jump", "spike", "frozen"]}
    vb.backtest(data.iloc[:1030], EXTENDED, jobs=1, **options)  # Loads the libraries and kernels.
    (store := folder / "extended.duckdb").unlink(missing_ok=True)
    seconds = []
    for left in (2, 1, 0):
        began = time.process_time()
        vb.backtest(data.iloc[: len(data) - left], EXTENDED, jobs=1, store=store, name="extended", **options)
        seconds.append(time.process_time() - began)
    return seconds[0], max(seconds[1:])


def ten_portfolios(assets: pd.Index) -> dict[str, Any]:
    pairs = {f"pair {i}": {assets[i]: 1.0, assets[i - 1]: 0.5} for i in range(5)}
    return {f"rule {i}": rule for i, rule in enumerate(RULES)} | pairs


def extension_rows(folder: Path) -> None:
    hide_notices()
    short = {name: returns(f"{name}_returns", 3000, 5)[-3000:] for name in ("stocks25", "sectors20", "oil_fx")}
    factors = returns("factors5_returns", 14979, 5)
    long = {
        "first factors": factors[:8000],
        "last factors": factors[-8000:],
        "oil_fx": returns("oil_fx_returns", 5663, 5),
    }
    periods = [first_and_next(folder, data, horizons=[1, 10]) for data in short.values()]
    days = [first_and_next(folder, data, portfolios=ten_portfolios(data.columns)) for data in long.values()]
    for title, sets, times, target in (("horizons 1 and 10", short, periods, 0.05), ("10 portfolios", long, days, 0.2)):
        each = ", ".join(f"{later:.1f} s after {first:.1f} s" for first, later in times)
        worst = max(later / first for first, later in times)
        row(f"One new day against the first run, {title}", ", ".join(sets), each, f"{worst:.2f}", target)


def reported(folder: Path, data: pd.DataFrame, models: tuple[str, ...], *flags: str) -> tuple[Cost, Cost]:
    (folder / "volbench.duckdb").unlink(missing_ok=True)
    return run(folder, data, models, *flags), volbench(folder, "report")


def main() -> None:
    folder = Path(tempfile.mkdtemp())
    sets = {
        "stocks": returns("stocks25_returns", 3272, 10),
        "sectors": returns("sectors20_returns", 3400, 10),
        "financials": financials(10),
    }
    header("Command", "Data", "Measured", "Worst", "Target")
    times = np.array([mornings(folder, data) for data in sets.values()]).T
    for title, own, target in zip(("One new day", "Nothing new"), times, (2, 1), strict=True):
        each = ", ".join(f"{seconds:.2f}" for seconds in own)
        row(f"{title}, 5 models, 10 assets", ", ".join(sets), f"{each} s", f"{own.max():.2f} s", f"{target} s")
    extension_rows(folder)

    hundred = sp500_prices().dropna(axis=1).iloc[:, :100]
    backtest, report = reported(folder, hundred, ("ewma:decay=0.99", "ccc", "dcc:likelihood=composite"))
    measured = f"{report.seconds:.1f} s after a backtest of {backtest.seconds:.0f} s"
    share = f"{report.seconds / backtest.seconds:.2f} and {report.megabytes:,.0f} MB"
    row("`report`, 3 models, 100 assets", "S&P 500 stocks", measured, share, "0.25 and 1,000 MB")

    pairs = [reported(folder, demo_prices(), DEMO, "--refit-every=60") for _ in range(ROUNDS + 1)][1:]
    both = [backtest.seconds + report.seconds for backtest, report in pairs]
    row("Six models of the demo, then `report`", "demo", f"{np.median(both):.1f} s", f"{max(both):.1f} s", "6 s")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
