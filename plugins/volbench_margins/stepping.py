"""GARCH and GJR variances along many simulated paths."""

from collections.abc import Mapping

import numpy as np

import volbench as vb
from volbench_margins.boxed import accumulate
from volbench_margins.regressors import Shifts, no_shift


class GarchStepper(vb.Stepper):
    """The recursion with these `params`, from tomorrow's `variance`. Regressors bring a `shift` and a `floor`."""

    def __init__(
        self, params: Mapping[str, float], variance: float, shift: Shifts = no_shift, floor: float = 0
    ) -> None:
        self._omega, self._alpha, self._beta = (params[key] for key in ("omega", "alpha", "beta"))
        self._gamma, self._variances = params.get("gamma", 0.0), np.array([variance])
        self._shift, self._floor, self._days = shift, floor, 0

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        self._days += 1
        response = self._alpha + self._gamma * (residuals < 0) if self._gamma else self._alpha
        variances = self._omega + self._shift(self._days) + response * residuals**2 + self._beta * self._variances
        self._variances = np.maximum(variances, self._floor, out=variances)
        return self._variances

    def expected(self, days: int) -> np.ndarray | None:
        """None for GJR, whose expected variance depends on the skew of the shocks, and if a path may meet the floor."""
        lowest = self._variances[0]
        for intercept in self._intercepts(days):
            if (lowest := intercept + self._beta * lowest) < self._floor:
                return None
        return None if self._gamma else self.approximate(days)

    def approximate(self, days: int) -> np.ndarray:
        """Exact for symmetric shocks, unless the floor binds."""
        persistence = float(self._alpha + self._gamma / 2 + self._beta)
        return accumulate(self._intercepts(days), persistence, float(self._variances[0]), float(self._floor))

    def _intercepts(self, days: int) -> np.ndarray:
        return self._omega + np.array([self._shift(day) for day in range(1, days)])
