"""Time and memory at ten times the days, assets, portfolios and models, against the growth that the job needs.

Each backtest has all evaluators, a store on disk and a process of its own, in which a short one has loaded the
libraries and kernels. Memory is that process's peak. Fixed costs flatter the growth from the smallest count, so the
table also gives the growth over the last doubling.
"""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import volbench as vb
from experiments.benchmarks.common import DOUBTS, factors, header, last_stocks, one_core, row
from experiments.study import add_selection, command_line, hide_notices

WINDOW = 750
MODELS = ("ewma:decay=0.99", "dcc:likelihood=composite,shocks=t")
RULES = ("equal", "min-variance", "min-variance:long_only=true", "risk-parity")


def with_days(count: int) -> dict[str, Any]:
    return {"data": factors()[-WINDOW - count :], "models": MODELS, "portfolios": RULES}


def with_assets(count: int) -> dict[str, Any]:
    return {"data": last_stocks(count)[-WINDOW - 250 :], "models": MODELS, "portfolios": RULES}


def with_portfolios(count: int) -> dict[str, Any]:
    rules = {f"P{i}": f"min-variance:cap={cap:.4f}" for i, cap in enumerate(np.linspace(0.2, 0.5, count))}
    return {"data": last_stocks(10)[-WINDOW - 1000 :], "models": MODELS, "portfolios": rules}


def with_models(count: int) -> dict[str, Any]:
    models = [f"ewma:decay={decay:.4f}" for decay in np.linspace(0.95, 0.995, count)]
    return {"data": last_stocks(10)[-WINDOW - 1000 :], "models": models, "portfolios": RULES[:2]}


class Axis(NamedTuple):
    """The job's time and memory need to grow with these powers of the count."""

    arguments: Callable[[int], dict[str, Any]]
    count: int
    time_power: int
    memory_power: int


AXES = {
    "days": Axis(with_days, 1400, 1, 1),
    "assets": Axis(with_assets, 30, 3, 2),  # Each day's matrix is factorised and stored.
    "portfolios": Axis(with_portfolios, 10, 1, 1),
    "models": Axis(with_models, 10, 2, 1),  # Models are compared in pairs.
}


def measure(arguments: dict[str, Any]) -> tuple[float, float]:
    """The processor seconds of a backtest, and this process's peak megabytes."""
    hide_notices()
    options = {"kind": "returns", "unit": "percent", "returns": "simple", "accept": DOUBTS, "window": WINDOW, "jobs": 1}
    with tempfile.TemporaryDirectory() as folder:
        short = factors()[: WINDOW + 100]
        vb.backtest(short, MODELS, portfolios=RULES, store=Path(folder) / "warm-up.duckdb", **options)
        began = time.process_time()
        vb.backtest(**arguments, store=Path(folder) / "timed.duckdb", strict=True, **options)
        return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = command_line(__doc__)
    add_selection(parser, "dimension", AXES)
    names = parser.parse_args().dimensions
    one_core()
    header("Count of", "Counts", "Measure", "Values", "Growth, 10 times", "Needed", "Growth, last doubling", "Needed")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in names:
            axis = AXES[name]
            counts = [factor * axis.count for factor in (1, 5, 10)]
            seconds, megabytes = zip(*pool.map(measure, map(axis.arguments, counts)), strict=True)
            for unit, values, power in ("s", seconds, axis.time_power), ("MB", megabytes, axis.memory_power):
                first, half, last = values
                growth = f"{last / first:.1f}", 10**power, f"{last / half:.1f}", 2**power
                row(name, " / ".join(map(str, counts)), unit, " / ".join(f"{value:.1f}" for value in values), *growth)


if __name__ == "__main__":
    main()
