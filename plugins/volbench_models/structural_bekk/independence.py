"""The law of the co-moment statistic under independent shocks.

The chi-square law needs six moments and very many days. Shuffling each shock's days apart from the others' makes them
independent and keeps their tails, so it gives the law as it is in this sample.
"""

import numpy as np

from volbench import numerics
from volbench_models.shared.rotations import Criterion, descend
from volbench_models.structural_bekk.comoments import conditions

_SHUFFLES, _FEW_SHUFFLES = 199, 49
# With more assets, the search for each shuffle's rotation takes a good part of a second.
_CHEAP_UP_TO = 4


def rotation_criterion(shocks: np.ndarray, moments: str) -> Criterion:
    """The statistic of R' times the (n, T) shocks, as a function of R."""

    def criterion(rotation: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = conditions(len(shocks), moments).statistic(rotation.T @ shocks)
        return value, shocks @ gradient.T

    return criterion


def independence_p_value(
    statistic: float, shocks: np.ndarray, moments: str, *, rotated: bool, triangular: bool
) -> tuple[float, int]:
    """The p-value for (n, T) shocks, and the shuffles behind it.

    With `rotated` each shuffle is given its own best rotation. `triangular` says that W is a Cholesky factor.
    """
    random, n = np.random.default_rng(0), len(shocks)

    def draw() -> float:
        shuffled = random.permuted(shocks, axis=1)
        # Shocks that come from a fitted covariance are uncorrelated in the sample, so make these so in the same way.
        covariance = np.cov(shuffled)
        root = np.linalg.cholesky(covariance) if triangular else numerics.symmetric_root(covariance[None])[0]
        criterion = rotation_criterion(np.linalg.inv(root) @ shuffled, moments)
        return descend(criterion, np.eye(n))[1].value if rotated else criterion(np.eye(n))[0]

    most = _FEW_SHUFFLES if rotated and n > _CHEAP_UP_TO else _SHUFFLES
    return numerics.simulated_p_value(statistic, (draw() for _ in range(most)), 10)
