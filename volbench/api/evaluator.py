"""The base class of evaluators, what they are given and what they yield."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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
    """One value a day, where lower is better. The host stores them in the view `losses`.

    metric: its name.
    values: (days,) finite numbers, one for each of the case's dates.
    summary: "mean" or "sum", which is stored as a score of the same name; None for no score.
    consistent: True if the true forecast minimises its expectation. Only such losses rank models.

    >>> import numpy as np, volbench as vb
    >>> realized, var = np.array([0.5, -3.0]), np.array([-2.0, -2.0])
    >>> vb.Loss("tick", (0.25 - (realized < var)) * (realized - var), consistent=True).values
    array([0.625, 0.75 ])
    """

    metric: str
    values: np.ndarray
    summary: Literal["mean", "sum"] | None = field(default="mean", kw_only=True)
    consistent: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Score:
    """A summary or a test, which the host stores in the view `scores`.

    metric: its name.
    value, note: a finite number and any remark; or None, and why the score does not exist.
    p_value: from 0 to 1, for a test.
    df: the degrees of freedom of a model's or a margin's own test, which `volbench fit` shows. They are not stored.
    n: the observations behind it; by default the days of the case.
    model, versus: in `Evaluator.compare`, the model that the score is about, and the rival if there is one.

    >>> import volbench as vb
    >>> vb.Score("deepest", None, n=0, note="no hits")
    Score(metric='deepest', value=None, p_value=None, df=None, n=0, note='no hits', model=None, versus=None)
    """

    metric: str
    value: float | None
    p_value: float | None = None
    df: int | None = field(default=None, kw_only=True)
    n: int | None = field(default=None, kw_only=True)
    note: str | None = field(default=None, kw_only=True)
    model: str | None = field(default=None, kw_only=True)
    versus: str | None = field(default=None, kw_only=True)
    #: True if the first of `null_draws` is cheap and depends on `random` alone, so that workers can share the draws.
    separate_draws: ClassVar[bool] = False

    def null_draws(self, random: np.random.Generator) -> Iterator[float] | None:
        """In a subclass, yield the statistic on samples drawn under the null with the generator `random`.

        `volbench fit` then computes the p-value, from as many draws as the user asked for. With None, `p_value` stands.
        """
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """One run, portfolio and level. Arrays are (days,), in the unit of the returns; a book's are money.

    A VaR series made elsewhere has only `realized`, `var` and perhaps `es`; the other arrays and `law` are then None.

    level: the tail probability, such as 0.01.
    dates: the days that the forecasts are for, as datetime64.
    realized: the portfolio's return.
    var, es: its forecast quantile at `level`, and its forecast mean below that. A loss is negative.
    mean, sigma, kurtosis: its forecast mean, standard deviation and kurtosis. The last has no unit.
    tail_q1, tail_q3: the predictive quantiles at level/4 and 3 level/4, the quartiles of the tail beyond VaR.
    kar, eks: kurtosis at risk and expected kurtosis shortfall at 1 - level, which have no unit.
    kar_q1, kar_q3: the quartiles beyond `kar`.
    var_error, es_error: over several days, the standard errors that the simulation leaves in `var` and `es`.
    pit: the probability integral transform, the forecast probability of a return of at most `realized`.
    law: the predictive law of `realized - mean`, computed when its methods are called.
    portfolio: its name.
    seed: for random draws, so that the same campaign gives the same numbers.

    >>> import numpy as np, volbench as vb
    >>> dates = np.arange("2024-01-01", "2024-01-04", dtype="datetime64[D]")
    >>> vb.Case(level=0.05, dates=dates, realized=np.array([0.5, -3.0, -2.0]), var=np.full(3, -2.0)).hit
    array([False,  True, False])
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
    var_error: np.ndarray | None = None
    es_error: np.ndarray | None = None
    pit: np.ndarray | None = None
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
    """One run's forecasts of the whole covariance, and what then happened.

    With ragged data, or without `keep_forecasts`, an evaluator gets a block of the run's days at a time.

    dates: (days,) datetime64, the days that the forecasts are for.
    assets: the n names, in the order of the columns.
    residuals: (days, n) returns less their forecast means.
    covariances: (days, n, n) forecasts, in the square of the returns' unit.
    seed: for random draws, so that the same campaign gives the same numbers.
    log_density: (days,), that of the residuals under the run's shock law, for an evaluator that lists it in `needs`.
        Where the law has none, that evaluator is not called, and its scores say why.

    >>> import numpy as np, volbench as vb
    >>> dates, residuals = np.array(["2024-01-02"], dtype="datetime64[D]"), np.array([[2.0, -1.0]])
    >>> case = vb.CovarianceCase(dates=dates, assets=("A", "B"), residuals=residuals, covariances=4 * np.eye(2)[None])
    >>> case.residuals**2 / np.einsum("tii->ti", case.covariances)
    array([[1.  , 0.25]])
    """

    dates: np.ndarray
    assets: tuple[str, ...]
    residuals: np.ndarray
    covariances: np.ndarray
    seed: int = 0
    log_density: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """Two or more runs on the same data, all in sample or all out of sample, over the dates they share.

    There is one for each portfolio and level, and one for the whole covariance, where `portfolio` and `level`
    are None and `cases` is empty. A loss there that only some runs have, such as the log score, has one of those runs.

    models: the runs' labels.
    dates: (days,) datetime64.
    cases: by model. They carry no `law`.
    losses: the consistent losses, by (evaluator, metric), as (days, models) arrays in the order of `models`.
    same_weights: False if the weights come from each model's own forecasts, so that the returns differ by model.
    metrics: what the evaluators declared of those losses.
    condemned: the models with a forecast that collapsed or exploded. Their huge losses would blunt a joint test.
    seed: for random draws, so that the same campaign gives the same numbers.

    >>> import numpy as np, volbench as vb
    >>> dates, losses = np.arange("2024-01-01", "2024-01-03", dtype="datetime64[D]"), np.array([[3, 1], [2, 2]])
    >>> comparison = vb.Comparison(models=("ewma", "dcc"), dates=dates, losses={("qlike", "loss"): losses})
    >>> comparison.models[comparison.losses["qlike", "loss"].mean(axis=0).argmin()]
    'dcc'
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
    """Scores forecasts. Set `name`, annotate any options, and write one or more of the methods.

    It may set `needs`, the fields of `Case` without which it is skipped, and `declares`, a `Metric` for each result.

    >>> import numpy as np, volbench as vb
    >>> class Deepest(vb.Evaluator):
    ...     name = "deepest"
    ...
    ...     def evaluate(self, case):
    ...         yield vb.Score("depth", float(np.max(case.var - case.realized)))
    >>> dates = np.arange("2024-01-01", "2024-01-03", dtype="datetime64[D]")
    >>> case = vb.Case(level=0.05, dates=dates, realized=np.array([0.5, -3.5]), var=np.full(2, -2.0))
    >>> next(Deepest().evaluate(case)).value
    1.5
    """

    #: Fields of `Case` or `CovarianceCase` that may be None and that it needs. It is skipped where one is missing.
    needs: ClassVar[tuple[str, ...]] = ()
    #: What its results are. With None, each score of a run that has a p-value is a test.
    declares: ClassVar[Sequence[Metric] | None] = None
    #: True if `evaluate_covariance` yields only losses, and a day's depend on that day alone. An extended campaign
    #: then gives it just the new days. A subclass does not inherit this.
    day_by_day: ClassVar[bool] = False

    def evaluate(self, case: Case) -> Iterable[Loss | Score]:
        """Score `case`: one run's forecasts for one portfolio and level."""
        return ()

    def evaluate_covariance(self, case: CovarianceCase) -> Iterable[Loss | Score]:
        """Score `case`: one run's covariance matrices."""
        return ()

    def compare(self, comparison: Comparison) -> Iterable[Score]:
        """Score the runs of `comparison` against each other. Each score names its `model`."""
        return ()

    def evaluate_ledger(self, ledger: Ledger) -> Iterable[Score]:
        """Score `ledger`: what one run's portfolio earned and traded. The scores go to the view `portfolio_scores`."""
        return ()

    def compare_ledgers(self, ledgers: Mapping[str, Ledger]) -> Iterable[Score]:
        """Score the `ledgers` of one portfolio, by model, over their shared days. Each score names its `model`.

        It is asked only where the weights come from each model's own forecasts.
        """
        return ()
