"""The base class of evaluators, what they are given and what they yield."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from volbench.api.law import PortfolioLaw
from volbench.api.ledger import Ledger
from volbench.api.metric import Metric
from volbench.api.periods import period_of
from volbench.api.plugin import Plugin


@dataclass(frozen=True, eq=False)
class Loss:
    """One value a day. The host stores them, and their `summary` as a score of the same name.

    A `consistent` loss is one whose expectation the true forecast minimises; only those rank models.
    """

    metric: str
    values: np.ndarray
    summary: Literal["mean", "sum"] | None = field(default="mean", kw_only=True)
    consistent: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Score:
    """A summary or a test. One that does not exist has the value None and a `note` that says why.

    n: the observations behind it; by default the days of the case.
    model, versus: in `Evaluator.compare`, the model that the score is about, and the rival if there is one.
    """

    metric: str
    value: float | None
    p_value: float | None = None
    n: int | None = field(default=None, kw_only=True)
    note: str | None = field(default=None, kw_only=True)
    model: str | None = field(default=None, kw_only=True)
    versus: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """One run, portfolio and level. Arrays hold one value a day, on the scale of the returns.

    A VaR series made elsewhere has only `realized`, `var` and perhaps `es`; the rest is then None.

    tail_q1, tail_q3: the predictive quantiles at level/4 and 3 level/4, the quartiles of the tail beyond VaR.
    kar, eks: kurtosis at risk and expected kurtosis shortfall at 1 - level; kar_q1, kar_q3: the quartiles beyond KaR.
    law: the predictive law of `realized - mean`, computed when its methods are called.
    seed: for random draws, so that the same campaign gives the same numbers.
    """

    level: float
    dates: np.ndarray
    realized: np.ndarray
    var: np.ndarray
    es: np.ndarray | None = None
    mean: np.ndarray | None = None
    sigma: np.ndarray | None = None
    tail_q1: np.ndarray | None = None
    tail_q3: np.ndarray | None = None
    kurtosis: np.ndarray | None = None
    kar: np.ndarray | None = None
    eks: np.ndarray | None = None
    kar_q1: np.ndarray | None = None
    kar_q3: np.ndarray | None = None
    law: PortfolioLaw | None = None
    portfolio: str = ""
    seed: int = 0

    @property
    def hit(self) -> np.ndarray:
        """True on the days when the return fell below VaR."""
        return self.realized < self.var

    @property
    def period(self) -> str:
        """The word for one row in a note: "day", "week", "month" and so on."""
        return period_of(self.dates)


@dataclass(frozen=True, kw_only=True, eq=False)
class CovarianceCase:
    """One run's (days, n, n) covariance forecasts, with the (days, n) returns less their forecast means."""

    dates: np.ndarray
    assets: tuple[str, ...]
    residuals: np.ndarray
    covariances: np.ndarray
    seed: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """Two or more runs on the same data, all in sample or all out of sample, over the dates they share.

    There is one for each portfolio and level, and one for the whole covariance, where `portfolio` and `level`
    are None and `cases` is empty.

    cases: by model. They carry no `law`.
    losses: the consistent losses, by (evaluator, metric), as (days, models) arrays in the order of `models`.
    same_weights: False if the weights come from each model's own forecasts, so that the returns differ by model.
    metrics: what the evaluators declared of those losses.
    condemned: the models with a forecast that collapsed or exploded. Their huge losses would blunt a joint test.
    """

    models: tuple[str, ...]
    dates: np.ndarray
    losses: Mapping[tuple[str, str], np.ndarray]
    cases: Mapping[str, Case] = field(default_factory=dict)
    portfolio: str | None = None
    level: float | None = None
    same_weights: bool = True
    metrics: Mapping[tuple[str, str], Metric] = field(default_factory=dict)
    condemned: frozenset[str] = frozenset()
    seed: int = 0

    @property
    def period(self) -> str:
        """The word for one row in a note."""
        return period_of(self.dates)


class Evaluator(Plugin):
    """Scores forecasts. Set `name`, annotate any options, and write one or more of the methods."""

    #: Fields of `Case` that may be None and that `evaluate` cannot do without. It is skipped where one is missing.
    needs: ClassVar[tuple[str, ...]] = ()
    #: What its results are. With None, each score of a run that has a p-value is a test.
    declares: ClassVar[Sequence[Metric] | None] = None

    def evaluate(self, case: Case) -> Iterable[Loss | Score]:
        """Score one run's forecasts for one portfolio and level."""
        return ()

    def evaluate_covariance(self, case: CovarianceCase) -> Iterable[Loss | Score]:
        """Score one run's covariance matrices."""
        return ()

    def compare(self, comparison: Comparison) -> Iterable[Score]:
        """Score several runs against each other. Each score names its `model`."""
        return ()

    def evaluate_ledger(self, ledger: Ledger) -> Iterable[Score]:
        """Score what one run's portfolio earned and traded. The scores go to the view `portfolio_scores`."""
        return ()

    def compare_ledgers(self, ledgers: Mapping[str, Ledger]) -> Iterable[Score]:
        """Score the ledgers of one portfolio, by model, over the days that they share. Each score names its `model`.

        It is asked only where the weights come from each model's own forecasts.
        """
        return ()
