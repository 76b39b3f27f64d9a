"""What the studies of the models share: the equity data, and a backtest that keeps its forecasts in memory."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import volbench as vb
from volbench.engine.records import Forecasts, Sample
from volbench.engine.refit import run_windows
from volbench.engine.risk import Run
from volbench.engine.settings import Backtest
from volbench.engine.validation import make_job
from volbench.host import Registry

_registry = cache(Registry)


def equities(folder: Path) -> dict[str, pd.DataFrame]:
    """Daily returns in percent. Lehman is left out of the financials, since its price falls to zero."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / f"{name}.csv", index_col=0, parse_dates=True)

    return {
        "stocks25": 100 * read("stocks25_returns"),
        "financials20": 100 * read("financials20_prices").drop(columns="LEH").apply(np.log).diff().iloc[1:],
        "sectors20": read("sectors20_returns"),
    }


def backtest(returns: pd.DataFrame, spec: str, **settings: Any) -> Run:
    job = make_job(Sample.from_frame(returns), _registry().build(vb.Model, spec), Backtest(**settings), spec)
    steps = list(run_windows(job, job.windows()))
    parts = (np.concatenate([getattr(step.forecasts, part) for step in steps]) for part in ("means", "covariances"))
    return Run(job, [step.refit for step in steps], Forecasts(*parts))
