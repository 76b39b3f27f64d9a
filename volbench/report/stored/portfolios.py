"""What a group's portfolios earned, risked and traded over the days that its runs share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from volbench.report.stored.scores import Scores, Value

if TYPE_CHECKING:
    from volbench.api.ledger import Ledger
    from volbench.api.portfolio import Calendar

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
    ("performance", "compound-return"): "compound_return",
    ("performance", "max-weight"): "max_weight",
    ("performance", "holdings"): "holdings",
    ("performance", "tracking-error"): "tracking_error",
}
VARIANCE, SHARPE, FEE, BREAK_EVEN = "log_variance_ratio", "sharpe_difference", "fee", "break_even_cost"
NAMES = FIGURES | {
    ("variance-difference", "log-ratio"): VARIANCE,
    ("sharpe-difference", "difference"): SHARPE,
    ("switching-fee", "fee"): FEE,
    ("switching-fee", "break-even-cost"): BREAK_EVEN,
}
#: The rule of equal weights, and their name as a rival.
EQUAL = "equal"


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
    calendar: "Calendar | None" = None


@dataclass(eq=False)
class PortfolioPerformance:
    """One portfolio's ledgers. If its weights are the same under every model, one run stands for all.

    terms: by model, from the lowest `objective` up, which is the rule's own loss, or else from the lowest volatility.
    scores: by their name in `NAMES`, or else as evaluator/metric.
    pairs: the names of the scores that set each model against `versus`.
    ruined: by model, the first day on which its portfolio lost all its wealth.
    rivals: the portfolios without a model that it is set against. Their `pairs` are against its `versus`.
    """

    portfolio: str
    own_weights: bool
    terms: dict[str, Terms]
    scores: dict[str, Scores] = field(default_factory=dict)
    pairs: set[str] = field(default_factory=set)
    versus: str | None = None
    ruined: dict[str, datetime] = field(default_factory=dict)
    objective: Scores | None = None
    ledgers: dict[str, "Ledger"] = field(default_factory=dict)
    rivals: list["PortfolioPerformance"] = field(default_factory=list)

    @property
    def label(self) -> str:
        """As a rival among the models."""
        return f"{self.portfolio} (no model)"

    def equal_rivals(self, rules: Mapping[str, str]) -> list["PortfolioPerformance"]:
        """`rules` are the campaign's, by portfolio. A rival that is none of its portfolios is equal weights."""
        return [rival for rival in self.rivals if rival.first == "" or rules[rival.portfolio] == EQUAL]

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

    def put(self, scores: Scores, model: str, value: Value, *, pair: bool) -> None:
        """One model's value of these scores, which are added if they are new."""
        kind = scores.evaluator, scores.metric, pair
        known = [x for name, x in self.scores.items() if (x.evaluator, x.metric, name in self.pairs) == kind]
        if not known:
            self.add(scores, pair=pair)
        (known or [scores])[0].by_model[model] = value

    def take_rival(self, versus: str) -> None:
        """Scores against another are dropped."""
        if versus != self.versus:
            self.scores = {name: scores for name, scores in self.scores.items() if name not in self.pairs}
            self.versus, self.pairs = versus, set()

    def value(self, name: str, model: str) -> float | None:
        """`costs` is what trading takes from the mean return in a year."""
        if name == "costs":
            gross, net = self.value("gross_return", model), self.value("net_return", model)
            return None if gross is None or net is None else gross - net
        return self.scores[name][model].value if name in self.scores else None

    def sort(self, condemned: set[str]) -> None:
        def standing(model: str) -> tuple[bool, float]:
            loss = self.objective[model].value if self.objective else self.value("volatility", model)
            return model in condemned, inf if loss is None else loss

        self.terms = {model: self.terms[model] for model in sorted(self.terms, key=standing)}
