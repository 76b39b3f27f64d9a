"""From covariance forecasts to each portfolio's predictive law and risk measures."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.evaluator import Case
from volbench.api.law import PortfolioLaw, ShockLaw
from volbench.api.model import Model
from volbench.api.notes import collect_notes
from volbench.engine import contract
from volbench.engine.finished import FinishedRun, Span
from volbench.engine.look_ahead import uses_later_days
from volbench.engine.portfolios import Portfolio
from volbench.engine.race import trading_days
from volbench.engine.records import all_read_only
from volbench.engine.trading import Trader, stated_weights
from volbench.engine.universe import submatrices
from volbench.numerics.laws.inputs import volatility

_QUANTILES = ("var", "es", "tail_q1", "tail_q3")


class RunLaw(PortfolioLaw):
    """A portfolio's law over all days of a run, joined from its blocks at each call so that none stays in memory.

    The law covers the days that are `held`. `weights` and `sigma` have all days, and are known as far as the spans
    that it has `followed`. `methods` are the ways in which covariances over several days were found.
    """

    def __init__(self, finished: FinishedRun, portfolio: Portfolio) -> None:
        self._finished, self.portfolio = finished, portfolio
        run, sample = finished.run, finished.run.sample
        self.held = portfolio.held(sample.dates)[finished.rows]
        self.sigma, self.methods, self._trader = np.full(len(self.held), np.nan), set[str](), None
        if portfolio.stated:
            self.weights = stated_weights(portfolio, sample, finished.rows, finished.eligible)
        else:
            trades = trading_days(sample.dates, run.backtest, finished.race, portfolio.rebalance_every)
            self._trader = Trader(portfolio, sample, finished.rows, trades)
            self.weights = self._trader.weights

    def follow(self, span: Span) -> None:
        """Take in the next span."""

        def daily(days: slice, places: np.ndarray) -> np.ndarray:
            return submatrices(span.covariances(days), places)

        def summed(places: np.ndarray, day: int) -> np.ndarray:
            covariance, method = span.summed(day, self.portfolio.rebalance_every)
            self.methods.add(method)
            return submatrices(covariance, places)

        if self._trader:
            try:
                for days, places in span.parts():
                    self._trader.follow(
                        days, span.columns[places], partial(daily, days, places), partial(summed, places)
                    )
            except PluginError as error:
                label = self._finished.run.label
                raise PluginError(f"{label}: {str(error).removeprefix(f'{label}: ')}") from None
        self.sigma[span.days] = volatility(span.covariances(span.days), self._weights(span, span.days))

    def _weights(self, span: Span, days: slice) -> np.ndarray:
        """Of the span's assets. Where a book holds nothing they are ones, so that the day has a law to discard."""
        return np.where(self.held[days, None], self.weights[days].take(span.columns, axis=1), 1.0)

    def block(self, span: Span, days: slice, train: range, law: ShockLaw) -> PortfolioLaw:
        return self.learnt(train, law).portfolio(span.covariances(days), self._weights(span, days))

    def learnt(self, train: range, law: ShockLaw) -> ShockLaw:
        """The law that applies to this portfolio after the window `train`: with its standardised returns there."""
        if not self.portfolio.follows_forecasts or type(law).learning_from is ShockLaw.learning_from:
            return law
        finished = self._finished
        start, stop = (row - finished.rows.start for row in (train.start + finished.run.backtest.lags, train.stop))
        days = slice(max(start, 0), stop)
        record = (self.weights[days] * finished.residuals[days]).sum(axis=1) / self.sigma[days]
        return law.learning_from(np.concatenate([self._first_record[start:], record]) if start < 0 else record)

    def looks_ahead(self, span: Span, days: slice, law: ShockLaw, p: np.ndarray) -> bool:
        weights = self._weights(span, days)
        return uses_later_days(
            lambda shown: law.portfolio(shown, weights[: len(shown)]).quantile(p), span.covariances(days)
        )

    @cached_property
    def _first_record(self) -> np.ndarray:
        """The portfolio's standardised returns before the forecasts begin, under the first fit."""
        finished, every = self._finished, self.portfolio.rebalance_every
        span, first = next(finished.spans()), finished.rows.start
        run, residuals = span.run.from_row(span.windows[0].train.start), finished.first_residuals.take(span.columns, 1)
        with collect_notes():
            covariances = contract.covariances_from(run, span.refits[0].fit, residuals)[:-1]
        covariances.flags.writeable = False
        days = len(residuals)
        trader = Trader(self.portfolio, finished.run.sample, slice(first - days, first), np.arange(days) % every == 0)
        trader.follow(slice(0, days), span.columns, lambda: covariances, lambda day: every * covariances[day])
        weights = trader.weights.take(span.columns, axis=1)
        return (weights * residuals).sum(axis=1) / volatility(covariances, weights)

    def _join(self, ask: Callable[[PortfolioLaw, slice], np.ndarray]) -> np.ndarray:
        blocks = ((span, *block) for span in self._finished.spans() for block in span.shock_laws())
        return np.concatenate([ask(self.block(*block), block[1]) for block in blocks])[self.held]

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return self._join(lambda law, _: law.quantile(np.atleast_1d(probabilities)))

    def shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return self._join(lambda law, _: law.shortfall(np.atleast_1d(probabilities)))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros(len(self.held))
        padded[self.held] = values
        return self._join(lambda law, days: law.cdf(padded[days]))

    def kurtosis(self) -> np.ndarray:
        return self._join(lambda law, _: law.kurtosis())

    def surprise_quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return self._join(lambda law, _: law.surprise_quantile(np.atleast_1d(probabilities)))

    def surprise_shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return self._join(lambda law, _: law.surprise_shortfall(np.atleast_1d(probabilities)))


class RiskMeasures:
    """Those of a run's portfolios, gathered span by span. `laws` are those of the portfolios that are ever held."""

    def __init__(self, finished: FinishedRun, portfolios: Sequence[Portfolio], levels: Sequence[float]) -> None:
        self._finished, self._levels, run = finished, levels, finished.run
        self.laws = [RunLaw(finished, p) for p in portfolios if p.held(run.sample.dates)[finished.rows].any()]
        self._blocks: list[list[dict[str, np.ndarray]]] = [[] for _ in self.laws]
        own_law = type(run.model).shock_law is not Model.shock_law
        self._culprit = f"{run.label}: " + ("its shock law" if own_law else f"the shock law {run.shocks.name}")

    def add(self, span: Span) -> None:
        p = np.asarray(self._levels, dtype=float)
        for law in self.laws:
            law.follow(span)
        for days, train, shocks in span.shock_laws():
            for law, found in zip(self.laws, self._blocks, strict=True):
                with contract.plugin_call(self._culprit):
                    if not found and law.looks_ahead(span, days, shocks, p):
                        raise PluginError(
                            f"{self._culprit} looks ahead: a day's quantiles changed when only later forecasts did. "
                            "They may depend on the window and on that day's forecast and weights alone."
                        )
                    found.append(law_measures(law.block(span, days, train, shocks), p))

    def cases(self, seed: int) -> list[Case]:
        """One for each portfolio and level, in that order. A book has only the days that it is held."""
        finished, cases = self._finished, list[Case]()
        for law, found in zip(self.laws, self._blocks, strict=True):
            w, measures = law.weights, {name: np.concatenate([part[name] for part in found]) for name in found[0]}
            for name in _QUANTILES:
                if measures[name].shape != (len(w), len(self._levels)) or not np.isfinite(measures[name]).all():
                    raise PluginError(f"{self._culprit} gave a {name} that is misshapen or not finite.")
            shared = {
                "realized": (w * finished.run.sample.values[finished.rows]).sum(axis=1),
                "mean": (w * finished.means).sum(axis=1),
                "sigma": law.sigma,
                "dates": finished.dates,
            }
            for name in _QUANTILES:
                measures[name] = np.maximum(measures[name], (law.portfolio.worst(w) - shared["mean"])[:, None])
            shared, measures = ({name: x[law.held] for name, x in own.items()} for own in (shared, measures))
            cases += level_cases(law.portfolio.name, self._levels, law, shared, measures, seed)
        return cases


def make_cases(
    finished: FinishedRun, portfolios: Sequence[Portfolio], levels: Sequence[float], seed: int
) -> list[Case]:
    """The `RiskMeasures` of the whole run."""
    measures = RiskMeasures(finished, portfolios, levels)
    for span in finished.spans():
        measures.add(span)
    return measures.cases(seed)


def level_cases(
    portfolio: str,
    levels: Sequence[float],
    law: PortfolioLaw,
    shared: dict[str, np.ndarray],
    measures: dict[str, np.ndarray],
    seed: int,
) -> list[Case]:
    """A case for each level, from the fields that they share and the `law_measures`, which get the mean added."""
    cases = []
    for i, level in enumerate(levels):
        arrays = shared | {name: values[:, i].copy() for name, values in measures.items()}
        for name in _QUANTILES:
            arrays[name] += shared["mean"]
        cases.append(Case(level=level, portfolio=portfolio, law=law, seed=seed, **all_read_only(arrays)))
    return cases


def law_measures(law: PortfolioLaw, p: np.ndarray) -> dict[str, np.ndarray]:
    tails = np.concatenate([p, p / 4, 3 * p / 4])
    var, tail_q1, tail_q3 = np.hsplit(law.quantile(tails), 3)
    kar, kar_q3, kar_q1 = np.hsplit(law.surprise_quantile(1 - tails), 3)
    return {
        "var": var,
        "es": law.shortfall(p),
        "tail_q1": tail_q1,
        "tail_q3": tail_q3,
        "kurtosis": np.repeat(law.kurtosis()[:, None], len(p), axis=1),
        "kar": kar,
        "eks": law.surprise_shortfall(1 - p),
        "kar_q1": kar_q1,
        "kar_q3": kar_q3,
    }
