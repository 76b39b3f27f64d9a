"""The base class of portfolio rules, which turn a covariance forecast into weights."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from volbench.api.plugin import AssetPlugin


class PortfolioRule(AssetPlugin):
    """A rule for a portfolio's weights. Set `name`, annotate the options, and write `weights`."""

    #: False for weights that are the same on every day and under every model.
    follows_forecasts: ClassVar[bool] = True

    @abstractmethod
    def weights(self, covariance: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """The (n,) weights for a day with this (n, n) forecast.

        `previous` is the holdings before the trade, as weights, or None on the first day.
        """

    def daily_weights(self, covariances: np.ndarray) -> np.ndarray | None:
        """`weights` for (days, n, n) forecasts at once, for speed. Only a rule that ignores `previous` can have it."""
        return None

    def book(self) -> Any:
        """Dated positions in money, which the host then holds in place of `weights`.

        Return a frame of dates by assets, or a dict of `path` and any of the keys of [data] that say how a file is
        written.
        """
        return None

    def check(self) -> None:
        """Raise `InputError` if the rule cannot apply to `self.assets`. Runs before any work."""
