"""Hansen, Lunde and Nason (2011), "The model confidence set".

arch has one too, but it draws afresh for each loss and fails on models whose losses are equal, as runs that differ
only in their shock law are.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_evaluators._bootstrap import mean_errors
from volbench_evaluators._rivals import FEWEST_DAYS, comparable_losses, few_hits_note, same_losses

_SIZE = 0.1


class ConfidenceSet(vb.Evaluator):
    """The models that cannot be told from the best: 1 for those in the 90% set, else 0.

    A model is in the set of any confidence c if its p-value is at least 1 - c. The stationary bootstrap has `draws`
    samples and a mean block of `block` days, by default the square root of the days. The range statistic looks at
    every pair, so beyond `all_pairs_up_to` models the max statistic takes its place. A run that the screen
    condemns has a p-value of 0, and the others are tested without it.
    """

    name = "mcs"
    declares = (vb.Metric("*", "confidence-set", "MCS", "model confidence set"),)
    draws: int = Field(default=1000, ge=100, le=100_000, description="Bootstrap samples.")
    block: int | None = Field(
        default=None, ge=1, description="The mean days in a block. By default the square root of the days."
    )
    all_pairs_up_to: int = Field(default=50, ge=0, description="The most models for the range statistic.")

    def compare(self, comparison: vb.Comparison) -> Iterator[vb.Score]:
        sound = [model not in comparison.condemned for model in comparison.models]
        models = list(compress(comparison.models, sound))
        for metric, everyone in comparable_losses(comparison).items():
            for model in sorted(comparison.condemned):
                yield vb.Score(metric, 0.0, 0.0, model=model, note="a forecast collapsed or exploded")
            if not models:
                continue
            losses = everyone[:, sound]
            if len(losses) < FEWEST_DAYS:
                note = f"needs at least {FEWEST_DAYS} shared {comparison.period}s"
                yield from (vb.Score(metric, None, note=note, model=model) for model in models)
                continue
            # The statistic divides by the spread of each difference, so models with one loss enter as one.
            twin = _first_twins(losses)
            # In order of loss, so that the order in which a campaign lists its models changes nothing.
            distinct = sorted(set(twin), key=lambda i: losses[:, i].mean())
            p_values = dict(zip(distinct, self._p_values(losses[:, distinct], comparison.seed), strict=True))
            for i, model in enumerate(models):
                p, same = p_values[twin[i]], f"its losses are identical to those of {models[twin[i]]}"
                remark = few_hits_note(comparison) if twin[i] == i else same
                yield vb.Score(metric, float(p >= _SIZE), p, model=model, note=remark)

    def _p_values(self, losses: np.ndarray, seed: int) -> np.ndarray:
        days, models = losses.shape
        if models == 1:
            return np.ones(1)
        losses = losses / np.abs(losses).mean()
        errors = mean_errors(losses, min(self.block or int(np.sqrt(days)), days), self.draws, seed)
        test = _range_test if models <= self.all_pairs_up_to else _max_test
        means, left, p_values, highest = losses.mean(axis=0), np.arange(models), np.ones(models), 0.0
        while len(left) > 1:
            worst, p = test(means[left], errors[:, left])
            p_values[left[worst]] = highest = max(highest, p)
            left = np.delete(left, worst)
        return p_values


def _range_test(means: np.ndarray, errors: np.ndarray) -> tuple[int, float]:
    """The model that is furthest behind any other, and the p-value that all are equal."""
    behind, simulated = np.empty(len(means)), np.zeros(len(errors))
    for i in range(len(means)):
        gaps, noise = _studentised(means[i] - means, errors[:, [i]] - errors)
        behind[i], simulated = gaps.max(), np.maximum(simulated, noise.max(axis=1))
    return int(behind.argmax()), float(np.mean(simulated > behind.max()))


def _max_test(means: np.ndarray, errors: np.ndarray) -> tuple[int, float]:
    """The model that is furthest behind the average, and the p-value that all are equal."""
    behind, noise = _studentised(means - means.mean(), errors - errors.mean(axis=1, keepdims=True))
    return int(behind.argmax()), float(np.mean(noise.max(axis=1) > behind.max()))


def _studentised(gaps: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A loss that is higher by a constant has no spread. Its statistic is then huge, and it rightly leaves the set."""
    spread = np.maximum(np.sqrt(np.mean(errors**2, axis=0)), np.finfo(float).eps)
    return gaps / spread, errors / spread


def _first_twins(losses: np.ndarray) -> list[int]:
    """For each model, the first that has the same losses."""
    means, margin = losses.mean(axis=0), 1e-9 * np.abs(losses).mean(axis=0)
    twins: list[int] = []
    for i in range(len(means)):
        near = np.flatnonzero(np.abs(means[:i] - means[i]) <= margin[i])
        twins.append(next((twins[j] for j in near if same_losses(losses[:, i], losses[:, j])), i))
    return twins
