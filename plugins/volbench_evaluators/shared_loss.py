"""The losses of several runs on equal terms."""

from collections.abc import Iterator

import volbench as vb
from volbench_evaluators._rivals import comparable_losses


class SharedLoss(vb.Evaluator):
    """Each model's mean consistent loss over the days that all models share. A run's own score covers all its days."""

    name = "shared-loss"

    def compare(self, comparison: vb.Comparison) -> Iterator[vb.Score]:
        for metric, losses in comparable_losses(comparison).items():
            for model, mean in zip(comparison.models, losses.mean(axis=0), strict=True):
                yield vb.Score(metric, mean, model=model)
