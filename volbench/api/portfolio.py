"""The base class of portfolio rules, which turn a covariance forecast into weights."""

import inspect
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, ClassVar, Literal, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator

from volbench.api.ledger import Ledger
from volbench.api.metric import Metric
from volbench.api.plugin import AssetPlugin

Calendar = Literal["week", "month", "quarter"]
_MOST_DAYS = 1_000_000


class PortfolioRule(AssetPlugin):
    """A rule for a portfolio's weights. Set `name`, annotate the options, and write `weights`.

    A weight is a share of wealth, and what the weights leave of 1 is cash. Set `follows_forecasts = False` for weights
    that are the same on every day and under every model.

    >>> import numpy as np, volbench as vb
    >>> class InverseVariance(vb.PortfolioRule):
    ...     name = "inverse-variance"
    ...
    ...     def weights(self, covariance, previous):
    ...         return 1 / np.diag(covariance) / np.sum(1 / np.diag(covariance))
    >>> InverseVariance(rebalance_every=21, cost=5).weights(np.diag([1.0, 3.0]), None)
    array([0.75, 0.25])
    """

    #: False for weights that are the same on every day and under every model.
    follows_forecasts: ClassVar[bool] = True
    #: The most rows of each input that `weights` gets. They end with the last one that is known at the trade.
    input_rows: ClassVar[int] = 250
    #: True refuses data of an unknown unit before any work, so that `whole` is never None.
    needs_unit: ClassVar[bool] = False
    #: What `loss` is called, as a `Metric` with the role "portfolio-loss". With None, realised variance ranks models.
    judged_by: ClassVar[Metric | None] = None

    rebalance_every: int | Calendar = Field(
        default=1, description="Days between trades, or week, month or quarter. In between, the weights drift."
    )
    cost: int | float = Field(default=0, ge=0, le=1000, description="The cost of a trade, in basis points of its size.")

    @model_validator(mode="before")
    @classmethod
    def _refuse_redeclared_options(cls, values: Any) -> Any:
        """The host acts on these options, so a rule that meant something else by one would get wrong results."""
        subclasses = [base for base in cls.__mro__ if base not in PortfolioRule.__mro__]
        for option in PortfolioRule.model_fields:
            if any(option in vars(base) or option in inspect.get_annotations(base) for base in subclasses):
                raise ValueError(
                    f"{cls.__name__} declares {option}, an option that every rule has and that volbench applies to "
                    f"the trades. Rename yours, or leave it out of the class and give {option}=5 with the rule."
                )
        return values

    @field_validator("rebalance_every", mode="wrap")
    @classmethod
    def _days_or_calendar(cls, given: Any, read: Any) -> Any:
        with suppress(ValueError):
            if isinstance(every := read(given), str) or 1 <= every <= _MOST_DAYS:
                return every
        raise ValueError(
            f"rebalance_every = {given!r:.80}. Give a number of days from 1 to {_MOST_DAYS:,}, or one of "
            f"{', '.join(get_args(Calendar))}."
        )

    def _days_of(self, arguments: tuple[Any, ...]) -> None:
        return None

    @abstractmethod
    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """The (n,) weights to trade to, given the (n, n) `covariance` of the returns summed until the next trade.

        `previous` is the holdings before the trade, as weights, or None on the first day. Where assets enter and leave,
        both are those of `self.assets`, the assets that can be held on that day. Raise `InputError` if no weights
        meet the rule's constraints; the host adds the date. A further keyword argument `context` gets a `TradeContext`.
        """

    def daily_weights(self, covariances: np.ndarray) -> np.ndarray | None:
        """`weights` for (days, n, n) `covariances` at once, as (days, n). Only for a rule that ignores `previous`."""
        return None

    def book(self) -> Any:
        """Dated positions in money, which the host then holds in place of `weights`.

        Return a frame of dates by assets, or a dict of `path` and any of the keys of [data] that say how a file is
        written.
        """
        return None

    def hedged_asset(self) -> str | None:
        """For a hedge, the asset whose risk the others offset. The ledger then also has that position's own return."""
        return None

    def benchmark_weights(self) -> Mapping[str, float] | None:
        """By asset, the weights of a benchmark that the rule follows. The ledger then also has its return."""
        return None

    def loss(self, ledger: Ledger, periods_per_year: float | None) -> np.ndarray:
        """For a rule with `judged_by`: one loss for each day of its `ledger`. Their mean ranks the models.

        `periods_per_year` is the rows in a year, counted from all dates of the data. It is the same for every model.
        """
        raise NotImplementedError("a rule that sets judged_by must write loss")

    def check(self) -> None:
        """Raise `InputError` if the rule cannot apply to `self.assets`. Runs before any work."""
