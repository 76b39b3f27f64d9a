"""Campaigns at full size: cores, the store's share, scaling, memory, a large store, and kills.

    python experiments/benchmarks/campaigns.py [cores] [days] [assets] [runs] [kills]

Every campaign runs in a process of its own, start-up included. Use an idle machine: the times are wall-clock.
Memory is the peak sum of the resident sets of the process and its workers, sampled every 50 ms.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

import volbench as vb
from volbench.data import demo_prices

Row = tuple[str, str, str]

VOLBENCH = [sys.executable, "-m", "volbench"]
# `volbench run`, but printing the seconds that the campaign spent in the store.
TIMED = """
import sys
from volbench.campaign.schedule.runner import execute
from volbench.campaign.spec.campaign import read_campaign
from volbench.store import Store
summary = execute(read_campaign(sys.argv[1]), Store(sys.argv[2]), jobs=int(sys.argv[3]))
assert not summary.problems, summary.problems
print(summary.store_seconds)
"""
MINUTE = ["ewma", "ccc", "dcc", "dcc:shocks=t", "bekk:structure=diagonal", "bekk:structure=scalar"]


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    store_seconds: float
    store: Path


def campaign(folder: Path, name: str, data: pd.DataFrame, models: list[str], extra: str = "", **backtest: int) -> Path:
    data.to_parquet(folder / f"{name}.parquet")
    lines = ["[data]", f'path = "{name}.parquet"', 'kind = "returns"', "[backtest]"]
    lines += [f"{key} = {value}" for key, value in backtest.items()]
    lines += [f"[[models]]\nname = {json.dumps(model)}" for model in models]
    (folder / f"{name}.toml").write_text("\n".join([*lines, extra]))
    return folder / f"{name}.toml"


def measure(file: Path, jobs: int) -> Measured:
    store = file.with_suffix(f".{jobs}.duckdb")
    store.unlink(missing_ok=True)
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-c", TIMED, file, store, str(jobs)], stdout=subprocess.PIPE)
    family, ticks = [process], 0
    while process.poll() is None:
        with suppress(psutil.Error):
            if (ticks := ticks + 1) % 10 == 0:
                family = [process, *process.children()]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{file.name} failed")
    return Measured(time.perf_counter() - began, peak / 1e6, float(process.stdout.read()), store)


def real_returns() -> pd.DataFrame:
    return vb.read_returns(demo_prices(), kind="prices")


def simulated(days: int, assets: int) -> pd.DataFrame:
    """GARCH(1,1) returns with one common factor."""
    rng = np.random.default_rng(0)
    shocks = 0.6 * rng.standard_normal((days, 1)) + 0.8 * rng.standard_normal((days, assets))
    variance, values = np.ones(assets), np.empty((days, assets))
    for day, shock in enumerate(shocks):
        values[day] = np.sqrt(variance) * shock
        variance = 0.03 + 0.07 * values[day] ** 2 + 0.9 * variance
    dates = pd.date_range("1900-01-01", periods=days, name="date")
    return pd.DataFrame(values, dates, [f"A{i}" for i in range(assets)])


def cores(folder: Path) -> Iterator[Row]:
    measure(campaign(folder, "warm", real_returns(), MINUTE, refit_every=1000), 1)
    file = campaign(folder, "minute", real_returns(), MINUTE, refit_every=2)
    one, two = measure(file, 1), measure(file, 2)
    times = f"{one.seconds:.1f} s / {two.seconds:.1f} s = {one.seconds / two.seconds:.2f}"
    yield "6 models, 12,036 fits, 1 job / 2 jobs", times, ">= 1.6"
    for name, run in (("1 job", one), ("2 jobs", two)):
        yield f"  share spent in the store, {name}", f"{run.store_seconds / run.seconds:.1%}", "<= 20%"


def days(folder: Path) -> Iterator[Row]:
    models = ["ewma", "ccc", "dcc"]
    measure(campaign(folder, "warm", simulated(1100, 3), models), 1)
    short, long = (measure(campaign(folder, f"d{n}", simulated(1000 + n, 3), models), 1) for n in (5000, 50_000))
    times = f"{long.seconds:.1f} s / {short.seconds:.1f} s = {long.seconds / short.seconds:.1f}"
    sizes = f"{long.megabytes:.0f} MB / {short.megabytes:.0f} MB = {long.megabytes / short.megabytes:.2f}"
    yield "50,000 / 5,000 forecast days, time", times, "<= 12"
    yield "50,000 / 5,000 forecast days, memory", sizes, "<= 2"


def assets(folder: Path) -> Iterator[Row]:
    file = campaign(folder, "wide", simulated(3500, 100), ["ewma", "ccc"])
    for jobs in (1, 2):
        run = measure(file, jobs)
        yield (
            f"100 assets, 2,500 days, 2 models, --jobs {jobs}",
            f"{run.megabytes:.0f} MB, {run.seconds:.0f} s",
            "< 2 GB",
        )
    doubles = 2 * 2500 * 5050 * 8
    yield "  the store against the raw doubles", f"{run.store.stat().st_size / doubles:.2f}", ""


def runs(folder: Path) -> Iterator[Row]:
    models = [f"ewma:decay={decay:.4f}" for decay in np.linspace(0.9, 0.9998, 500)]
    run = measure(campaign(folder, "many", real_returns().tail(2000), models, refit_every=100), 2)
    yield "500 runs of 1,000 days in one campaign", f"{run.seconds:.0f} s, {run.megabytes:.0f} MB", ""

    def best(*arguments: str | Path) -> float:
        times = []
        for _ in range(3):
            began = time.perf_counter()
            subprocess.run([*VOLBENCH, *arguments], check=True, stdout=subprocess.DEVNULL)
            times.append(time.perf_counter() - began)
        return min(times)

    start_up, whole = best("compare", "--help"), best("compare", "--store", run.store)
    yield "  compare, less start-up", f"{whole:.2f} s - {start_up:.2f} s = {whole - start_up:.2f} s", "<= 1 s"


def kills(folder: Path) -> Iterator[Row]:
    file = campaign(folder, "kills", real_returns(), MINUTE, refit_every=2)
    whole, store, rng = measure(file, 2), folder / "killed.duckdb", random.Random(0)
    command = [*VOLBENCH, "run", file, "--store", store, "--jobs", "2"]
    landed = 0
    for _ in range(20):
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        with suppress(subprocess.TimeoutExpired):
            process.wait(rng.uniform(1, 5 + whole.seconds / 15))
        landed += process.poll() is None
        process.kill()
        process.wait()
    subprocess.run(command, check=True, capture_output=True)
    views = ("fits", "parameters", "forecasts", "risk", "losses", "scores")
    queries = [f"SELECT COLUMNS(lambda c: c <> 'seconds') FROM {view} ORDER BY ALL" for view in views]
    equal = all(vb.Store(store).sql(query).equals(vb.Store(whole.store).sql(query)) for query in queries)
    verified = subprocess.run([*VOLBENCH, "store", "verify", "--store", store], capture_output=True).returncode == 0
    yield f"Killed {landed} times: same bits, store verifies", f"{equal}, {verified}", "True, True"


def main() -> None:
    parts = {part.__name__: part for part in (cores, days, assets, runs, kills)}
    chosen = [name for name in sys.argv[1:] if name in parts] or list(parts)
    print(f"{'Campaign':<48}{'Measured':<32}Target")
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder:
            for what, measured, target in parts[name](Path(folder)):
                print(f"{what:<48}{measured:<32}{target}", flush=True)


if __name__ == "__main__":
    main()
