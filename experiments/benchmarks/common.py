"""The data, the clock and the table that the benchmarks of fitting share."""

import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.backtests import read_dated
from experiments.study import hide_notices
from volbench.numerics.garch import fit as garch

#: The members of the S&P 500 have bad prices, and the factors have crashes.
DOUBTS = ("jump", "spike", "frozen")


def returns(name: str, days: int, n: int) -> pd.DataFrame:
    """The first n columns of a file in the data folder, demeaned; without a folder, simulated returns of that size."""
    if folder := os.environ.get("VOLBENCH_DATA"):
        frame = read_dated(Path(folder) / f"{name}.csv").iloc[:, :n]
        return frame - frame.mean()
    print(f"(no --data: simulated returns stand in for {name})")
    return simulated(days, n)


def financials(n: int) -> pd.DataFrame:
    if not (folder := os.environ.get("VOLBENCH_DATA")):
        return returns("financials20_prices", 3400, n)
    prices = read_dated(Path(folder) / "financials20_prices.csv")
    return 100 * np.log(prices.drop(columns="LEH").iloc[:, :n]).diff().dropna()


def sp500_prices() -> pd.DataFrame:
    if folder := os.environ.get("VOLBENCH_DATA"):
        return read_dated(Path(folder) / "sp500_prices.csv.gz").drop(columns="SPY")
    print("(no --data: simulated prices stand in for sp500_prices)")
    frame, random = np.exp(simulated(3168, 585).cumsum() / 100), np.random.default_rng(0)
    for column, cut in enumerate(random.integers(len(frame), size=145)):
        frame.iloc[slice(cut) if column < 105 else slice(cut, None), column] = np.nan
    return frame


def factors() -> pd.DataFrame:
    """Percent returns of five factors since 1963."""
    frame = returns("factors5_returns", 14979, 5)
    return 100 * frame if os.environ.get("VOLBENCH_DATA") else frame


def last_stocks(n: int) -> pd.DataFrame:
    """Percent returns of the last n members of the S&P 500 that have every price."""
    return 100 * sp500_prices().dropna(axis=1).iloc[:, -n:].pct_change().dropna()


def simulated(days: int, n: int) -> pd.DataFrame:
    """GARCH series that load on one GARCH factor, so that their correlations move."""
    random = np.random.default_rng(0)
    shocks, variance = random.standard_t(8, (days, n + 1)) * np.sqrt(0.75), np.ones(n + 1)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.02 + 0.06 * row**2 + 0.92 * variance
    values = shocks[:, :1] * random.uniform(0.5, 1.2, n) + shocks[:, 1:]
    return pd.DataFrame(values, pd.bdate_range("2000-01-03", periods=days), [f"S{i}" for i in range(n)])


def race(calls: Sequence[Callable[[], Any]], rounds: int) -> tuple[list[float], list[Any]]:
    """Median wall-clock seconds of each call, taken in turn, and its last answer. Warm the calls up first."""
    hide_notices()
    seconds, answers = np.empty((rounds, len(calls))), [None] * len(calls)
    for lap in seconds:
        for k, call in enumerate(calls):
            garch._remembered.clear()  # Or volbench would reuse the last round's margins.
            began = time.perf_counter()
            answers[k] = call()
            lap[k] = time.perf_counter() - began
    return np.median(seconds, axis=0).tolist(), answers


def one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def header(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
