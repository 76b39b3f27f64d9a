"""The base class of portfolio rules, which turn a covariance forecast into weights."""

import inspect
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

from volbench.api.plugin import AssetPlugin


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

    rebalance_every: int = Field(
        default=1, ge=1, le=1_000_000, description="Days between trades. In between, the weights drift with the prices."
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

    def _days_of(self, arguments: tuple[Any, ...]) -> None:
        return None

    @abstractmethod
    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """The (n,) weights to trade to, given the (n, n) `covariance` of the returns summed until the next trade.

        `previous` is the holdings before the trade, as weights, or None on the first day. Where assets enter and leave,
        both are those of `self.assets`, the assets that can be held on that day. Raise `InputError` if no weights
        meet the rule's constraints; the host adds the date.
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

    def check(self) -> None:
        """Raise `InputError` if the rule cannot apply to `self.assets`. Runs before any work."""
