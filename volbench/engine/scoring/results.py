"""What evaluators found, as the store takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from volbench.api.evaluator import Case, Loss, Score
from volbench.api.metric import Metric
from volbench.engine.portfolios.ledger import Account
from volbench.engine.scoring.screen import Screen


class Key(NamedTuple):
    """What a loss or score belongs to. `portfolio` and `level` are None for the whole covariance.

    A ledger has a portfolio and no level.
    """

    portfolio: str | None
    level: float | None
    evaluator: str

    @property
    def of_ledger(self) -> bool:
        return self.portfolio is not None and self.level is None


@dataclass(eq=False)
class Scored:
    """Evaluators' results over `dates`. An evaluator that fails adds to `errors` and leaves a NULL score "error".

    The cases, losses and weights of a book cover only the dates on which it holds something.

    weights: by name, the (days, n) weights of each portfolio whose weights vary; NaN for an asset that is out.
    method: over several days, how the numbers were made.
    metrics: what the results are, by evaluator and metric.
    shared: in a comparison, the scores over the shared days of those runs that have more days of their own.
    """

    dates: np.ndarray
    cases: list[Case] = field(default_factory=list)
    losses: list[tuple[Key, Loss]] = field(default_factory=list)
    scores: list[tuple[Key, Score]] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    screen: Screen | None = None
    weights: dict[str, np.ndarray] = field(default_factory=dict)
    metrics: dict[tuple[str, str], Metric] = field(default_factory=dict)
    shared: list[tuple[Key, Score]] = field(default_factory=list)
    method: str | None = None
    accounts: list[Account] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Past:
    """A run's results at one horizon, from when its history had only so many `rows`. They are not computed again.

    cases: without a law. losses: those of the whole covariance. method: as in `Scored`.
    notes: by evaluator, why a score of the whole covariance had no value, unless that was an error.
    """

    rows: int = 0
    cases: Sequence[Case] = ()
    losses: Sequence[tuple[Key, Loss]] = ()
    screen: Screen = field(default_factory=Screen)
    method: str | None = None
    notes: Mapping[str, str] = field(default_factory=dict)


NO_PAST = Past()
