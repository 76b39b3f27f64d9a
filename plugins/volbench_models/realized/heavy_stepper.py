"""HEAVY on later days, for which the realised covariance X is replaced by its forecast M.

    H[k + 1] - S = a (M[k] - S) + b (H[k] - S),    M[k + 1] - S = (c + d) (M[k] - S)

These are the expected matrices. On a simulated path, X also takes a share of the surprise e e' - H. So the path leaves
the expected H by a times that share of the surprise, and returns to it at the rate c + d, as M would.
"""

import numpy as np
import scipy

import volbench as vb


class HeavyStepper(vb.Stepper):
    """`forecasts` are tomorrow's H and M, and the rows of `equations` are (a, b) and (c, d)."""

    def __init__(self, target: np.ndarray, forecasts: np.ndarray, equations: np.ndarray, share: float) -> None:
        (a, b), self._persistence = equations[0], float(equations[1].sum())
        self._target, self._gaps, self._response = target, forecasts - target, a * share
        self._transition = np.array([[b, a], [0, self._persistence]])
        self._state = forecasts[0][:, :, None]

    def advance(self, residuals: np.ndarray) -> np.ndarray:
        today, tomorrow = self.expected(2)
        self._gaps = np.tensordot(self._transition, self._gaps, 1)
        # Where the expected matrix falls faster than that rate, so must the paths, to stay positive definite.
        rate = min(self._persistence, scipy.linalg.eigvalsh(tomorrow, today)[0])
        response, rows = min(self._response, rate / 2), np.ascontiguousarray(residuals.T)
        state = (response * rows)[:, None] * rows
        state += (rate - response) * self._state
        state += (tomorrow - rate * today)[:, :, None]
        self._state = state
        return state.transpose(2, 0, 1)

    def expected(self, days: int) -> np.ndarray:
        weights = np.array([np.linalg.matrix_power(self._transition, k)[0] for k in range(days)])
        return self._target + np.tensordot(weights, self._gaps, 1)
