"""What a daily refit costs against a cold fit, and how far its maximum falls short of that fit's."""

import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import volbench as vb
from experiments.backtests import equities, read_dated
from experiments.benchmarks.common import header, one_core, row, simulated
from experiments.study import hide_notices
from volbench.numerics.garch import fit as garch
from volbench_models.bekk.model import Bekk
from volbench_models.cholesky.model import ChBekk, ChDcc
from volbench_models.dcc.model import Dcc
from volbench_models.qfdcc.model import Qfdcc
from volbench_models.structural_bekk.model import StructuralBekk

YEAR = 250


class ColdBekk(Bekk):
    name, chain_length, chain_days = "cold-bekk", 1, 0


class ColdStructuralBekk(StructuralBekk):
    name, chain_length, chain_days = "cold-structural-bekk", 1, 0

    def component_models(self) -> list[vb.Model]:
        return [ColdBekk()]


class ColdDcc(Dcc):
    name, chain_length, chain_days = "cold-dcc", 1, 0


class ColdQfdcc(Qfdcc):
    name, chain_length, chain_days = "cold-qfdcc", 1, 0


class ColdChBekk(ChBekk):
    name, chain_length, chain_days = "cold-ch-bekk", 1, 0


class ColdChDcc(ChDcc):
    name, chain_length, chain_days = "cold-ch-dcc", 1, 0


COLD = {
    "bekk": ColdBekk,
    "structural-bekk": ColdStructuralBekk,
    "dcc": ColdDcc,
    "qfdcc": ColdQfdcc,
    "ch-bekk": ColdChBekk,
    "ch-dcc": ColdChDcc,
}
BEKKS = ("bekk", "structural-bekk")


class Outcome(NamedTuple):
    """A backtest's processor seconds for each refit, and the log-likelihoods by the first day forecast."""

    seconds: float
    logliks: pd.Series


def samples() -> dict[str, tuple[pd.DataFrame, int]]:
    """Three assets of each data set, with the row on which the year of its crash begins."""
    if not (folder := os.environ.get("VOLBENCH_DATA")):
        print("(no --data: simulated returns stand in)")
        return {"simulated": (simulated(1000 + 2 * YEAR, 3), 1000)}
    stocks, oil = equities(Path(folder)), read_dated(Path(folder) / "oil_fx_returns.csv")
    chosen = {
        "stocks25": (stocks["stocks25"].iloc[:, :3], "2020"),
        "oil_fx": (oil[["WTI", "Brent", "AUD"]], "2020"),
        "financials20": (stocks["financials20"].iloc[:, 1:4], "2008-05"),
    }
    return {name: (frame, int(frame.index.searchsorted(start))) for name, (frame, start) in chosen.items()}


def backtests(frame: pd.DataFrame, first: int, models: Sequence[Any], window: int, every: int) -> list[Outcome]:
    """A year from row `first`. The models share a store, so each one's time includes that of those before it.

    The median time of a backtest of one day is taken off, since opening a store is no part of a refit.
    """
    options = {"window": window, "kind": "returns", "levels": [0.01], "evaluators": ["kupiec-pof"], "jobs": 1}
    outcomes, total = [], 0.0
    with tempfile.TemporaryDirectory() as folder:

        def timed(model: Any, days: int, name: str) -> tuple[float, pd.Series]:
            rows, store = frame.iloc[first - window : first + days], Path(folder) / "refits.duckdb"
            garch._remembered.clear()  # Or this backtest would reuse the last one's margins.
            began = time.process_time()
            result = vb.backtest(rows, [model], refit_every=every, store=store, name=name, **options)
            seconds = time.process_time() - began
            fits = result.sql(
                f"SELECT fit_no, fits.loglik FROM fits JOIN campaign_runs USING (run_id) WHERE campaign = '{name}'"
            )
            return seconds, pd.Series(fits["loglik"].to_numpy(), first + every * fits["fit_no"].to_numpy()).sort_index()

        timed("ewma", 1, "create")
        fixed = float(np.median([timed(f"ewma:decay=0.9{k}", 1, f"fixed{k}")[0] for k in range(3)]))
        for k, model in enumerate(models):
            seconds, logliks = timed(model, YEAR, f"model{k}")
            total += seconds - fixed
            outcomes.append(Outcome(total / len(logliks), logliks))
    return outcomes


class Tables:
    def __init__(self) -> None:
        self.costs: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
        self.shortfalls: dict[tuple[str, int, int], list[pd.Series]] = defaultdict(list)

    def bekk(self, frame: pd.DataFrame, crash: int) -> None:
        """Ten years, or as many as there are, each of which is a chain of its own."""
        years = sorted(range(1000 + (crash - 1000) % YEAR, len(frame) - YEAR + 1, YEAR), key=lambda at: abs(at - crash))
        times, shortfalls = [], []
        for first in years[:10]:
            warm = backtests(frame, first, BEKKS, 1000, 1)
            cold = backtests(frame, first, [COLD[name] for name in BEKKS], 1000, 20 if first == crash else 100)
            times.append([[outcome.seconds for outcome in side] for side in (warm, cold)])
            shortfalls.append(shortfall(warm[0], cold[0]))
            if first == crash:
                (monthly,) = backtests(frame, first, ["bekk"], 1000, 20)
                self.shortfalls["bekk", 1000, 20].append(shortfall(monthly, cold[0]))
        self.shortfalls["bekk", 1000, 1].append(pd.concat(shortfalls))
        for k, name in enumerate(BEKKS):
            self.costs[name, "the year of a crash"].append(np.array(times)[0, :, k])
            self.costs[name, "up to ten years"].append(np.mean(times, axis=0)[:, k])

    def other(self, name: str, frame: pd.DataFrame, crash: int) -> None:
        for window in (1000, 250):
            cold, daily, monthly = (
                backtests(frame, crash, [model], window, every)[0]
                for model, every in ((COLD[name], 1), (name, 1), (name, 20))
            )
            self.shortfalls[name, window, 1].append(shortfall(daily, cold))
            self.shortfalls[name, window, 20].append(shortfall(monthly, cold))
            if window == 1000:
                self.costs[name, "the year of a crash"].append(np.array([daily.seconds, cold.seconds]))

    def show(self) -> None:
        header("Daily refits of", "Over", "Share of a cold fit, worst", "Median", "Refit, ms", "Cold fit, ms")
        for (name, period), times in self.costs.items():
            shares, medians = [warm / cold for warm, cold in times], 1e3 * np.median(times, axis=0)
            row(f"`{name}`", period, f"{max(shares):.3f}", f"{np.median(shares):.3f}", *(f"{t:.1f}" for t in medians))
        print()
        header("Model", "Window", "Refit every", "Windows", "Within 0.05 or above", "Mean shortfall", "Worst data set")
        for (name, window, every), parts in self.shortfalls.items():
            whole, worst = pd.concat(parts), max(part.mean() for part in parts)
            cells = f"{(whole < 0.05).mean():.1%}", f"{whole.mean():.3f}", f"{worst:.3f}"
            row(f"`{name}`", window, every, len(whole), *cells)


def shortfall(warm: Outcome, cold: Outcome) -> pd.Series:
    """How much higher the cold fits are, on the windows of both but the first, which is cold in both."""
    return (cold.logliks - warm.logliks).dropna().iloc[1:]


def main() -> None:
    one_core()
    hide_notices()
    tables, data = Tables(), samples()
    vb.backtest(simulated(304, 3), list(COLD), window=300, refit_every=2, kind="returns", jobs=1)  # Compile.
    for frame, crash in data.values():
        tables.bekk(frame, crash)
        for name in [name for name in COLD if name not in BEKKS]:
            tables.other(name, frame, crash)
    tables.show()


if __name__ == "__main__":
    main()
