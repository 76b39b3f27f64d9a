"""GARCH and GJR variances along many simulated paths."""

from collections.abc import Mapping

import numpy as np

import volbench as vb


class GarchStepper(vb.Stepper):
    """The recursion with these `params`, starting from tomorrow's `variance`."""

    def __init__(self, params: Mapping[str, float], variance: float) -> None:
        self._omega, self._alpha, self._beta = (params[key] for key in ("omega", "alpha", "beta"))
        self._gamma, self._variances = params.get("gamma", 0.0), np.array([variance])

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        response = self._alpha + self._gamma * (residuals < 0) if self._gamma else self._alpha
        self._variances = self._omega + response * residuals**2 + self._beta * self._variances
        return self._variances

    def expected(self, days: int) -> np.ndarray | None:
        """None for GJR, whose expected variance depends on the skew of the shocks."""
        return None if self._gamma else self.approximate(days)

    def approximate(self, days: int) -> np.ndarray:
        """Exact for symmetric shocks."""
        powers = (self._alpha + self._gamma / 2 + self._beta) ** np.arange(days)
        return powers * self._variances[0] + self._omega * (np.cumsum(powers) - powers)
