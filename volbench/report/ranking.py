"""Ranks a campaign's models by consistent losses, over the days they share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from volbench.api.errors import InputError, unknown
from volbench.report.results import (
    COVARIANCE,
    VARIANCE,
    Group,
    Results,
    Scope,
    StoreLike,
    Value,
    in_scope,
    literal,
    loss_name,
)

if TYPE_CHECKING:
    import pandas as pd

TEST_SIZE = 0.05
#: Column, evaluator and metric of the tests that the leaderboard shows.
TESTS = {
    "kupiec_p": ("kupiec-pof", "lr"),
    "christoffersen_p": ("christoffersen", "conditional"),
    "dq_p": ("dynamic-quantile", "dq"),
    "es_p": ("expected-shortfall", "acerbi-szekely"),
}
# Coverage counts as rejected by these two alone: the dynamic quantile test rejects too often at 1%.
COVERAGE_TESTS = ("kupiec_p", "christoffersen_p")
_DEFAULT_LOSSES = ("qlike", "tick", "frobenius", "fz0")
_COLUMNS = {
    "dataset": "string",
    "scheme": "string",
    "portfolio": "string",
    "level": "float64",
    "rank": "Int64",
    "model": "string",
    "ranked_by": "string",
    "loss": "float64",
    "shared_days": "int64",
    "mcs_p": "float64",
    "in_set": "boolean",
    "days": "int64",
    "hits": "Int64",
    "hit_rate": "float64",
    **dict.fromkeys(TESTS, "float64"),
    "rejected": "boolean",
    "troubled_fits": "int64",
}


@dataclass(frozen=True)
class Place:
    """A model's standing. `rank` is None if it has no loss, and `in_set` if there is no confidence set."""

    model: str
    rank: int | None = None
    loss: float | None = None
    mcs_p: float | None = None
    in_set: bool | None = None


@dataclass(frozen=True, eq=False)
class Ranking:
    """A group's models, best first, by the loss `by` in `scope`. `by` is None if no consistent loss was scored."""

    group: Group
    scope: Scope
    by: str | None
    places: list[Place]

    @property
    def kept(self) -> list[str] | None:
        """The confidence set, best first, if there is one."""
        tested = any(place.in_set is not None for place in self.places)
        return [place.model for place in self.places if place.in_set] if tested else None


@dataclass(frozen=True, eq=False)
class Board:
    """One table: a ranking, beside the coverage of `portfolio` at `levels`."""

    ranking: Ranking
    portfolio: str | None = None
    levels: tuple[float, ...] = ()

    @property
    def cases(self) -> list[Scope]:
        return [(self.portfolio, level) for level in self.levels]


def make_boards(
    results: Results,
    group: Group,
    by: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
    confidence: float = 0.9,
) -> list[Board]:
    """The tables of a group: the whole covariance, then each portfolio. A filter or `by` leaves the first out."""
    if not 0.5 <= confidence < 1:
        raise InputError(
            f"confidence is {confidence:g}. Give a number from 0.5 up to but not including 1, such as 0.9."
        )
    portfolios, levels = choose_cases(results, group, portfolio, level)
    whole = group.losses.get(COVARIANCE, {})
    if by is not None:
        _check_loss(group, by, portfolios)

    def rank(scope: Scope, name: str | None) -> Ranking:
        usable = [loss for loss in group.losses.get(scope, {}) if loss != VARIANCE]
        default = next((loss for loss in (*_DEFAULT_LOSSES, *usable) if loss in usable), None)
        return _rank(results, group, scope, name or default, confidence)

    if by in whole:
        ranking = rank(COVARIANCE, by)
        return [Board(ranking, name, levels) for name in portfolios]
    boards = [Board(rank(COVARIANCE, None))] if whole and (by, portfolio, level) == (None, None, None) else []
    for name in portfolios:
        if group.portfolios[name] == "min-variance":
            boards.append(Board(rank((name, levels[0]), VARIANCE), name, levels))
        elif by != VARIANCE:
            boards += [Board(rank((name, one), by), name, (one,)) for one in levels]
    return boards


def choose_cases(
    results: Results, group: Group, portfolio: str | None, level: float | None
) -> tuple[list[str], tuple[float, ...]]:
    """The portfolios and levels that the user asked for, by default all."""
    if portfolio is not None and portfolio not in group.portfolios:
        raise InputError(unknown("portfolio", portfolio, group.portfolios))
    if level is not None and level not in results.levels:
        listed = ", ".join(map(str, results.levels))
        raise InputError(f"{results.campaign!r} was not run at the level {level:g}. Choose from: {listed}.")
    portfolios = list(group.portfolios) if portfolio is None else [portfolio]
    return portfolios, tuple(results.levels) if level is None else (level,)


def _check_loss(group: Group, by: str, portfolios: list[str]) -> None:
    known = {name for losses in group.losses.values() for name in losses}
    if by not in known:
        scored = any(by in (evaluator, loss_name(evaluator, metric)) for _, evaluator, metric in group.scores)
        if scored:
            raise InputError(
                f"{by} cannot rank models: it gave no consistent loss, one that the true forecast minimises. "
                f"Choose from: {', '.join(sorted(known)) or 'none, as the campaign scored no such loss'}."
            )
        raise InputError(unknown("loss", by, known))
    if by == VARIANCE and all(group.portfolios[name] != "min-variance" for name in portfolios):
        raise InputError(
            f"{by} ranks only min-variance portfolios: with fixed weights it is the same for every model. "
            "Choose another loss, or add such a portfolio to the campaign."
        )


def _rank(results: Results, group: Group, scope: Scope, by: str | None, confidence: float) -> Ranking:
    if by is None or by not in group.losses.get(scope, {}):
        return Ranking(group, scope, None, [Place(model) for model in group.runs])
    losses = _shared_losses(results, group, scope, by)
    tests = group.score(scope, "mcs", by)
    places: list[Place] = []
    for position, model in enumerate(sorted((m for m in group.runs if m in losses), key=losses.__getitem__), 1):
        loss, p = losses[model], tests.get(model, Value()).p_value
        tied = bool(places) and abs(loss - losses[places[-1].model]) <= 1e-12 * abs(loss)
        in_set = None if p is None else p >= round(1 - confidence, 12)
        places.append(Place(model, places[-1].rank if tied else position, loss, p, in_set))
    return Ranking(group, scope, by, places + [Place(model) for model in group.runs if model not in losses])


def _shared_losses(results: Results, group: Group, scope: Scope, by: str) -> dict[str, float]:
    # If the runs start on different days, a run's own score covers days that the others never forecast.
    scores = group.score(scope, "shared-loss", by) if group.ragged else group.score(scope, *group.losses[scope][by])
    if scores:
        return {model: score.value for model, score in scores.items() if score.value is not None}
    # The slow way, for a campaign that is unfinished or leaves that evaluator out.
    rows = loss_rows(results, group, scope, by)
    return dict(results.store.rows(f"SELECT model, favg(value) FROM losses WHERE {rows} GROUP BY ALL"))


def rankings_of(boards: list[Board]) -> list[Ranking]:
    """The distinct rankings of some tables, leaving out those without a loss."""
    return [ranking for ranking in dict.fromkeys(board.ranking for board in boards) if ranking.by]


def rejections(boards: list[Board]) -> dict[str, dict[Scope, bool]]:
    """By model, whether coverage is rejected in each case of these tables in which it was tested."""
    group = boards[0].ranking.group
    found: dict[str, dict[Scope, bool]] = {model: {} for model in group.runs}
    for case in (case for board in boards for case in board.cases):
        for model, row in coverage(group, case).items():
            if row["rejected"] is not None:
                found[model][case] = row["rejected"]
    return found


def overall_order(boards: list[Board]) -> list[str]:
    """The models by the confidence sets that they miss, then by whether coverage holds, then by average rank."""
    rejected = rejections(boards)
    missed, ranks = dict.fromkeys(rejected, 0), dict.fromkeys(rejected, 0)
    for ranking in rankings_of(boards):
        for place in ranking.places:
            missed[place.model] += place.in_set is False
            ranks[place.model] += place.rank or len(rejected)
    return sorted(rejected, key=lambda model: (missed[model], any(rejected[model].values()), ranks[model]))


def loss_rows(results: Results, group: Group, scope: Scope, by: str) -> str:
    """The SQL condition for the daily values of a loss on the shared days."""
    evaluator, metric = group.losses[scope][by]
    return (
        f"{results.of(group)} AND {in_scope(scope)} AND evaluator = {literal(evaluator)} "
        f"AND metric = {literal(metric)} AND date >= TIMESTAMP '{group.first_date}'"
    )


def coverage(group: Group, case: Scope) -> dict[str, dict[str, Any]]:
    """Each model's hits and p-values over its own days. `rejected` is None if neither coverage test was run."""
    hits = group.score(case, "coverage", "hits")
    tests = {column: group.score(case, *source) for column, source in TESTS.items()}
    found = {}
    for model, run in group.runs.items():
        count = hits.get(model, Value()).value
        p_values = {column: scores.get(model, Value()).p_value for column, scores in tests.items()}
        decisive = [p for column in COVERAGE_TESTS if (p := p_values[column]) is not None]
        found[model] = {
            "hits": None if count is None else int(count),
            "hit_rate": None if count is None else count / run.n_days,
            **p_values,
            "rejected": min(decisive) < TEST_SIZE if decisive else None,
        }
    return found


def to_frame(boards: list[Board]) -> "pd.DataFrame":
    """One row per model of each table and level."""
    import pandas as pd

    rows = []
    for board in boards:
        group = board.ranking.group
        shared = {"dataset": group.dataset, "ranked_by": board.ranking.by, "shared_days": group.days}
        for case in board.cases or [COVARIANCE]:
            tests = coverage(group, case)
            for place in board.ranking.places:
                run = group.runs[place.model]
                own = {"scheme": run.scheme, "days": run.n_days, "troubled_fits": run.not_converged + run.carried}
                rows.append(
                    {"portfolio": case[0], "level": case[1], **shared, **own, **vars(place), **tests[run.model]}
                )
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def leaderboard(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    by: str | None = None,
    dataset: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
    confidence: float = 0.9,
) -> "pd.DataFrame":
    """The rows of `volbench compare --format csv`."""
    results = Results(store, campaign, dataset)
    groups = (make_boards(results, group, by, portfolio, level, confidence) for group in results.groups)
    return to_frame([board for boards in groups for board in boards])
