"""Models of a second input: `har-drd` against `dcc`, and a fit to ten million intraday rows. All data are simulated."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

import volbench as vb
from experiments.benchmarks.commands import volbench
from experiments.benchmarks.common import DOUBTS, header, row, simulated
from experiments.study import hide_notices
from volbench.checks.inputs import stand_in_inputs
from volbench.engine.history import History
from volbench.numerics.garch import fit as garch

ROWS, DAYS = 10_000_000, 1000
#: Each file, with its assets.
FILES = {"long.csv": 10, "wide.csv": 5, "long.parquet": 10}


def write_prices(file: Path, n: int) -> None:
    """Day by day, so that this process stays small. The closes go beside the file."""
    long, assets = file.stem == "long", [f"S{i}" for i in range(n)]
    steps, random = ROWS // DAYS // (n if long else 1), np.random.default_rng(0)
    days, closes, writer = pd.bdate_range("2015-01-05", periods=DAYS), [np.full(n, 100.0)], None
    for day in days.to_numpy("M8[s]"):
        times = day + np.timedelta64(9, "h") + np.arange(steps) * np.timedelta64(25_000 // steps, "s")
        prices = (closes[-1] * np.exp(random.normal(0, 0.01 / np.sqrt(steps), (steps, n)).cumsum(axis=0))).round(4)
        closes.append(prices[-1])
        columns = {"time": times.repeat(n), "asset": assets * steps, "price": prices.ravel()}
        table = pa.table(columns if long else {"time": times, **dict(zip(assets, prices.T, strict=True))})
        writer = writer or (csv.CSVWriter if file.suffix == ".csv" else parquet.ParquetWriter)(file, table.schema)
        writer.write_table(table)
    assert writer is not None
    writer.close()
    pd.DataFrame(closes[1:], days.rename("date"), assets).to_csv(file.with_name("closes.csv"))


def backtest_seconds(returns: pd.DataFrame, realized: np.ndarray, model: str, refit_every: int) -> float:
    garch._remembered.clear()  # Or volbench would reuse the last backtest's margins.
    inputs, began = {"rc": {"path": realized, "kind": "covariance"}}, time.process_time()
    vb.backtest(returns, [model], inputs=inputs, refit_every=refit_every, kind="returns", accept=DOUBTS, jobs=1)
    return time.process_time() - began


def main() -> None:
    hide_notices()
    header("File", "MB on disk", "Processor seconds", "MB of memory")
    for name, n in FILES.items():
        with tempfile.TemporaryDirectory() as folder:
            write_prices(file := Path(folder, name), n)
            flags = ["--kind=prices", f"--input=rc={name},kind=intraday", "--model=har-drd", "--no-tests"]
            cost = volbench(file.parent, "fit", "closes.csv", *flags)
            row(name, round(file.stat().st_size / 1e6), round(cost.processor_seconds), round(cost.megabytes))
    returns = simulated(2250, 10)
    realized = next(stand_in_inputs(History.from_frame(returns)))[1].values
    print()
    header("Refit every", "dcc, s", "har-drd, s")
    for every in (63, 21, 5):
        seconds = [min(backtest_seconds(returns, realized, m, every) for _ in range(2)) for m in ("dcc", "har-drd")]
        row(every, *(f"{own:.2f}" for own in seconds))


if __name__ == "__main__":
    main()
