"""How alike the models' forecasts are: Table 7 of Billio and Caporin's QFDCC paper."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

import volbench as vb
from volbench_evaluators._rivals import pairs


class ModelCorrelation(vb.Evaluator):
    """The correlation of the VaR (`var`) and of the hits (`hit`) of `model` with those of `versus`.

    With more than `all_pairs_up_to` models, `versus` is the model with the lowest tick loss.
    """

    name = "model-correlation"
    declares = (
        vb.Metric("var", "pairwise", title="Correlations of the VaRs"),
        vb.Metric("hit", "pairwise", title="Correlations of the hits"),
    )
    all_pairs_up_to: int = Field(default=20, ge=0, description="With more models, each is set against the best.")

    def compare(self, comparison: vb.Comparison) -> Iterator[vb.Score]:
        if not comparison.cases or not comparison.same_weights:
            return
        models = comparison.models
        cases = [comparison.cases[model] for model in models]
        best = int(np.argmin([(case.level - case.hit) @ (case.realized - case.var) for case in cases]))
        for metric, flat in (("var", "the VaR of {} never changes"), ("hit", "{} has no hits, or nothing but hits")):
            series = [_unit(getattr(case, metric).astype(float)) for case in cases]
            for i, j in pairs(len(models), best, self.all_pairs_up_to):
                one, other = series[i], series[j]
                if one is None or other is None:
                    note = flat.format(models[i if one is None else j])
                    yield vb.Score(metric, None, note=note, model=models[i], versus=models[j])
                else:
                    yield vb.Score(metric, np.clip(one @ other, -1, 1), model=models[i], versus=models[j])


def _unit(values: np.ndarray) -> np.ndarray | None:
    """Centred and of length one, or None for a constant."""
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        return None
    centred = values - values.mean()
    return centred / np.linalg.norm(centred)
