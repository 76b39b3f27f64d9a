"""Warm-started margins against cold fits of the same windows, through the crashes of 2008 and 2020.

Each chain is as long as a backtest's. The gap is the cold fit's log-likelihood less the warm one's.
"""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import volbench as vb
from experiments.backtests import read_dated
from experiments.study import add_selection, command_line
from volbench.numerics.garch import fit as garch

MARGINS = ("garch", "gjr", "egarch", "aparch", "component")
WINDOWS = (250, 1000, 3000)
CLOSE = 0.05
_SPANS = (("2008-06-01", "2009-06-01"), ("2020-01-01", "2021-01-01"))
_CHAIN_DAYS, _CHAIN_LENGTH = 250, 25


def crash_series(folder: Path) -> Iterator[pd.Series]:
    for name in ("stocks25_returns", "oil_fx_returns", "factors5_returns", "financials20_prices"):
        frame = read_dated(folder / f"{name}.csv")
        frame = np.log(frame.where(frame > 0)).diff() if name.endswith("prices") else frame
        yield from (series.dropna() for _, series in frame.items())


def refit_rows(series: pd.Series, window: int, every: int) -> Iterator[range]:
    """The rows at which windows end. One too long for a crash year takes the last days, which have the crash in it."""
    if every > 1:
        yield range(max(window, len(series) - 4000), len(series), every)
        return
    for span in _SPANS:
        begin, end = series.index.searchsorted(pd.DatetimeIndex(span))
        if end > begin:
            yield range(max(begin, window), min(max(end, window + 250), len(series)) if end > window - 300 else 0)


def chain(margin: vb.Margin, series: np.ndarray, window: int, rows: range) -> np.ndarray:
    """For each refit: the gap, and the seconds of the warm fit and of the cold one."""
    found, start = [], None
    for fit_no, row in enumerate(rows):
        residuals = series[row - window : row] - series[row - window : row].mean()
        cold_now = fit_no % max(_CHAIN_LENGTH, _CHAIN_DAYS // rows.step) == 0
        (start, warm, quick), (_, cold, slow) = (
            _timed(margin, residuals, begun) for begun in (None if cold_now else start, None)
        )
        found.append([cold - warm, quick, slow])
    return np.reshape(found, (-1, 3))


def _timed(margin: vb.Margin, residuals: np.ndarray, start: vb.Fit | None) -> tuple[vb.Fit, float, float]:
    garch._remembered.clear()
    began = time.process_time()
    fit = margin.fit(residuals, start)
    seconds, variances = time.process_time() - began, margin.filter(fit, residuals)[:-1]
    return fit, float(-0.5 * (np.log(variances) + residuals**2 / variances).sum()), seconds


def main() -> None:
    parser = command_line(__doc__, data=True)
    add_selection(parser, "margin", MARGINS)
    parser.add_argument("--one-in", type=int, default=1, help="take only every so many series")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    columns = list(crash_series(arguments.data))[:: arguments.one_in]
    print(f"| Margin | Window | Refit every | Windows | Within {CLOSE} or above | Worst gap | Warm, ms | Cold, ms |")
    print("| --- " * 8 + "|")
    for name in arguments.margins:
        margin = vb.part(name, vb.Margin)
        margin.fit(columns[0].to_numpy())
        for window, every in ((window, every) for window in WINDOWS for every in (1, 20)):
            spans = [(series.to_numpy(), rows) for series in columns for rows in refit_rows(series, window, every)]
            gaps, warm, cold = np.vstack([chain(margin, series, window, rows) for series, rows in spans]).T
            print(
                f"| {name} | {window} | {every} | {len(gaps)} | {np.mean(gaps <= CLOSE):.2%} | {gaps.max():.2f} "
                f"| {1000 * warm.mean():.2f} | {1000 * cold.mean():.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
