"""Ranks a group's models by consistent losses, over the days they share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from statistics import fmean

from volbench.api.errors import InputError, unknown
from volbench.api.metric import Scope
from volbench.report.ranking.coverage import coverage
from volbench.report.results import Results
from volbench.report.stored.conditions import in_scope
from volbench.report.stored.groups import Group
from volbench.report.stored.scores import COVARIANCE, Scores
from volbench.store.file.connection import literal


@dataclass(frozen=True)
class Place:
    """A model's standing.

    `rank` is None without a loss. `in_set` is False for a condemned run, and otherwise None
    without a confidence set.
    """

    model: str
    rank: int | None = None
    loss: float | None = None
    mcs_p: float | None = None
    in_set: bool | None = None


@dataclass(frozen=True, eq=False)
class Ranking:
    """A group's models in `scope`, best first and the condemned last. `by` is None if no loss can rank them."""

    group: Group
    scope: Scope
    by: Scores | None
    places: list[Place]
    confidence: float

    @property
    def sound(self) -> list[Place]:
        return [place for place in self.places if not self.group.condemned(place.model)]

    @property
    def of_densities(self) -> bool:
        """Whether its loss judges the whole distribution."""
        return self.by is not None and self.by.role == "density-loss"

    @property
    def tested(self) -> bool:
        """Whether there is a confidence set."""
        return any(place.in_set is not None for place in self.sound)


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
    check_name("by", by)
    portfolios, levels = choose_cases(results, group, portfolio, level)
    whole = group.fair_losses(COVARIANCE)
    if by in whole:
        ranking = rank(group, COVARIANCE, by, confidence)
        return [Board(ranking, name, levels) for name in portfolios] or [Board(ranking)]
    for_own_weights = by is not None and _check_loss(group, by, portfolios, levels).role == "portfolio-loss"
    unfiltered = (by, portfolio, level) == (None, None, None)
    boards = (
        [Board(rank(group, COVARIANCE, None, confidence))]
        if (unfiltered and group.scores.get(COVARIANCE)) or not portfolios
        else []
    )
    for name in portfolios:
        if name in group.own_weights:
            case = name, (levels or results.row.levels)[0]
            boards.append(Board(rank(group, case, by if for_own_weights else None, confidence), name, levels))
        elif not levels:
            boards.append(Board(rank(group, (name, None), None, confidence), name))
        elif not for_own_weights:
            boards += [Board(rank(group, (name, one), by, confidence), name, (one,)) for one in levels]
    return boards


def distribution_board(boards: list[Board]) -> Board | None:
    """The table by the loss of the whole distribution, to follow that of the covariance, unless it says the same."""
    first = boards[0].ranking
    group, whole = first.group, first.scope == COVARIANCE and boards[0].portfolio is None
    names = [name for name, loss in group.fair_losses(COVARIANCE).items() if loss.role == "density-loss"]
    if not (whole and names):
        return None
    ranking = rank(group, COVARIANCE, names[0], first.confidence)
    one, other = ([(place.model, place.rank, place.in_set) for place in own.places] for own in (first, ranking))
    return Board(ranking) if one != other and sum(place.rank is not None for place in ranking.places) > 1 else None


def require_var(results: Results) -> None:
    if not results.levels:
        raise InputError(
            f"{results.campaign!r} has no VaR, since it has no levels. Run it with one: no fit is repeated."
        )


def check_name(argument: str, name: object) -> None:
    if name is not None and not isinstance(name, str):
        raise InputError(f"{argument} is {name!r}. Give one name.")


def choose_cases(
    results: Results, group: Group, portfolio: str | None, level: float | None
) -> tuple[list[str], tuple[float, ...]]:
    """The portfolios and levels that the user asked for, by default all."""
    check_name("portfolio", portfolio)
    if level is not None and not isinstance(level, Real):
        raise InputError(f"level is {level!r}. Give one tail probability, such as 0.01.")
    if portfolio is not None and portfolio not in group.portfolios:
        raise InputError(unknown("portfolio", portfolio, group.portfolios))
    if level is not None and level not in results.levels:
        require_var(results)
        listed = ", ".join(map(str, results.levels))
        raise InputError(f"{results.campaign!r} was not run at the level {level:g}. Choose from: {listed}.")
    portfolios = list(group.portfolios) if portfolio is None else [portfolio]
    return portfolios, tuple(results.levels) if level is None else (level,)


def _check_loss(group: Group, by: str, portfolios: list[str], levels: tuple[float, ...]) -> Scores:
    known = {name: loss for scope in group.scores for name, loss in group.losses(scope).items()}
    if by not in known:
        if any(by in (scores.evaluator, scores.name) for table in group.scores.values() for scores in table.values()):
            raise InputError(
                f"{by} cannot rank models: it gave no consistent loss, one that the true forecast minimises. "
                f"Choose from: {', '.join(sorted(known)) or 'none, as the campaign scored no such loss'}."
            )
        raise InputError(unknown("loss", by, known))
    if known[by].role != "portfolio-loss" and not levels:
        raise InputError(f"{by} ranks a VaR, and the campaign has no levels. Choose another loss, or run it with one.")
    if known[by].role == "portfolio-loss" and not group.own_weights & set(portfolios):
        raise InputError(
            f"{by} ranks only min-variance portfolios and others whose weights follow the forecasts: with fixed "
            "weights it is the same for every model. Choose another loss, or add such a portfolio to the campaign."
        )
    return known[by]


def rank(group: Group, scope: Scope, by: str | None, confidence: float) -> Ranking:
    """By the loss `by`, or with None by the scope's main one."""
    usable = group.fair_losses(scope)
    loss = usable.get(by) if by else next(iter(usable.values()), None)
    means = {model: mean for model in group.runs if loss and (mean := loss[model].value) is not None}
    sets = [scores for scores in group.with_role(scope, "confidence-set") if loss and scores.metric == loss.name]
    p_values = {model: sets[0][model].p_value for model in means if sets}
    places = ordered(means, p_values, set(filter(group.condemned, means)), confidence)
    places += [Place(m, in_set=False if group.condemned(m) else None) for m in group.runs if m not in means]
    return Ranking(group, scope, loss, places, confidence)


def ordered(
    means: Mapping[str, float], p_values: Mapping[str, float | None], condemned: Collection[str], confidence: float
) -> list[Place]:
    """By their mean losses, with the `p_values` of a confidence set."""
    places: list[Place] = []
    for position, model in enumerate(sorted(means, key=lambda model: (model in condemned, means[model])), 1):
        mean, p = means[model], p_values.get(model)
        tied = bool(places) and abs(mean - means[places[-1].model]) <= 1e-12 * abs(mean)
        in_set = False if model in condemned else None if p is None else p >= round(1 - confidence, 12)
        places.append(Place(model, places[-1].rank if tied else position, mean, p, in_set))
    return places


def rankings_of(boards: list[Board]) -> list[Ranking]:
    """The distinct rankings of some tables, leaving out those without a loss."""
    return [ranking for ranking in dict.fromkeys(board.ranking for board in boards) if ranking.by]


def overall_order(boards: list[Board]) -> list[str]:
    """Which models to show first: by the confidence sets that they miss, then by coverage, then by average rank."""
    group = boards[0].ranking.group
    tested = [coverage(group, case) for board in boards for case in board.cases]
    places = [{place.model: place for place in ranking.places} for ranking in rankings_of(boards)]

    def standing(model: str) -> tuple[bool, int, bool, float]:
        own = [ranking[model] for ranking in places]
        missed = sum(place.in_set is False for place in own)
        ranks = [place.rank or len(group.runs) for place in own] or [0]
        return group.condemned(model), missed, any(case[model].rejected for case in tested), fmean(ranks)

    return sorted(group.runs, key=standing)


def loss_rows(results: Results, ranking: Ranking) -> str:
    """The SQL condition for the daily values of a ranking's loss."""
    assert ranking.by is not None
    return (
        f"{results.shared_days(ranking.group)} AND {in_scope(ranking.scope)} "
        f"AND evaluator = {literal(ranking.by.evaluator)} AND metric = {literal(ranking.by.metric)}"
    )
