"""How long the reader takes for a million cells, and for ten million, in each kind of file.

Run with `python experiments/benchmarks/reading.py`; `--quick` takes a tenth of each, and words such as `intraday`
choose kinds of file. Each read is checked against the returns of the prices that were written. Times are CPU seconds
without imports, the least of three reads.
"""

import gzip
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.study import hide_notices
from volbench import read_returns


def _prices(rows: int, columns: int) -> pd.DataFrame:
    steps = np.random.default_rng(0).normal(scale=0.5 / np.sqrt(rows), size=(rows, columns))
    index = pd.date_range("1950-01-02", periods=rows, freq="D" if rows <= 20_000 else "min", name="date", unit="us")
    return pd.DataFrame(2000 * np.exp(steps.cumsum(axis=0)), index, [f"S{at:05}" for at in range(columns)]).round(4)


def _long(prices: pd.DataFrame, path: Path) -> None:
    prices.rename_axis(columns="ticker").stack().rename("close").to_csv(path)


def _european(prices: pd.DataFrame, path: Path) -> None:
    text = prices.iloc[::-1].to_csv(sep=";", float_format="{:_.4f}".format, date_format="%d/%m/%Y")
    path.write_text(text.replace(".", ",").replace("_", "."), encoding="utf-16")


def _zoned(prices: pd.DataFrame, path: Path) -> None:
    prices.set_axis(prices.index.strftime("%m/%d/%Y %H:%M:%S-05:00")).to_csv(path)


def _own_dates(prices: pd.DataFrame, path: Path) -> None:
    pd.concat([series.reset_index() for _, series in prices.items()], axis=1).to_csv(path, index=False)


def _gzip(prices: pd.DataFrame, path: Path) -> None:
    path.write_bytes(gzip.compress(prices.to_csv().encode(), compresslevel=1))


def _workbook(prices: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["date", *prices.columns])
    for row in prices.itertuples():
        sheet.append(row)
    book.save(path)


# The shape of the prices for a given number of cells in the file, and how to write them.
_FILES: dict[str, tuple[Callable[[int], tuple[int, int]], Callable[[pd.DataFrame, Path], None]]] = {
    "wide CSV": (lambda cells: (10_000, cells // 10_000), pd.DataFrame.to_csv),
    "very wide CSV": (lambda cells: (1_000, cells // 1_000), pd.DataFrame.to_csv),
    "long CSV": (lambda cells: (3_334, cells // 10_000), _long),
    "intraday CSV": (lambda cells: (cells // 4, 3), pd.DataFrame.to_csv),
    "intraday CSV, month-first with a zone": (lambda cells: (cells // 4, 3), _zoned),
    "UTF-16 CSV, 1.234,5 and day-first": (lambda cells: (10_000, cells // 10_000), _european),
    "gzipped CSV": (lambda cells: (10_000, cells // 10_000), _gzip),
    "Parquet": (lambda cells: (10_000, cells // 10_000), pd.DataFrame.to_parquet),
    "CSV, each series with its own dates": (lambda cells: (cells // 200, 100), _own_dates),
    "Excel": (lambda cells: (10_000, cells // 10_000), _workbook),
    "intraday Excel": (lambda cells: (cells // 10, 9), _workbook),
}


def _seconds(kind: str, cells: int) -> float:
    shape, write = _FILES[kind]
    prices = _prices(*shape(cells))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices"
        write(prices, path)
        seconds = np.inf
        for _ in range(3):
            start = time.process_time()
            returns = read_returns(path)
            seconds = min(seconds, time.process_time() - start)
    np.testing.assert_allclose(returns, 100 * np.diff(np.log(prices), axis=0), atol=1e-9)
    return seconds


def main() -> None:
    hide_notices()
    sizes = [100_000, 1_000_000] if "--quick" in sys.argv else [1_000_000, 10_000_000]
    words = [word for word in sys.argv[1:] if word != "--quick"]
    print(f"{'file':40}" + "".join(f"{f'{cells:,} cells':>18}" for cells in sizes) + f"{'ratio':>8}")
    for kind in _FILES:
        if not words or any(word in kind for word in words):
            small, large = (_seconds(kind, cells) for cells in sizes)
            print(f"{kind:40}{small:16.2f} s{large:16.2f} s{large / small:8.1f}", flush=True)


if __name__ == "__main__":
    main()
