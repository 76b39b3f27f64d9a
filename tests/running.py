"""Shortcuts for running the engine on arrays."""

from functools import cache

import numpy as np
import pandas as pd

import volbench as vb
from tests.realized_data import alongside
from volbench.api.inputs import InputTable
from volbench.api.plugin import input_names
from volbench.checks.stand_ins import finish
from volbench.engine.fitting.validation import make_run
from volbench.engine.history import History
from volbench.engine.portfolios.book import Unit
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.settings import Backtest
from volbench.host import Registry, parse_spec

registry = cache(Registry)


def build(spec, assets="ABC", **options):
    name, given = parse_spec(spec)
    return registry().build(vb.Model, name, given | options).for_assets(list(assets))


def frame(values):
    dates = pd.bdate_range("2001-01-01", periods=len(values))
    return pd.DataFrame(values, index=dates, columns=[chr(ord("A") + i) for i in range(values.shape[1])])


def job(data, model, inputs=None, **backtest):
    data = frame(data) if isinstance(data, np.ndarray) else data
    model = build(model) if isinstance(model, str) else model
    history = History.from_frame(data).with_inputs(inputs or {})
    if "rc" in input_names(model):
        history = history.with_inputs({"rc": InputTable("covariance", alongside(history.values), history.assets)})
    return make_run(history, model, Backtest(**backtest), model.name)


def run(data, model, **backtest):
    return finish(job(data, model, **backtest))


def by_rule(rule, assets):
    built = registry().build(vb.PortfolioRule, rule)
    return Portfolio.of_rule(rule, built, assets, Unit(100, log=False) if built.needs_unit else None)


def read(reference_dir, name):
    return pd.read_csv(reference_dir / "data" / f"{name}.csv", index_col=0, parse_dates=True)


def with_blip(model, row):
    """The model class, but for a forecast that collapses on that row of its first window's pass."""

    class Blip(model):
        name = "blip"

        def filter(self, fit, residuals):
            covariances = super().filter(fit, residuals)
            covariances[row : row + 1] *= 1e-6
            return covariances

    return Blip
