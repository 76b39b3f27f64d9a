"""What must hold of every portfolio rule."""

from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd

from volbench.api.capabilities import can
from volbench.api.errors import PluginError
from volbench.api.input_options import takes
from volbench.api.plugin import input_names
from volbench.api.portfolio import PortfolioRule
from volbench.api.trade_context import TradeContext
from volbench.checks import Check
from volbench.checks.stand_ins import Smoothed
from volbench.engine.history import History
from volbench.engine.portfolios.book import Unit
from volbench.engine.portfolios.ledger import account_of
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.schedule import schedule
from volbench.engine.portfolios.trading import Moments, Trader

_DAYS, _YEAR, _UNIT = 60, 252, Unit(100, log=False)


class RuleChecks:
    """The rule follows exponentially smoothed covariances over the history's last rows."""

    def __init__(self, rule: PortfolioRule, history: History) -> None:
        self._rule, self._assets, model = history.described(rule), history.assets, Smoothed()
        self._history = history
        self._covariances = model.filter(model.fit(history.values), history.values[-_DAYS:])
        self._rows = slice(len(history.dates) - _DAYS, len(history.dates))
        mean = history.values.mean(axis=0)
        self._context = TradeContext(date=history.dates[-1], mean=mean, periods_per_year=_YEAR, whole=_UNIT.whole)

    def checks(self) -> list[Check]:
        if can(self._rule, "book"):
            return [("book", self._check_book, True)]
        hedges = can(self._rule, "hedged_asset")
        return [
            ("weights and look-ahead", self._check_weights, True),
            ("determinism", self._check_determinism, True),
            *[("day by day", self._check_day_by_day, False)] * (not input_names(self._rule)),
            *[("hedged asset", self._check_hedged_asset, False)] * hedges,
            *[("loss", self._check_loss, False)] * (self._rule.judged_by is not None),
        ]

    def _check_book(self) -> None:
        book = self._rule.book()
        if not (isinstance(book, pd.DataFrame) or (isinstance(book, dict) and "path" in book)):
            raise PluginError(f"book gave a {type(book).__name__}. Return a frame, or a dict with a path.")

    def _check_weights(self) -> None:
        self._portfolio = Portfolio.of_rule(self._rule.name, self._rule, self._assets, _UNIT)
        self._expected = self._weights(self._portfolio)

    def _weights(self, portfolio: Portfolio) -> np.ndarray:
        if portfolio.fixed is not None:
            return np.tile(portfolio.fixed, (len(self._covariances), 1))
        if portfolio.input_names:
            history, rows = self._history, self._rows
            trader = Trader(replace(portfolio, rebalance_every=1), history, rows, schedule(history.dates, rows, (), 1))
            days = Moments(np.tile(self._context.mean, (_DAYS, 1)), self._covariances[:_DAYS])
            trader.follow(slice(0, _DAYS), np.arange(len(self._assets)), lambda: days, lambda *_: days)
            return trader.weights
        context = self._context if portfolio.takes_context else None
        weights = portfolio.undrifted(self._covariances, context)
        portfolio.refuse_look_ahead(self._covariances, context)
        return weights

    def _check_determinism(self) -> None:
        sent = replace(self._portfolio, rule=cloudpickle.loads(cloudpickle.dumps(self._portfolio.rule)))
        if not np.allclose(self._weights(sent), self._expected, rtol=1e-10, atol=1e-12):
            raise PluginError("a second pass changed the weights. Seed random draws, and keep nothing between calls.")

    def _check_hedged_asset(self) -> None:
        asset = self._rule.for_assets(self._assets).hedged_asset()
        if asset is not None and not self._expected[:, self._assets.index(asset)].all():
            raise PluginError(f"hedged_asset names {asset}, and weights holds none of it. Name the position to hedge.")

    def _check_loss(self) -> None:
        weights = self._expected[:_DAYS]
        own = account_of(self._portfolio, self._history, self._rows, weights, np.ones(weights.shape, dtype=bool))
        if self._portfolio.rule:
            self._portfolio.loss(own.ledger, _YEAR)

    def _check_day_by_day(self) -> None:
        rule, previous = self._rule.for_assets(self._assets), None
        told = {"context": self._context} if takes(rule.weights, "context") else {}
        for covariance, expected in zip(self._covariances, self._expected, strict=True):
            previous = np.asarray(rule.weights(covariance.copy(), previous, **told))
            if not np.allclose(previous, expected, rtol=1e-7, atol=1e-9):
                promise = "daily_weights" if rule.follows_forecasts else "follows_forecasts = False"
                raise PluginError(f"called day by day, weights gives other numbers than {promise} promises.")
