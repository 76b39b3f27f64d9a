"""Which losses, and which pairs of models, a comparison covers."""

from itertools import permutations

import numpy as np

import volbench as vb
from volbench_evaluators._inference import small_sample_note

_VARIANCE = ("realized-variance", "variance")
#: Bootstrap and kernel variances from fewer days mean nothing.
FEWEST_DAYS = 20


def comparable_losses(comparison: vb.Comparison) -> dict[str, np.ndarray]:
    """The (days, models) losses that can rank these models, by the name that scores across runs carry.

    When each model chooses its own weights the returns differ, and a VaR loss would reward the calmer portfolio
    whatever its forecast. When the weights are shared, so is the realised variance.
    """
    own_weights = {_VARIANCE, *(key for key, metric in comparison.metrics.items() if metric.role == "portfolio-loss")}
    return {
        key[0] if key[1] == "loss" or key in own_weights else "/".join(key): values
        for key, values in comparison.losses.items()
        if (key in own_weights) != comparison.same_weights
    }


def few_hits_note(comparison: vb.Comparison) -> str | None:
    """With hardly any hits a VaR loss measures only how wide the VaR is, and a steady trifle looks significant."""
    case = next(iter(comparison.cases.values()), None)
    return small_sample_note(case) if case and comparison.same_weights else None


def pairs(models: int, best: int, all_pairs_up_to: int) -> list[tuple[int, int]]:
    """Every ordered pair, or for many models each against the best, so that the rows grow only linearly."""
    if models <= all_pairs_up_to:
        return [(i, j) for i, j in permutations(range(models), 2)]
    return [(i, best) for i in range(models) if i != best]


def same_losses(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether they differ by rounding alone, which a studentised statistic would blow up into a result."""
    return bool(np.abs(one - other).max() <= 1e-10 * np.abs(one).mean())
