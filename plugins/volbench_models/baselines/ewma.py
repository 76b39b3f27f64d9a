"""RiskMetrics (J.P. Morgan 1996)."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

import volbench as vb
from volbench import numerics
from volbench_models.shared.moments import second_moment
from volbench_models.shared.stepping import RecursionStepper
from volbench_models.shared.streaming import Streaming, path_blocks, path_tail

# With fewer assets it is quicker to factorise each day's matrix.
_UPDATES_FROM = 26
_DAYS_TO_A_FACTOR = 64


class Ewma(Streaming):
    """RiskMetrics: an exponentially weighted average of past cross products.

    H[t + 1] = (1 - decay) e[t] e[t]' + decay H[t], from the window's own second moment. Nothing is estimated.
    """

    name = "ewma"
    revision = 1
    known_as: ClassVar[Mapping[str, str]] = {"riskmetrics": ""}
    decay: float = Field(default=0.94, gt=0, lt=1, description="The weight of yesterday's covariance.")

    def check(self, n_obs: int) -> None:
        # H has n comparable directions only if the n-th last day still has weight.
        n = len(self.assets)
        if self.decay**n < 1e-8:
            raise vb.InputError(
                f"with decay = {self.decay} the covariance of {n} assets is singular to rounding. "
                f"Raise decay to {np.ceil(1e3 * 1e-8 ** (1 / n)) / 1e3:g} or more, or use fewer assets."
            )

    def fit(self, residuals: np.ndarray, start: vb.Fit | None = None) -> vb.Fit:
        if (days := (1 + self.decay) / (1 - self.decay)) < residuals.shape[1]:
            vb.note(f"this decay averages about {days:.0f} days, fewer than there are assets: H is nearly singular")
        return vb.Fit({"decay": self.decay}, state={"first": second_moment(residuals)}, n_params=0)

    def fit_uses_shocks(self) -> bool:
        return False

    def window_moments(self, fit: vb.Fit, residuals: np.ndarray) -> Mapping[str, np.ndarray]:
        return {"first": second_moment(residuals)}

    def filter_blocks(self, fit: vb.Fit, residuals: np.ndarray) -> Iterator[np.ndarray]:
        return path_blocks(*self._recursion(fit, residuals))

    def filter_tail(self, fit: vb.Fit, residuals: np.ndarray, first: int) -> np.ndarray:
        return path_tail(*self._recursion(fit, residuals), begin=first)

    def known_loglik(self, fit: vb.Fit, residuals: np.ndarray) -> float | None:
        if residuals.shape[1] < _UPDATES_FROM:
            return None
        first = numerics.Entries.lower(residuals.shape[1]).unpack(fit.state["first"])
        try:
            return _loglik(first, fit.params["decay"], residuals)
        except np.linalg.LinAlgError:  # The host's own pass names the day.
            return None

    def stepper(self, fit: vb.Fit, residuals: np.ndarray) -> vb.Stepper:
        return RecursionStepper(*self._recursion(fit, residuals))

    def _recursion(self, fit: vb.Fit, residuals: np.ndarray) -> tuple[Any, ...]:
        first, decay = fit.state["first"], fit.params["decay"]
        return [residuals], 0 * first, np.outer([1 - decay, decay], np.ones(len(first))), first

    def persistence(self, fit: vb.Fit) -> Mapping[str, float]:
        return {"covariance": 1.0}


def _loglik(matrix: np.ndarray, decay: float, residuals: np.ndarray) -> float:
    """One factorisation serves many days, since H[t + k] / decay^k is H[t] plus the products u u' of k scaled rows.

    By the determinant lemma, pivot k of I + U H[t]^-1 U' is 1 + e'H^-1 e (1 - decay) / decay for day t + k, which
    is also the factor by which that day raises the determinant.
    """
    from scipy.linalg import solve_triangular

    n, odds, total = len(matrix), (1 - decay) / decay, 0.0
    size = int(np.clip(np.log(1e-3) / np.log(decay), 1, _DAYS_TO_A_FACTOR))
    for rows in np.split(residuals, range(size, len(residuals), size)):
        ages, factor = np.arange(len(rows)), np.linalg.cholesky(matrix)
        scaled = rows.T * np.sqrt(odds / decay**ages)
        whitened = solve_triangular(factor, scaled, lower=True, check_finite=False)
        pivots = np.linalg.cholesky(np.eye(len(rows)) + whitened.T @ whitened).diagonal() ** 2
        log_dets = 2 * np.log(factor.diagonal()).sum() + n * np.log(decay) * ages + np.log(pivots).cumsum()
        total += numerics.log_density(log_dets - np.log(pivots), (pivots - 1) / odds, n).sum()
        matrix = decay ** len(rows) * (matrix + scaled @ scaled.T)
    return float(total)
