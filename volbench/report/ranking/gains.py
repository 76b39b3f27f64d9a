"""Each model's gain over one of them, with an interval."""

from typing import NamedTuple

from volbench.api.errors import InputError, unknown
from volbench.report.ranking.boards import Ranking, loss_rows
from volbench.report.ranking.recommend import days_needed
from volbench.report.results import Results
from volbench.report.stored.portfolios import VARIANCE
from volbench.report.stored.scores import COVARIANCE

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
    """By model, the Diebold-Mariano interval at the ranking's confidence. Empty if `against` is not ranked here."""
    if not any(place.model == against and place.rank for place in ranking.places):
        return {}
    from scipy.special import stdtrit

    from volbench.numerics import mean_error

    losses = results.store.sql(f"SELECT model, date, value FROM losses WHERE {loss_rows(results, ranking)}")
    table, found = losses.pivot(index="date", columns="model", values="value"), {}
    testable = len(table) >= _FEWEST_DAYS and not ledgers_test(ranking)
    for model in table:
        differences = (table[against] - table[model]).to_numpy()
        found[model] = Gain(mean := float(differences.mean()))
        # A difference that varies by rounding alone would be blown up into a result.
        if testable and abs(differences - mean).max() > 1e-10 * table[against].abs().mean():
            error = mean_error(differences, _lags(results))
            reach = float(stdtrit(len(differences) - 1, (1 + ranking.confidence) / 2)) * error
            found[model] = Gain(mean, mean - reach, mean + reach)
    return found


def ledgers_test(ranking: Ranking) -> bool:
    """Whether the ranking is by a portfolio's variance, and the table of its performance tests that for pairs."""
    performance = (ranking.group.performance or {}).get(ranking.scope[0] or "")
    by_variance = ranking.by is not None and ranking.by.evaluator.partition(":")[0] == "realized-variance"
    return by_variance and performance is not None and VARIANCE in performance.pairs


def _lags(results: Results) -> int | None:
    """Those that the campaign set for its Diebold-Mariano tests, so that the interval is that test's."""
    tables = [one for one in results.settings.get("evaluation", {}).get("evaluators", ()) if isinstance(one, dict)]
    return next((table.get("lags") for table in tables if table.get("name") == "diebold-mariano"), None)


def outcome(ranking: Ranking, model: str, against: str, gain: Gain) -> str:
    """What a gain shows, in a word that says no more than the confidence set and the verdict do."""
    if gain.gain_low is None or gain.gain_high is None:
        return ""
    group, (portfolio, _) = ranking.group, ranking.scope
    needed = days_needed(COVARIANCE if portfolio in group.own_weights else ranking.scope)
    if gain.gain_low <= 0 <= gain.gain_high or group.days_of(portfolio) < needed:
        return "unclear"
    loser, word = (against, "better") if gain.gain > 0 else (model, "worse")
    return "unclear" if any(place.model == loser and place.in_set for place in ranking.places) else word
