"""Each model's gain over one of them, with an interval."""

from typing import NamedTuple

from volbench.api.errors import InputError, unknown
from volbench.report.ranking.boards import Ranking, loss_rows
from volbench.report.results import Results

# A long-run variance from fewer days means nothing.
_FEWEST_DAYS = 20


class Gain(NamedTuple):
    """The benchmark's mean loss less the model's, so that more is better."""

    gain: float
    gain_low: float | None = None
    gain_high: float | None = None


def check_benchmark(results: Results, against: str | None) -> None:
    if against is not None and not any(against in group.runs for group in results.groups):
        if any(run.model == against for run in results.runs):
            raise InputError(f"{against} has no finished run to compare with. Choose another model for against.")
        raise InputError(unknown("model", against, {model for group in results.groups for model in group.runs}))


def gains(results: Results, ranking: Ranking, against: str | None) -> dict[str, Gain]:
    """By model, the interval at the ranking's confidence. Empty if `against` is not ranked here."""
    if not any(place.model == against and place.rank for place in ranking.places):
        return {}
    from scipy.special import stdtrit

    from volbench.numerics import mean_error

    losses = results.store.sql(f"SELECT model, date, value FROM losses WHERE {loss_rows(results, ranking)}")
    table, found = losses.pivot(index="date", columns="model", values="value"), {}
    for model in table:
        differences = (table[against] - table[model]).to_numpy()
        found[model] = Gain(mean := float(differences.mean()))
        if len(differences) >= _FEWEST_DAYS and model != against:
            reach = float(stdtrit(len(differences) - 1, (1 + ranking.confidence) / 2)) * mean_error(differences)
            found[model] = Gain(mean, mean - reach, mean + reach)
    return found
