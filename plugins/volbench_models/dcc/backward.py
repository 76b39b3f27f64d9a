"""How DCC's loss moves with z by way of Q: through the forcing, the targets, and the bounds that the targets set."""

import numpy as np
import scipy

from volbench import numerics
from volbench_models.dcc.likelihood import CorrectedLikelihood, DccLikelihood
from volbench_models.shared.structures import Scalar


def through_q(stage: DccLikelihood, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The (days, n) gradient over z, given the total derivative with respect to each day's Q."""
    if isinstance(stage, CorrectedLikelihood):
        return _corrected(stage, x, slope)
    entries, coefficients, over_intercept = stage.entries, stage.forward(x)[1], slope[1:].sum(axis=0)
    over_moments = -over_intercept * coefficients[:-1]
    over_moments[0] += over_intercept * (1 - coefficients[-1]) + slope[0]
    if stage.terms == 3 and isinstance(stage.structure, Scalar):
        # g is its coordinate over a cost, which is the largest eigenvalue of N against S.
        cost, axis = stage.structure.cost[1], scipy.linalg.eigh(*stage.full_moments[::-1], check_finite=False)[1][:, -1]
        over_g = np.sum(slope[1:] * entries.outer(stage.news[1][:-1])) - over_intercept @ stage.moments[1]
        over_cost = -over_g * coefficients[1, 0] / cost
        over_moments += np.outer([-cost, 1], over_cost * entries.pack_gradient(np.outer(axis, axis)))
    parts = [
        _over_vectors(stage, vectors, over_moment, slope, weight)
        for vectors, over_moment, weight in zip(stage.news, over_moments, coefficients, strict=False)
    ]
    return parts[0] + parts[1] * (stage.rows < 0) if stage.terms == 3 else parts[0]


def _over_vectors(
    stage: DccLikelihood, vectors: np.ndarray, over_moment: np.ndarray, slope: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    weights = np.ones(len(vectors)) if stage.weights is None else stage.weights
    over_forcing = np.outer(weights / weights.sum(), over_moment)
    over_forcing[:-1] += slope[1:] * weight
    return stage.entries.outer_backward(vectors, over_forcing)


def _corrected(stage: CorrectedLikelihood, x: np.ndarray, slope: np.ndarray) -> np.ndarray:
    coefficients, scales, vectors, _, mean, target = stage._corrected(x)
    over_target = slope[1:].sum(axis=0) * (1 - coefficients.sum(axis=0)) + slope[0]
    over_vectors = _over_vectors(
        stage, vectors, stage._target_backward(mean, target, over_target), slope, coefficients[0]
    )
    z, (a, b) = stage.rows, coefficients[:, stage.entries.diagonal]
    over_next = _over_next_scale(over_vectors * z / np.sqrt(scales) / 2, a * z**2 + b)
    return over_vectors * np.sqrt(scales) + 2 * a * z * scales * over_next


@numerics.kernel
def _over_next_scale(direct: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Row t is the total derivative with respect to q[t + 1], where q[t + 1] = constant + kept[t] q[t]."""
    total = np.zeros(direct.shape)
    for t in range(len(direct) - 2, -1, -1):
        for i in range(direct.shape[1]):
            total[t, i] = direct[t + 1, i] + kept[t + 1, i] * total[t + 1, i]
    return total
