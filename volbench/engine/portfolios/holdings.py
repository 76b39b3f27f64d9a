"""A portfolio through a run's predictives: its weights, its volatility, and the shock law that applies to it."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import PluginError
from volbench.api.law import PortfolioLaw, ShockLaw
from volbench.api.notes import collect_notes
from volbench.engine.fitting import contract
from volbench.engine.fitting.validation import require_inputs
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import LawBlock, Predictive
from volbench.engine.plugin_calls import read_only
from volbench.engine.portfolios.portfolio import Portfolio
from volbench.engine.portfolios.schedule import schedule
from volbench.engine.portfolios.trading import Moments, Trader, stated_weights
from volbench.engine.universe import submatrices
from volbench.numerics.laws.arguments import volatility

#: Between the `methods` in a ledger.
METHOD_SEPARATOR = ", "


class Holdings:
    """`weights` and `sigma` have a row for each day of the run, and are known as far as `follow` has come.

    held: whether anything is held on each day. methods: the ways in which covariances over several days were found.
    first: the row from which it has to be followed.
    """

    def __init__(self, finished: FinishedRun, portfolio: Portfolio) -> None:
        self.finished, self.portfolio = finished, portfolio
        history, rows = finished.run.history, finished.rows
        self.held = portfolio.held(history.dates)[rows]
        self.sigma, self.methods, self._trader = np.full(len(self.held), np.nan), set[str](), None
        if portfolio.stated:
            self.weights = stated_weights(portfolio, history, rows, finished.eligible)
        else:
            trades = schedule(history.dates, rows, finished.race, portfolio.rebalance_every)
            self._trader = Trader(portfolio, history, rows, trades)
            self.weights = self._trader.weights
        self.first = rows.start
        if known := finished.trades.get(portfolio.name):
            days = len(known.weights)
            self.weights[:days], self.sigma[:days], self.first = known.weights, known.sigma, rows.start + days
            self.methods.update(known.method.split(METHOD_SEPARATOR) if known.method else ())

    def follow(self, predictive: Predictive) -> None:
        """Take in the run's next predictive."""
        finished, predictive = self.finished, predictive.since(self.first)
        if not predictive.rows:
            return

        def daily(rows: range, places: np.ndarray) -> Moments:
            return Moments(predictive.means(rows)[:, places], submatrices(predictive.covariances(rows), places))

        def summed(places: np.ndarray, day: int, days: int) -> Moments:
            mean, covariance, method = predictive.summed(finished.rows.start + day, days)
            self.methods.add(method)
            return Moments(mean[places], submatrices(covariance, places))

        if self._trader:
            try:
                for rows, places in predictive.parts():
                    columns, history = predictive.columns[places], finished.run.history
                    known = max(rows.start, predictive.windows[0].train.stop)
                    require_inputs(history, self.portfolio.input_names, history.names(columns), known)
                    self._trader.follow(
                        finished.days(rows), columns, partial(daily, rows, places), partial(summed, places)
                    )
            except PluginError as error:
                label = finished.run.label
                raise PluginError(f"{label}: {str(error).removeprefix(f'{label}: ')}") from None
        rows = predictive.rows
        self.sigma[finished.days(rows)] = volatility(predictive.covariances(rows), self.weights_in(predictive, rows))

    def weights_in(self, predictive: Predictive, rows: range) -> np.ndarray:
        """Of the predictive's assets. Where a book holds nothing they are ones, so that the day has some law."""
        days = self.finished.days(rows)
        return np.where(self.held[days, None], self.weights[days].take(predictive.columns, axis=1), 1.0)

    def law(self, predictive: Predictive, block: LawBlock) -> PortfolioLaw:
        """That of the portfolio's return less its mean, on the block's days."""
        covariances, weights = predictive.covariances(block.rows), self.weights_in(predictive, block.rows)
        return self.shock_law(block).portfolio(covariances, weights)

    def shock_law(self, block: LawBlock) -> ShockLaw:
        """The block's law, after it has learnt from the portfolio's standardised returns in the window, if it does."""
        if not (self.portfolio.follows_forecasts and can(block.law, "learning_from")):
            return block.law
        finished = self.finished
        learnt = finished.days(block.train[finished.run.backtest.lags :])
        days = slice(max(learnt.start, 0), learnt.stop)
        record = (self.weights[days] * finished.residuals[days]).sum(axis=1) / self.sigma[days]
        if learnt.start < 0:
            record = np.concatenate([self._first_record[learnt.start :], record])
        return block.law.learning_from(record)

    @cached_property
    def _first_record(self) -> np.ndarray:
        """The portfolio's standardised returns before the forecasts begin, under the first fit."""
        finished, every = self.finished, self.portfolio.rebalance_every
        predictive, first = next(finished.predictives()), finished.rows.start
        run, residuals = (
            predictive.run.on_rows(predictive.windows[0].train.start, first),
            finished.first_residuals.take(predictive.columns, 1),
        )
        history, days = finished.run.history, len(residuals)
        past = slice(first - days, first)
        trader = Trader(self.portfolio, history, past, schedule(history.dates, past, (), every))
        means = history.values[past].take(predictive.columns, axis=1) - residuals

        def record(at: int, block: np.ndarray) -> np.ndarray:
            rows, covariances = slice(at, min(at + len(block), days)), read_only(block[: days - at])

            def scaled(day: int, span: int) -> Moments:
                return Moments(span * means[day], span * covariances[day - at])

            trader.follow(rows, predictive.columns, lambda: Moments(means[rows], covariances), scaled)
            weights = trader.weights[rows].take(predictive.columns, axis=1)
            return (weights * residuals[rows]).sum(axis=1) / volatility(covariances, weights)

        with collect_notes():
            blocks = contract.covariance_blocks(run, predictive.refits[0].fit, residuals)
            return np.concatenate([record(at, block) for at, block in blocks if at < days and len(block)])


class Position(NamedTuple):
    """A portfolio's weights in the assets of one day's predictive, and the shock law that applies to it."""

    portfolio: Portfolio
    weights: np.ndarray
    law: ShockLaw


def positions_on(
    finished: FinishedRun, portfolios: Sequence[Portfolio], rows: Sequence[int]
) -> Iterator[tuple[Predictive, ShockLaw, list[Position]]]:
    """For each of the ascending rows: its predictive, its shock law, and the portfolios that are held over it."""
    everyone = [Holdings(finished, portfolio) for portfolio in portfolios]
    traded = [holdings for holdings in everyone if not holdings.portfolio.stated]
    for predictive in finished.predictives(min([rows[0], *(holdings.first for holdings in traded)])):
        for holdings in traded:
            holdings.follow(predictive)
        narrowed = {own: own.portfolio.among(predictive.columns) for own in everyone}
        for single, block in predictive.single_days(rows):
            day = finished.days(single.rows).start
            held = [own for own in everyone if own.held[day]]
            positions = [
                Position(narrowed[own], own.weights[day, single.columns], own.shock_law(block)) for own in held
            ]
            yield single, block.law, positions
