"""A small market with realised covariances, and campaigns on it."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import volbench as vb
from tests import realized_data
from volbench.checks.stand_ins import finish
from volbench.data import Dataset
from volbench.engine.fitting.validation import make_run
from volbench.engine.settings import Backtest
from volbench.host import Registry
from volbench.inference.inputs import FitInputs

READERS = Path(__file__).with_name("readers.py")
_PRICES = realized_data.intraday_prices(days=141)
RETURNS, REALIZED = realized_data.daily_returns(_PRICES), realized_data.realized(_PRICES)
DAYS = pd.bdate_range(RETURNS.index[0], periods=len(RETURNS) + 5, name="date")
SERIES = pd.DataFrame({"x": np.random.default_rng(1).uniform(1, 2, len(DAYS))}, DAYS)


def covariances(matrices=REALIZED):
    return {"path": realized_data.long_covariances(matrices, RETURNS.index[: len(matrices)]), "kind": "covariance"}


def backtest(models=("smoothed-realized",), rows=None, data=None, **options):
    """Refits after the rows 60, 80, 100 and 120."""
    inputs = {"rc": covariances(REALIZED[:rows]), "x": SERIES}
    defaults = {"window": 60, "evaluators": ["qlike"], "levels": [0.05], "plugins": [READERS], "jobs": 1, "name": "c"}
    options = defaults | {"inputs": inputs, "kind": "returns", "unit": "percent", "returns": "log"} | options
    return vb.backtest(RETURNS[:rows] if data is None else data, list(models), **options)


@cache
def _registry():
    return Registry([READERS])


def forecasts(model, inputs=None, **settings):
    """The (days, n, n) forecasts of `backtest`, without the cost of a store."""
    given = {"rc": covariances(), "x": SERIES} if inputs is None else inputs
    history = FitInputs.read(given, Dataset("data", RETURNS), (), _registry()).history
    run = make_run(history, _registry().build(vb.Model, model), Backtest(window=60, **settings), "model")
    return finish(run).forecasts.covariances


def matrices(result, model):
    """A run's (days, n, n) forecasts, with NaN for an asset that is out."""
    rows = result.forecasts.query("model == @model")
    days, i, j = (
        rows["date"].factorize(sort=True)[0],
        *(RETURNS.columns.get_indexer(rows[k]) for k in ("asset_i", "asset_j")),
    )
    found = np.full((days.max() + 1, 3, 3), np.nan)
    found[days, i, j] = found[days, j, i] = rows["covariance"]
    return found
