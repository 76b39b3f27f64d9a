"""Hansen, Lunde and Nason (2011), "The model confidence set", computed by arch."""

import warnings
from collections.abc import Iterator
from itertools import compress

import numpy as np
from pydantic import Field

import volbench as vb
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
            # arch divides by the spread of each difference, so models with one loss enter as one.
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
        from arch.bootstrap import MCS

        found = MCS(
            losses / np.abs(losses).mean(),
            _SIZE,
            reps=self.draws,
            block_size=min(self.block or int(np.sqrt(days)), days),
            method="R" if models <= self.all_pairs_up_to else "max",
            seed=np.random.default_rng(seed),
        )
        with warnings.catch_warnings():
            # A loss that is higher by a constant gives an infinite statistic, and rightly leaves the set.
            warnings.simplefilter("ignore", RuntimeWarning)
            found.compute()
        return found.pvalues["Pvalue"].sort_index().to_numpy()


def _first_twins(losses: np.ndarray) -> list[int]:
    """For each model, the first that has the same losses."""
    means, margin = losses.mean(axis=0), 1e-9 * np.abs(losses).mean(axis=0)
    twins: list[int] = []
    for i in range(len(means)):
        near = np.flatnonzero(np.abs(means[:i] - means[i]) <= margin[i])
        twins.append(next((twins[j] for j in near if same_losses(losses[:, i], losses[:, j])), i))
    return twins
