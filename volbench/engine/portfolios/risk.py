"""From predictives to each portfolio's daily risk measures, as the cases that evaluators score."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from volbench.api.capabilities import can
from volbench.api.errors import PluginError
from volbench.api.evaluator import Case
from volbench.api.law import PortfolioLaw
from volbench.engine.fitting.look_ahead import uses_later_days
from volbench.engine.forecasting.finished_run import FinishedRun
from volbench.engine.forecasting.predictive import LawBlock, Predictive
from volbench.engine.plugin_calls import all_read_only, plugin_call
from volbench.engine.portfolios.holdings import Holdings
from volbench.engine.portfolios.portfolio import Portfolio

_QUANTILES = ("var", "es", "tail_q1", "tail_q3")


class RiskMeasures:
    """Those of a run's portfolios, gathered one predictive at a time. `holdings` are of those that are ever held.

    first: the row from which they are wanted, since the cases of the days before it are known.
    """

    def __init__(
        self, finished: FinishedRun, portfolios: Sequence[Portfolio], levels: Sequence[float], first: int = 0
    ) -> None:
        self._finished, self._levels, run = finished, levels, finished.run
        self._first = max(first, finished.rows.start)
        self.holdings = [Holdings(finished, p) for p in portfolios if p.held(run.history.dates)[finished.rows].any()]
        self._blocks: list[list[dict[str, np.ndarray]]] = [[] for _ in self.holdings]
        law = "its shock law" if can(run.model, "shock_law") else f"the shock law {run.shocks.name}"
        self._culprit = f"{run.label}: {law}"

    def follow(self, predictive: Predictive) -> None:
        """Find the weights of the run's next predictive. Each of its blocks from `first` on then goes to `add`."""
        for holdings in self.holdings:
            holdings.follow(predictive)

    def add(self, predictive: Predictive, block: LawBlock) -> None:
        if not (rows := block.rows[max(self._first - block.rows.start, 0) :]):
            return
        block, days, levels = block._replace(rows=rows), self._finished.days(rows), np.array(self._levels, dtype=float)
        for holdings, found in zip(self.holdings, self._blocks, strict=True):
            with plugin_call(self._culprit):
                if not found:
                    self._refuse_look_ahead(holdings, predictive, block)
                outcomes = (holdings.weights[days] * self._finished.residuals[days]).sum(axis=1)
                found.append(law_measures(holdings.law(predictive, block), levels, outcomes))

    def _refuse_look_ahead(self, holdings: Holdings, predictive: Predictive, block: LawBlock) -> None:
        weights, levels = holdings.weights_in(predictive, block.rows), np.asarray(self._levels, dtype=float)

        def quantiles(covariances: np.ndarray) -> np.ndarray:
            return block.law.portfolio(covariances, weights[: len(covariances)]).quantile(levels)

        if uses_later_days(quantiles, predictive.covariances(block.rows)):
            raise PluginError(
                f"{self._culprit} looks ahead: a day's quantiles changed when only later forecasts did. "
                "They may depend on the window and on that day's forecast and weights alone."
            )

    def cases(self, seed: int, earlier: Sequence[Case] = ()) -> list[Case]:
        """One for each portfolio and level, in that order, with the days of the `earlier` ones before `first`.

        A book has only the days that it is held.
        """
        cases = []
        for holdings, found in zip(self.holdings, self._blocks, strict=True):
            law = JoinedLaw(partial(_laws, holdings), holdings.held)
            own = [case for case in earlier if case.portfolio == holdings.portfolio.name]
            cases += joined_cases([*own, *(self._new_cases(holdings, found) if found else ())], law, seed)
        return cases

    def _new_cases(self, holdings: Holdings, found: Sequence[dict[str, np.ndarray]]) -> list[Case]:
        finished = self._finished
        days = slice(self._first - finished.rows.start, None)
        w, measures = holdings.weights[days], {name: np.concatenate([one[name] for one in found]) for name in found[0]}
        for name in _QUANTILES:
            if measures[name].shape != (len(w), len(self._levels)) or not np.isfinite(measures[name]).all():
                raise PluginError(f"{self._culprit} gave a {name} that is misshapen or not finite.")
        shared = {
            "realized": (w * finished.run.history.values[finished.rows][days]).sum(axis=1),
            "mean": (w * finished.means[days]).sum(axis=1),
            "sigma": holdings.sigma[days],
            "dates": finished.dates[days],
        }
        for name in _QUANTILES:
            measures[name] = np.maximum(measures[name], (holdings.portfolio.worst(w) - shared["mean"])[:, None])
        shared, measures = ({name: x[holdings.held[days]] for name, x in own.items()} for own in (shared, measures))
        return level_cases(holdings.portfolio.name, self._levels, shared, measures)


def _laws(holdings: Holdings) -> Iterator[tuple[PortfolioLaw, slice]]:
    finished = holdings.finished
    for predictive in finished.predictives():
        for block in predictive.laws():
            yield holdings.law(predictive, block), finished.days(block.rows)


class JoinedLaw(PortfolioLaw):
    """A portfolio's law on the days that it is `held`, which costs nothing until an evaluator asks for it.

    blocks: gives the laws of consecutive blocks of days, each with its places among all days.
    """

    def __init__(self, blocks: Callable[[], Iterable[tuple[PortfolioLaw, slice]]], held: np.ndarray) -> None:
        self._blocks, self._held = blocks, held

    def _join(self, ask: Callable[[PortfolioLaw, slice], np.ndarray]) -> np.ndarray:
        return np.concatenate([ask(law, days) for law, days in self._blocks()])[self._held]

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        return self._join(lambda law, _: law.quantile(np.atleast_1d(probabilities)))

    def shortfall(self, probabilities: np.ndarray) -> np.ndarray:
        return self._join(lambda law, _: law.shortfall(np.atleast_1d(probabilities)))

    def cdf(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros(len(self._held))
        padded[self._held] = values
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
    """The `RiskMeasures` of the whole run."""
    measures = RiskMeasures(finished, portfolios, levels)
    for predictive in finished.predictives():
        measures.follow(predictive)
        for block in predictive.laws():
            measures.add(predictive, block)
    return measures.cases(seed)


def joined_cases(parts: Sequence[Case], law: PortfolioLaw, seed: int) -> list[Case]:
    """One case for each level, from those of one portfolio on consecutive blocks of days."""
    cases = []
    for level in dict.fromkeys(part.level for part in parts):
        own = [part for part in parts if part.level == level]
        names = [name for name, value in vars(own[-1]).items() if isinstance(value, np.ndarray)]
        arrays = {name: np.concatenate([getattr(part, name) for part in own]) for name in names}
        cases.append(replace(own[-1], law=law, seed=seed, **all_read_only(arrays)))
    return cases


def level_cases(
    portfolio: str, levels: Sequence[float], shared: dict[str, np.ndarray], measures: dict[str, np.ndarray]
) -> list[Case]:
    """A case for each level, from the fields that they share and the `law_measures`, which get the mean added."""
    cases = []
    for i, level in enumerate(levels):
        arrays = shared | {name: values[:, i].copy() for name, values in measures.items()}
        for name in _QUANTILES:
            arrays[name] += shared["mean"]
        cases.append(Case(level=level, portfolio=portfolio, **all_read_only(arrays)))
    return cases


def law_measures(law: PortfolioLaw, p: np.ndarray, outcomes: np.ndarray) -> dict[str, np.ndarray]:
    """(days, levels) arrays by field of `Case`. `outcomes` are the (days,) results less their forecast means."""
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
        "pit": np.repeat(law.cdf(outcomes)[:, None], len(p), axis=1),
    }
