"""From covariance forecasts to each portfolio's predictive law and risk measures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volbench.api.errors import PluginError
from volbench.api.evaluator import Case
from volbench.api.law import PortfolioLaw, ShockLaw
from volbench.api.model import Model
from volbench.api.notes import collect_notes
from volbench.engine import contract
from volbench.engine.estimate import Estimate
from volbench.engine.mean import split_mean
from volbench.engine.portfolios import Portfolio
from volbench.engine.records import Forecasts, Refit, Run
from volbench.numerics.laws.inputs import volatility

# Bounds the memory of laws that hold a grid for each day.
_BLOCK_DAYS = 250


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """A finished run: every refit in order, and the forecasts of all its days."""

    run: Run
    refits: Sequence[Refit]
    forecasts: Forecasts

    @property
    def rows(self) -> slice:
        """The rows of the sample that were forecast: always the last ones."""
        return slice(len(self.run.sample.dates) - len(self.forecasts.means), None)

    @cached_property
    def first_residuals(self) -> np.ndarray:
        """Those of the rows before the first forecast that the first fit saw. In sample there are none."""
        if self.run.backtest.in_sample:
            return np.zeros((0, len(self.run.sample.assets)))
        values = self.run.sample.values[self.rows.start - self.run.backtest.window : self.rows.start]
        return split_mean(values, self.refits[0].mean_coefficients)[1]

    @cached_property
    def residuals(self) -> np.ndarray:
        """The returns of the days forecast, less their forecast means."""
        residuals = self.run.sample.values[self.rows] - self.forecasts.means
        residuals.flags.writeable = False
        return residuals

    def shock_laws(self) -> Iterator[tuple[slice, range, ShockLaw]]:
        """Blocks of forecast days, each with the rows of its window and its law, rebuilt from the stored fit."""
        run, first = self.run, self.rows.start
        for window, refit in zip(run.windows(), self.refits, strict=True):
            law = Estimate(run, window, refit.fit, refit.mean_coefficients, refit.law).shock_law()
            fixed = not run.shocks.uses_window and type(law).after is ShockLaw.after
            if fixed and type(run.model).shock_law is Model.shock_law:
                yield slice(0, len(self.forecasts.means)), window.train, law
                return
            if type(law).after is not ShockLaw.after:
                for day in range(window.forecast.start - first, window.forecast.stop - first):
                    yield slice(day, day + 1), window.train, law
                    with contract.plugin_call(f"{run.label}: its shock law's method after"):
                        law = law.after(self.residuals[day])
                continue
            for row in window.forecast[::_BLOCK_DAYS]:
                yield slice(row - first, min(row + _BLOCK_DAYS, window.forecast.stop) - first), window.train, law


class RunLaw(PortfolioLaw):
    """A portfolio's law over all days of a run, joined from its blocks at each call so that none stays in memory.

    The law covers the days that are `held`. `weights` has all days, with ones where a book holds nothing.
    """

    def __init__(self, finished: FinishedRun, portfolio: Portfolio) -> None:
        self._finished, self._portfolio = finished, portfolio
        self.held = portfolio.held(finished.run.sample.dates)[finished.rows]
        if book := portfolio.book:
            amounts = book.over(finished.run.sample.dates)[finished.rows]
            self.weights = np.where(self.held[:, None], amounts / book.unit.whole, 1.0)
            return
        try:
            self.weights = portfolio.weights(finished.forecasts.covariances)
        except PluginError as error:
            raise PluginError(f"{finished.run.label}: {error}") from None

    def block(self, days: slice, train: range, law: ShockLaw) -> PortfolioLaw:
        return self.learnt(train, law).portfolio(self._finished.forecasts.covariances[days], self.weights[days])

    def learnt(self, train: range, law: ShockLaw) -> ShockLaw:
        """The law that applies to this portfolio after the window `train`."""
        if self._portfolio.follows_forecasts and type(law).learning_from is not ShockLaw.learning_from:
            first = len(self._finished.run.sample.dates) - len(self._record)
            law = law.learning_from(
                self._record[train.start + self._finished.run.backtest.lags - first : train.stop - first]
            )
        return law

    def looks_ahead(self, days: slice, law: ShockLaw, p: np.ndarray) -> bool:
        weights = self.weights[days]
        return contract.uses_later_days(
            lambda shown: law.portfolio(shown, weights[: len(shown)]).quantile(p),
            self._finished.forecasts.covariances[days],
        )

    @cached_property
    def _record(self) -> np.ndarray:
        """The portfolio's standardised returns: under the first fit before the forecasts begin, then as forecast."""
        finished = self._finished
        parts = [(self.weights, finished.residuals, finished.forecasts.covariances)]
        if len(finished.first_residuals):
            run = finished.run.from_row(finished.rows.start - finished.run.backtest.window)
            with collect_notes():
                covariances = contract.covariances_from(run, finished.refits[0].fit, finished.first_residuals)[:-1]
            parts.insert(0, (self._portfolio.weights(covariances), finished.first_residuals, covariances))
        return np.concatenate([(w * e).sum(axis=1) / volatility(h, w) for w, e, h in parts])

    def _join(self, ask: Callable[[PortfolioLaw, slice], np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [ask(self.block(days, train, law), days) for days, train, law in self._finished.shock_laws()]
        )[self.held]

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


def make_cases(
    finished: FinishedRun, portfolios: Sequence[Portfolio], levels: Sequence[float], seed: int
) -> list[Case]:
    """One `Case` for each portfolio and level, in that order. A book has only the days that it is held."""
    sample, covariances = finished.run.sample, finished.forecasts.covariances
    portfolios = [portfolio for portfolio in portfolios if portfolio.held(sample.dates)[finished.rows].any()]
    p = np.asarray(levels, dtype=float)
    laws = [RunLaw(finished, portfolio) for portfolio in portfolios]
    blocks: list[list[dict[str, np.ndarray]]] = [[] for _ in portfolios]
    own_law = type(finished.run.model).shock_law is not Model.shock_law
    culprit = f"{finished.run.label}: " + ("its shock law" if own_law else f"the shock law {finished.run.shocks.name}")
    for block in finished.shock_laws():
        for law, found in zip(laws, blocks, strict=True):
            with contract.plugin_call(culprit):
                if not found and law.looks_ahead(block[0], block[2], p):
                    raise PluginError(
                        f"{culprit} looks ahead: a day's quantiles changed when only later forecasts did. They may "
                        "depend on the window and on that day's forecast and weights alone."
                    )
                found.append(law_measures(law.block(*block), p))

    cases = []
    for portfolio, law, found in zip(portfolios, laws, blocks, strict=True):
        w, measures = law.weights, {name: np.concatenate([part[name] for part in found]) for name in found[0]}
        mean = (w * finished.forecasts.means).sum(axis=1)
        for name in ("var", "es", "tail_q1", "tail_q3"):
            if measures[name].shape != (len(w), len(p)) or not np.isfinite(measures[name]).all():
                raise PluginError(f"{culprit} gave a {name} that is misshapen or not finite.")
            measures[name] += mean[:, None]
        shared = {
            "realized": (w * portfolio.earned(sample.values[finished.rows])).sum(axis=1),
            "mean": mean,
            "sigma": volatility(covariances, w),
            "dates": sample.dates[finished.rows],
        }
        for i, level in enumerate(levels):
            arrays = shared | {name: values[:, i].copy() for name, values in measures.items()}
            arrays = {name: values[law.held] for name, values in arrays.items()}
            for array in arrays.values():
                array.flags.writeable = False
            cases.append(Case(level=level, portfolio=portfolio.name, law=law, seed=seed, **arrays))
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
