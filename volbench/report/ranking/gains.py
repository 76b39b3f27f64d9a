"""Each model's gain over one of them, with an interval."""

from typing import TYPE_CHECKING, NamedTuple

from volbench.api.errors import InputError, unknown
from volbench.report.ranking.boards import Ranking
from volbench.report.ranking.recommend import days_needed
from volbench.report.results import Results
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import EQUAL, VARIANCE
from volbench.report.stored.scores import COVARIANCE

if TYPE_CHECKING:
    import numpy as np

#: A long-run variance from fewer days means nothing.
FEWEST_DAYS = 20


class Gain(NamedTuple):
    """The benchmark's mean loss less the model's, so that more is better."""

    gain: float
    gain_low: float | None = None
    gain_high: float | None = None


def check_benchmark(results: Results, against: str | None) -> None:
    if against is not None and not any(against in (*group.runs, *_without_model(group)) for group in results.groups):
        if any(run.model == against for run in results.runs):
            raise InputError(f"{against} has no finished run to compare with. Choose another model for against.")
        raise InputError(
            unknown("model", against, {name for g in results.groups for name in (*g.runs, *_without_model(g))})
        )


def _without_model(group: Group) -> set[str]:
    """The portfolios that those with their own weights can be tested against."""
    fixed = group.portfolios.keys() - group.own_weights - group.books.keys()
    equal = {EQUAL} if EQUAL not in group.portfolios.values() else set()
    return fixed | equal if group.own_weights else set()


def gains(results: Results, ranking: Ranking, against: str | None) -> dict[str, Gain]:
    """By model, the Diebold-Mariano interval at the ranking's confidence. Empty if `against` is not ranked here."""
    if not any(place.model == against and place.rank for place in ranking.places):
        return {}
    from volbench.report.ranking.daily_losses import daily_losses

    losses = daily_losses(results, ranking).by_model
    found = {model: pair_test(results, ranking, own, losses[against or ""])[0] for model, own in losses.items()}
    return {model: Gain(own.gain) for model, own in found.items()} if ledgers_test(ranking) else found


def pair_test(results: Results, ranking: Ranking, own: "np.ndarray", rival: "np.ndarray") -> tuple[Gain, float | None]:
    """The gain of the daily losses `own` over `rival`, and the p-value of Diebold and Mariano's test."""
    from scipy.special import stdtr, stdtrit

    from volbench.numerics.inference import mean_error

    differences, days = rival - own, len(own)
    mean = float(differences.mean())
    if days < FEWEST_DAYS or not varies(differences, rival):
        return Gain(mean), None
    error = mean_error(differences, lags_of(results))
    reach = float(stdtrit(days - 1, (1 + ranking.confidence) / 2)) * error
    return Gain(mean, mean - reach, mean + reach), float(2 * stdtr(days - 1, -abs(mean) / error))


def varies(differences: "np.ndarray", losses: "np.ndarray") -> bool:
    """A difference that varies by rounding alone would be blown up into a result."""
    return bool(abs(differences - differences.mean()).max() > 1e-10 * abs(losses).mean())


def ledgers_test(ranking: Ranking) -> bool:
    """Whether the ranking is by a portfolio's variance, and the table of its performance tests that for pairs."""
    performance = (ranking.group.performance or {}).get(ranking.scope[0] or "")
    by_variance = ranking.by is not None and ranking.by.evaluator.partition(":")[0] == "realized-variance"
    return by_variance and performance is not None and VARIANCE in performance.pairs


def lags_of(results: Results) -> int | None:
    """Those that the campaign set for its Diebold-Mariano tests, so that the interval is that test's."""
    tables = [one for one in results.settings.get("evaluation", {}).get("evaluators", ()) if isinstance(one, dict)]
    return next((table.get("lags") for table in tables if table.get("name") == "diebold-mariano"), None)


def fewest_days(ranking: Ranking) -> int:
    """Those that a verdict by its loss needs."""
    return days_needed(COVARIANCE if ranking.scope[0] in ranking.group.own_weights else ranking.scope)


def is_clear(ranking: Ranking, gain: Gain, days: int) -> bool:
    """Whether its interval leaves zero out, on enough days."""
    return days >= fewest_days(ranking) and (gain.gain_low or 0) * (gain.gain_high or 0) > 0


def outcome(ranking: Ranking, model: str, against: str, gain: Gain) -> str:
    """What a gain shows, in a word that says no more than the confidence set and the verdict do."""
    if gain.gain_low is None or gain.gain_high is None:
        return ""
    if not is_clear(ranking, gain, ranking.group.days_of(ranking.scope[0])):
        return "unclear"
    loser, word = (against, "better") if gain.gain > 0 else (model, "worse")
    return "unclear" if any(place.model == loser and place.in_set for place in ranking.places) else word
