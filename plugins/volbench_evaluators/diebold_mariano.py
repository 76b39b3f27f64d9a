"""Diebold and Mariano (1995), "Comparing predictive accuracy"."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_evaluators._rivals import FEWEST_DAYS, comparable_losses, few_hits_note, pairs, same_losses


class DieboldMariano(vb.Evaluator):
    """Is the mean loss of `model` that of `versus`? A positive statistic says that `model` is worse.

    The variance is Newey and West's with `lags` lags, by default the cube root of the days; the p-value is two-sided,
    from Student's t. With more than `all_pairs_up_to` models each is tested against the best alone.
    """

    name = "diebold-mariano"
    declares = (vb.Metric("*", "pairwise-test", title="Diebold-Mariano tests"),)
    lags: int | None = Field(default=None, ge=0, description="Of the variance. By default the cube root of the days.")
    all_pairs_up_to: int = Field(default=20, ge=0, description="With more models, each is set against the best.")

    def compare(self, comparison: vb.Comparison) -> Iterator[vb.Score]:
        models = comparison.models
        for metric, losses in comparable_losses(comparison).items():
            series = np.ascontiguousarray(losses.T)
            done: dict[tuple[int, int], vb.Score] = {}
            for i, j in pairs(len(models), int(losses.mean(axis=0).argmin()), self.all_pairs_up_to):
                if (j, i) in done:
                    score = done[j, i]
                    score = replace(score, value=None if score.value is None else -score.value)
                else:
                    score = done[i, j] = self._test(metric, series[i], series[j], comparison.period)
                yield replace(score, model=models[i], versus=models[j], note=score.note or few_hits_note(comparison))

    def _test(self, metric: str, one: np.ndarray, other: np.ndarray, period: str) -> vb.Score:
        from scipy.special import stdtr

        days = len(one)
        if days < FEWEST_DAYS:
            return vb.Score(metric, None, note=f"needs at least {FEWEST_DAYS} shared {period}s")
        if same_losses(one, other):
            return vb.Score(metric, None, note="the two models have identical losses")
        mean = float(np.mean(one - other))
        if same_losses(one, other + mean):
            return vb.Score(metric, None, note="the losses differ by a constant, so the difference has no variance")
        statistic = mean / vb.numerics.mean_error(one - other, self.lags)
        return vb.Score(metric, statistic, 2 * stdtr(days - 1, -abs(statistic)))
