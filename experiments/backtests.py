"""What the studies of the models share: the equity data, and a backtest that keeps its forecasts in memory."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import volbench as vb
from volbench.checks.stand_ins import finish
from volbench.engine.records import Sample
from volbench.engine.risk import FinishedRun
from volbench.engine.settings import Backtest
from volbench.engine.validation import make_run
from volbench.host import installed


def equities(folder: Path) -> dict[str, pd.DataFrame]:
    """Daily returns in percent. Lehman is left out of the financials, since its price falls to zero."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / f"{name}.csv", index_col=0, parse_dates=True)

    return {
        "stocks25": 100 * read("stocks25_returns"),
        "financials20": 100 * read("financials20_prices").drop(columns="LEH").apply(np.log).diff().iloc[1:],
        "sectors20": read("sectors20_returns"),
    }


def backtest(returns: pd.DataFrame, spec: str, **settings: Any) -> FinishedRun:
    return finish(make_run(Sample.from_frame(returns), installed().build(vb.Model, spec), Backtest(**settings), spec))
