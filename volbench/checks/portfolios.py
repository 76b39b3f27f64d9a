"""What must hold of every portfolio rule."""

from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd

from volbench.api.capabilities import can
from volbench.api.errors import PluginError
from volbench.api.plugin import input_names
from volbench.api.portfolio import PortfolioRule
from volbench.checks import Check
from volbench.checks.stand_ins import Smoothed
from volbench.engine.history import History
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.trading import Trader

_DAYS = 60


class RuleChecks:
    """The rule follows exponentially smoothed covariances over the history's last rows."""

    def __init__(self, rule: PortfolioRule, history: History) -> None:
        self._rule, self._assets, model = history.described(rule), history.assets, Smoothed()
        self._history = history
        self._covariances = model.filter(model.fit(history.values), history.values[-_DAYS:])

    def checks(self) -> list[Check]:
        if can(self._rule, "book"):
            return [("book", self._check_book, True)]
        hedges = can(self._rule, "hedged_asset")
        return [
            ("weights and look-ahead", self._check_weights, True),
            ("determinism", self._check_determinism, True),
            *[("day by day", self._check_day_by_day, False)] * (not input_names(self._rule)),
            *[("hedged asset", self._check_hedged_asset, False)] * hedges,
        ]

    def _check_book(self) -> None:
        book = self._rule.book()
        if not (isinstance(book, pd.DataFrame) or (isinstance(book, dict) and "path" in book)):
            raise PluginError(f"book gave a {type(book).__name__}. Return a frame, or a dict with a path.")

    def _check_weights(self) -> None:
        self._portfolio = Portfolio.of_rule(self._rule.name, self._rule, self._assets)
        self._expected = self._weights(self._portfolio)

    def _weights(self, portfolio: Portfolio) -> np.ndarray:
        if portfolio.fixed is not None:
            return np.tile(portfolio.fixed, (len(self._covariances), 1))
        if portfolio.input_names:
            rows = slice(len(self._history.dates) - _DAYS, len(self._history.dates))
            trader = Trader(replace(portfolio, rebalance_every=1), self._history, rows, np.ones(_DAYS, dtype=bool))
            days = self._covariances[:_DAYS]
            trader.follow(slice(0, _DAYS), np.arange(len(self._assets)), lambda: days, days.__getitem__)
            return trader.weights
        weights = portfolio.undrifted(self._covariances)
        portfolio.refuse_look_ahead(self._covariances)
        return weights

    def _check_determinism(self) -> None:
        sent = replace(self._portfolio, rule=cloudpickle.loads(cloudpickle.dumps(self._portfolio.rule)))
        if not np.allclose(self._weights(sent), self._expected, rtol=1e-10, atol=1e-12):
            raise PluginError("a second pass changed the weights. Seed random draws, and keep nothing between calls.")

    def _check_hedged_asset(self) -> None:
        asset = self._rule.for_assets(self._assets).hedged_asset()
        if asset is not None and not self._expected[:, self._assets.index(asset)].all():
            raise PluginError(f"hedged_asset names {asset}, and weights holds none of it. Name the position to hedge.")

    def _check_day_by_day(self) -> None:
        rule, previous = self._rule.for_assets(self._assets), None
        for covariance, expected in zip(self._covariances, self._expected, strict=True):
            previous = np.asarray(rule.weights(covariance.copy(), previous))
            if not np.allclose(previous, expected, rtol=1e-7, atol=1e-9):
                promise = "daily_weights" if rule.follows_forecasts else "follows_forecasts = False"
                raise PluginError(f"called day by day, weights gives other numbers than {promise} promises.")
