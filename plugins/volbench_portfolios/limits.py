"""Limits on weights, and the best weights within them."""

import math
from dataclasses import dataclass, replace

import numpy as np

import volbench as vb

# By so much may rounding break a limit.
_ROUNDING = 1e-12
# The solver's tolerance. A weight that it leaves within `_DUST` of zero is zero.
_TOLERANCE, _NEAR, _DUST = 1e-11, 1e-7, 1e-9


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
        """The weights within the limits whose return differs from that of `ideal` with the least variance.

        To meet a limit it never begins to sell short.
        """
        if self.hold(ideal):
            return ideal
        long = ideal.min() >= 0 and (self.previous is None or self.previous.min() >= 0)
        return replace(self, low=max(self.low, 0.0) if long else self.low).best(covariance, covariance @ ideal)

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
        """By PIQP (Schwan, Jiang, Kuhn and Jones 2023), whose variables are the `_Pieces` of the weights."""
        import piqp

        # Weights whose total is all their gross exposure are long, and long ones have that exposure. Such a limit
        # would leave the solver no interior to move in.
        n, low = len(gains), max(self.low, 0.0) if self.total == self.gross else self.low
        implied = low >= 0 and self.total is not None and self.total <= self.gross
        sums = [] if implied or self.gross == math.inf else [(np.zeros(n), self.gross)]
        sums += [] if self.previous is None else [(self.previous, self.turnover)]
        pieces = _Pieces(low, self.high, np.reshape([centre for centre, _ in sums], (-1, n)))
        room = np.array([most for _, most in sums]) - pieces.constants
        assets, equal = pieces.assets, int(self.total is not None)
        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = _TOLERANCE
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = _TOLERANCE
        # Under the default it stalls on pieces that are as narrow as rounding.
        solver.settings.reg_lower_limit = 1e-13
        solver.setup(
            P=covariance[assets][:, assets],
            c=-gains[assets] + (trading_cost * pieces.slopes[-1] if trading_cost else 0),
            A=np.ones((equal, len(assets))),
            b=np.array([self.total] * equal, dtype=float),
            G=pieces.slopes[room < math.inf],
            h_u=room[room < math.inf],
            x_l=pieces.lower,
            x_u=pieces.upper,
        )
        solver.solve()
        # Where the limits leave next to no room, the search may end a little short of its tolerance.
        reached = solver.result.info
        gap = reached.duality_gap / max(abs(reached.primal_obj), 1)
        if not (reached.primal_res < _DUST and reached.dual_res < _NEAR and gap < _NEAR):
            return None
        weights = np.bincount(assets, solver.result.x, n)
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
            "no best weights were found, since the covariance forecast is nearly singular. Use a longer window or a "
            "model with shrinkage, or bound the weights with cap or gross."
        )


class _Pieces:
    """Each weight as a sum of bounded variables, one for each stretch of its range between its (k, n) `centres`.

    The first is the weight itself as far as its stretch goes, and each other is how far the weight reaches into its
    own. The k sums of absolute distances from the centres are then `constants` + `slopes` x. Pieces that are filled
    out of order only overstate those.

    assets: whose each variable is. lower, upper: its bounds.
    """

    def __init__(self, low: float, high: float, centres: np.ndarray) -> None:
        ends = np.ones((1, centres.shape[1]))
        edges = np.vstack([low * ends, np.sort(centres.clip(low, high), axis=0), high * ends]).T
        kept = edges[:, 1:] > edges[:, :-1]
        kept[:, 0] |= ~kept.any(axis=1)
        self.assets, stretches = np.nonzero(kept)
        begins, stops = edges[self.assets, stretches], edges[self.assets, stretches + 1]
        first = np.diff(self.assets, prepend=-1) > 0
        self.lower, self.upper = np.where(first, begins, 0), np.where(first, stops, stops - begins)
        self.slopes = np.where(begins >= centres[:, self.assets], 1.0, -1.0)
        self.constants = -(self.slopes[:, first] * centres).sum(axis=1)
