"""Limits on weights, and the best weights within them."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

import volbench as vb

# By so much may rounding break a limit.
_ROUNDING = 1e-12
# The solver's tolerance. A weight that it leaves within `_DUST` of zero is zero.
_TOLERANCE, _DUST = 1e-12, 1e-9


@dataclass(frozen=True, eq=False)
class Limits:
    """Each weight lies from `low` to `high`, and their absolute values add up to at most `gross`.

    total: what the weights add up to, or None if the rest may be cash.
    turnover: the most by which they may differ from `previous`, in the sum of absolute values.
    """

    low: float = -math.inf
    high: float = math.inf
    gross: float = math.inf
    total: float | None = 1.0
    turnover: float = math.inf
    previous: np.ndarray | None = None

    def trading_from(self, previous: np.ndarray, most: float, sold: float) -> "Limits":
        """For a trade of at most `most`, of which `sold` is spent on assets that have left, unless a bound needs it.

        The cash from such a sale is invested as fast as the limit allows.
        """
        inside = previous.clip(self.low, self.high)
        needed, held = float(np.abs(inside - previous).sum()), float(inside.sum())
        if self.total is None:
            return replace(self, turnover=min(max(most - sold, needed + _DUST), most), previous=previous)
        least, largest = sorted([float(previous.sum()), self.total])
        nearest = min(max(held, least), largest)
        room = min(max(most - sold, needed + abs(nearest - held) + _DUST), most)
        reach = max(room - needed - _DUST, abs(nearest - held))
        total = min(max(self.total, held - reach), held + reach)
        return replace(self, total=total, turnover=room, previous=previous)

    def hold(self, weights: np.ndarray) -> bool:
        traded = 0 if self.previous is None else np.abs(weights - self.previous).sum()
        excess = (
            self.low - weights.min(),
            weights.max() - self.high,
            np.abs(weights).sum() - self.gross,
            traded - self.turnover,
            0 if self.total is None else abs(weights.sum() - self.total),
        )
        return bool(max(excess) <= _ROUNDING)

    def nearest(self, covariance: np.ndarray, ideal: np.ndarray) -> np.ndarray:
        """The weights within the limits whose return differs from that of `ideal` with the least variance."""
        return ideal if self.hold(ideal) else self.best(covariance, covariance @ ideal)

    def best(self, covariance: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The weights w within the limits that minimise w'Hw / 2 - gains'w."""
        unlimited, calmest = np.linalg.solve(covariance, np.column_stack([gains, np.ones(len(gains))])).T
        if self.total is not None:
            unlimited = unlimited + (self.total - unlimited.sum()) * calmest / calmest.sum()
        if self.hold(unlimited):
            return unlimited
        # The solver's tolerances are partly absolute, so the problem is put in a unit of its own.
        scale = max(np.median(np.diag(covariance)), np.abs(gains).max())
        if (weights := self._solve(covariance / scale, gains / scale)) is None:
            raise vb.InputError(self._why_not(len(gains)))
        return weights

    def _solve(self, covariance: np.ndarray, gains: np.ndarray, trading_cost: float = 0.0) -> np.ndarray | None:
        """By Clarabel (Goulart and Chen 2024). Each sum of absolute values has n further variables that bound them."""
        import clarabel

        # Long positions with a fixed total have that gross exposure.
        implied = self.low >= 0 and self.total is not None and self.total <= self.gross
        n, equal = len(gains), int(self.total is not None)
        sums = [] if implied or self.gross == math.inf else [(np.zeros(n), self.gross)]
        sums += [] if self.previous is None else [(self.previous, self.turnover)]
        limits = np.concatenate(
            [
                [math.inf if self.total is None else self.total],
                np.repeat([-self.low, self.high], n),
                *(np.r_[centre, -centre, most] for centre, most in sums),
            ]
        )
        finite, size = limits < math.inf, n * (1 + len(sums))
        rows, limits = _constraints(n, len(sums))[finite].tocsc(), limits[finite]
        quadratic, linear = scipy.sparse.csc_matrix(np.triu(covariance)), np.zeros(size)
        quadratic.resize(size, size)
        linear[-n:] = trading_cost
        linear[:n] = -gains
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"  # One thread gives the same bits every time.
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
        settings.reduced_tol_feas = _DUST
        cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(limits) - equal)]
        found = clarabel.DefaultSolver(quadratic, linear, rows, limits, cones, settings).solve()
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        weights = np.array(found.x[:n])
        return np.where(np.abs(weights) < _DUST, 0.0, weights).clip(self.low, self.high)

    def _why_not(self, n: int) -> str:
        if self.previous is not None:
            closest = replace(self, turnover=math.inf)._solve(np.zeros((n, n)), np.zeros(n), trading_cost=1.0)
            if closest is not None and (needed := np.abs(closest - self.previous).sum()) > self.turnover:
                return (
                    f"since the last trade the holdings have moved so far that it takes a turnover of {needed:.4g} to "
                    f"meet the other limits, and max_turnover leaves {self.turnover:.4g}. Raise it, loosen the other "
                    "limits, or trade more often."
                )
        return (
            "no best weights within the limits were found, since the covariance forecast is nearly singular. Use a "
            "longer window, or a model with shrinkage."
        )


@lru_cache(maxsize=16)
def _constraints(n: int, sums: int) -> Any:
    """The sparse rows of the total and the two bounds, and for each sum those of both signs and of its limit."""
    each, ones = scipy.sparse.identity(n), scipy.sparse.csr_matrix(np.ones(n))
    rows = [[own, *[None] * sums] for own in (ones, -each, each)]
    for k in range(sums):
        for own, further in ((each, -each), (-each, -each), (None, ones)):
            rows.append([own, *(further if i == k else None for i in range(sums))])
    return scipy.sparse.bmat(rows, "csr")
