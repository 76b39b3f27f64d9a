"""What a group's portfolios earned, risked and traded over the days that its runs share."""

from dataclasses import dataclass, field
from datetime import datetime
from math import inf
from typing import NamedTuple

from volbench.report.stored.scores import Scores

#: The scores that have a column of the view `performance`, by evaluator and metric. They go by that column's name.
FIGURES = {
    ("performance", "volatility"): "volatility",
    ("performance", "return"): "net_return",
    ("performance", "gross-return"): "gross_return",
    ("performance", "sharpe"): "sharpe",
    ("performance", "drawdown"): "drawdown",
    ("performance", "turnover"): "turnover",
    ("performance", "leverage"): "leverage",
    ("performance", "hedging-effectiveness"): "hedging_effectiveness",
}
VARIANCE = "log_variance_ratio"
NAMES = FIGURES | {("variance-difference", "log-ratio"): VARIANCE}


class Terms(NamedTuple):
    """The columns of the view `performance` that are no scores."""

    days: int
    holes: int
    exits: int
    rebalance_every: int
    cost: float
    method: str | None
    whole: float | None
    money: bool


@dataclass(eq=False)
class PortfolioPerformance:
    """One portfolio's ledgers. If its weights are the same under every model, one run stands for all.

    terms: by model, from the lowest volatility up.
    scores: by their name in `NAMES`, or else as evaluator/metric.
    pairs: the names of the scores that set each model against `versus`.
    ruined: by model, the first day on which its portfolio lost all its wealth.
    """

    portfolio: str
    own_weights: bool
    terms: dict[str, Terms]
    scores: dict[str, Scores] = field(default_factory=dict)
    pairs: set[str] = field(default_factory=set)
    versus: str | None = None
    ruined: dict[str, datetime] = field(default_factory=dict)

    @property
    def first(self) -> str:
        return next(iter(self.terms))

    @property
    def further(self) -> dict[str, Scores]:
        return {name: scores for name, scores in self.scores.items() if name not in NAMES.values()}

    def add(self, scores: Scores, *, pair: bool = False) -> None:
        """Of an evaluator that ran with several sets of options, the first to be added gets the names."""
        name = NAMES.get((scores.evaluator.partition(":")[0], scores.metric))
        if name is None or name in self.scores:
            name = f"{scores.evaluator}/{scores.metric}"
            if name in self.scores:
                name += "/versus"
        self.scores[name] = scores
        if pair:
            self.pairs.add(name)

    def value(self, name: str, model: str) -> float | None:
        return self.scores[name][model].value if name in self.scores else None

    def costs(self, model: str) -> float | None:
        """What trading takes from the return in a year."""
        gross, net = self.value("gross_return", model), self.value("net_return", model)
        return None if gross is None or net is None else gross - net

    def sort(self, condemned: set[str]) -> None:
        def standing(model: str) -> tuple[bool, float]:
            volatility = self.value("volatility", model)
            return model in condemned, inf if volatility is None else volatility

        self.terms = {model: self.terms[model] for model in sorted(self.terms, key=standing)}
