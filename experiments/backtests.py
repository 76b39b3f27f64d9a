"""What the studies of the models share: the equity data, and a backtest that keeps its forecasts in memory."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import volbench as vb
from volbench.checks.stand_ins import finish
from volbench.engine.fitting.validation import make_run
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.history import History
from volbench.engine.settings import Backtest
from volbench.host import installed


def read_dated(file: Path) -> pd.DataFrame:
    """A data file as it is, gaps and all."""
    return pd.read_csv(file, index_col=0, parse_dates=True)


def equities(folder: Path) -> dict[str, pd.DataFrame]:
    """Daily returns in percent. Lehman is left out of the financials, since its price falls to zero."""
    financials = read_dated(folder / "financials20_prices.csv").drop(columns="LEH")
    return {
        "stocks25": 100 * read_dated(folder / "stocks25_returns.csv"),
        "financials20": 100 * financials.apply(np.log).diff().iloc[1:],
        "sectors20": read_dated(folder / "sectors20_returns.csv"),
    }


def backtest(returns: pd.DataFrame, spec: str, **settings: Any) -> FinishedRun:
    return finish(make_run(History.from_frame(returns), installed().build(vb.Model, spec), Backtest(**settings), spec))
