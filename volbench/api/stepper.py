"""A fitted recursion that moves many simulated paths on at once."""

from abc import ABC, abstractmethod

import numpy as np


class Stepper(ABC):
    """Begins where `filter` ends, at tomorrow's forecast. Each stepper is used for one set of paths.

    The shapes are a model's. A margin's stepper has none of the axes n.

    >>> import numpy as np, volbench as vb
    >>> class Smoothing(vb.Stepper):
    ...     def __init__(self, tomorrow):
    ...         self.forecast = tomorrow
    ...
    ...     def advance(self, residuals):
    ...         self.forecast = 0.9 * self.forecast + 0.1 * residuals[:, :, None] * residuals[:, None, :]
    ...         return self.forecast
    >>> Smoothing(np.eye(2)).advance(np.array([[3.0, 0.0], [0.0, 0.0]]))[:, 0, 0]
    array([1.8, 0.9])
    """

    #: About how many times as long as DCC's a day of a path takes. The host spends fewer paths on a slow stepper.
    work: float = 1.0

    @abstractmethod
    def advance(self, residuals: np.ndarray) -> np.ndarray:
        """Take one more day's (paths, n) `residuals`, and return the (paths, n, n) forecasts for the day after."""

    def expected(self, days: int) -> np.ndarray | None:
        """The (days, n, n) expected forecasts of the next `days`, if a formula exists. Asked before `advance`."""
        return None

    def approximate(self, days: int) -> np.ndarray | None:
        """As `expected` for the next `days`, under normal shocks, with an error below that of the estimates.

        A portfolio rule that trades every few days takes it in place of simulated paths.
        """
        return self.expected(days)
