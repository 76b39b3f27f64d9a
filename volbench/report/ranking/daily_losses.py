"""The daily losses behind a ranking, and rankings of any stretch of them."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from volbench.report.ranking.boards import Place, Ranking, loss_rows, ordered
from volbench.report.results import Results
from volbench.report.stored.series import read_series


class DailyLosses(NamedTuple):
    """By model, its loss on each of the `dates`."""

    dates: np.ndarray
    by_model: Mapping[str, np.ndarray]

    def on(self, days: np.ndarray) -> "DailyLosses":
        return DailyLosses(self.dates[days], {model: values[days] for model, values in self.by_model.items()})


def daily_losses(results: Results, ranking: Ranking) -> DailyLosses:
    """On the shared days, in the order of the campaign. They are read once."""
    if (rows := loss_rows(results, ranking)) not in results.kept:
        found = read_series(results.store, "model", ["value"], f"losses WHERE {rows}")
        dates = next((dates for dates, _ in found.values()), np.empty(0, "M8[us]"))
        results.kept[rows] = DailyLosses(dates, {m: found[m][1] for m in ranking.group.runs if m in found})
    return results.kept[rows]


def rank_losses(results: Results, like: Ranking, losses: DailyLosses, condemned: Collection[str]) -> list[Place]:
    """Rank other days or other runs by the same loss, with a confidence set of their own."""
    from volbench.report.rescoring import confidence_set

    assert like.by is not None
    p_values = confidence_set(results, like.group, like.scope, like.by, *losses, condemned)
    means = {model: float(values.mean()) for model, values in losses.by_model.items()}
    return ordered(means, p_values, condemned, like.confidence)
