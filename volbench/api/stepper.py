"""A fitted recursion that moves many simulated paths on at once."""

from abc import ABC, abstractmethod

import numpy as np


class Stepper(ABC):
    """Begins where `filter` ends, at tomorrow's forecast. Each stepper is used for one set of paths.

    The shapes are a model's. A margin's stepper has none of the axes n.
    """

    @abstractmethod
    def advance(self, residuals: np.ndarray) -> np.ndarray:
        """Take one more day's (paths, n) residuals, and return the (paths, n, n) forecasts for the day after."""

    def expected(self, days: int) -> np.ndarray | None:
        """The (days, n, n) expected forecasts from tomorrow on, if a formula exists. Asked before `advance`."""
        return None
