"""Whether scalar DCC has an unknown maximum near a given b, from one evaluation of its likelihood.

For small a the loss is about L0 - s(b) a + h(b) a^2 / 2, where h grows as 1 / (1 - b^2). The loss and its gradient at
one (a, b) then give the best a for that b, and the direction in which b improves on it.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from volbench import numerics
from volbench_models.shared.correlation_model import unit_diagonal
from volbench_models.shared.moments import constant_loglik
from volbench_models.shared.recursion import RecursionLikelihood
from volbench_models.shared.structures import MAX_PERSISTENCE, Scalar

# A b is not tried if 1 - b is within this factor of that at a known maximum.
_ALIKE = 1.5
# A b that comes this close to the best maximum, in log-likelihood, starts a descent in any case. The margin is
# wide, since the highest point of a rival's ridge can lie well above the one b that is tried.
_CLOSE = 1.0


class Profile:
    """`known` holds the (a, b) of the maxima that the refit starts from anyway."""

    def __init__(self, likelihood: RecursionLikelihood, structure: Scalar, known: Sequence[np.ndarray]) -> None:
        self.likelihood, self.structure = likelihood, structure
        self.memories = [float(b) for a, b in known if a > 0]

    def starts(self, a: float, b: float) -> list[np.ndarray]:
        """A start with this b, unless the way uphill from there leads to a = 0 or toward a known maximum."""
        if any(1 / _ALIKE < (1 - b) / (1 - other) < _ALIKE for other in self.memories):
            return []
        x = self.structure.coordinates(a, b)
        loss, (over_first, over_second) = self.likelihood.objective(x)
        over_b = over_second / (MAX_PERSISTENCE - a)
        over_a = over_first / MAX_PERSISTENCE + over_b * x[1]
        h = 2 * (a * over_a - loss + self._constant_loss) / a**2
        s = h * a - over_a
        if not h > 0:
            return [x] if loss < self._constant_loss else []
        if s <= 0:
            return []
        growth = 2 * b / (1 - b**2)
        rises = (h * growth * a**2 / 2 - over_b) / a > s * growth / 2  # The gain s^2 / 2h rises with b.
        contends = self._constant_loss - s**2 / (2 * h) < self.likelihood.lowest + _CLOSE
        if not contends and any((other > b) == rises for other in self.memories):
            return []
        return [self.structure.coordinates(min(s / h, 2 * a, 0.9 * (1 - b)), b)]

    @cached_property
    def _constant_loss(self) -> float:
        """The loss at a = 0, where the correlations are the target's. The full Gaussian one needs no path."""
        likelihood, rows = self.likelihood, self.likelihood.rows
        if likelihood.loss is numerics.gaussian_loss:
            loglik = constant_loglik(unit_diagonal(likelihood.full_moments[0]), rows)
            if loglik is not None:
                return -loglik - rows.size * math.log(2 * math.pi) / 2
        return float(likelihood.losses(np.zeros(2), gradient=False)[0].sum())
