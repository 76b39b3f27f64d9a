"""The verdict, the cautions and the headings, in plain sentences."""

from collections.abc import Sequence
from datetime import datetime

from volbench.report.ranking import (
    TEST_SIZE,
    Board,
    Ranking,
    coverage,
    make_boards,
    overall_order,
    rankings_of,
    rejections,
)
from volbench.report.results import VARIANCE, Group, Results, Run, Scope, StoreLike

_LOSSES = {
    "qlike": "QLIKE loss",
    "frobenius": "Frobenius loss",
    "tick": "tick loss",
    "fz0": "FZ0 loss",
    VARIANCE: "realised variance",
}
_TESTS = "Kupiec's and Christoffersen's coverage tests"
IN_SAMPLE = "In sample: these forecasts have seen the days they are for, which flatters the larger models."


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def day(date: datetime) -> str:
    return str(date).removesuffix(" 00:00:00")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [*names[: most - 1], f"{len(names) - most + 1} others"] if len(names) > most else list(names)
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def loss_words(by: str) -> str:
    return _LOSSES.get(by, by)


def case_words(case: Scope) -> str:
    return f"{case[0]} at {percent(case[1] or 0)}"


def subject(ranking: Ranking) -> str:
    portfolio, level = ranking.scope
    if portfolio is None or level is None:
        return "the whole covariance"
    if ranking.group.portfolios[portfolio] == "min-variance":
        return f"portfolio {portfolio}"
    return f"the {percent(level)} VaR of portfolio {portfolio}"


def describe_group(group: Group) -> str:
    days = count(group.days, "shared day" if group.ragged else "day")
    return (
        f"{count(len(group.assets), 'asset')}, {count(len(group.runs), 'model')}, {days} {group.sample} "
        f"({day(group.first_date)} to {day(group.last_date)})"
    )


def heading(board: Board) -> str:
    ranking = board.ranking
    title = "Whole covariance" if board.portfolio is None else f"Portfolio {board.portfolio}"
    if len(board.levels) == 1:
        title += f", {percent(board.levels[0])} VaR"
    lacking = "realized-variance" if ranking.group.portfolios.get(board.portfolio or "") == "min-variance" else "tick"
    order = f"by {loss_words(ranking.by)}" if ranking.by else f"not ranked without the evaluator {lacking}"
    return f"{title}, {order}" + (" (in sample)" if ranking.group.in_sample else "")


def ranking_sentence(ranking: Ranking, confidence: float) -> str:
    """Who has the lowest loss, and whether that is more than chance."""
    if ranking.by is None:
        return f"The campaign scored no consistent loss for {subject(ranking)}, so its models are not ranked."
    best = [place.model for place in ranking.places if place.rank == 1]
    lead = f"For {subject(ranking)}, {listed(best)} {'has' if len(best) == 1 else 'share'} the lowest "
    lead += loss_words(ranking.by)
    if (kept := ranking.kept) is None:
        return f"{lead}; no confidence set was computed, so the lead may be chance."
    rivals, dropped = [model for model in kept if model not in best], len(ranking.places) - len(kept)
    at = f"at {percent(confidence)} confidence"
    if not rivals:
        return f"{lead}, and every other model is significantly worse {at}." if dropped else f"{lead}."
    if not dropped:
        return f"{lead}, but no model is significantly worse {at}."
    worse = "the remaining model is" if dropped == 1 else f"the other {dropped} are"
    return f"{lead} but cannot be told apart from {listed(rivals)} {at}; {worse} significantly worse."


def group_verdict(boards: list[Board], confidence: float) -> str:
    """What a group's tables say together: who leads, how surely, and whether the leader's VaR holds."""
    group, rankings = boards[0].ranking.group, rankings_of(boards)
    over = f"Over {count(group.days, 'day')} {group.sample}"
    order, rejected = overall_order(boards), rejections(boards)
    passing = [model for model in order if rejected[model] and not any(rejected[model].values())]

    def holds(model: str) -> str:
        sentence = _coverage_sentence(model, rejected[model], passing if len(order) > 1 else None)
        return sentence + (_shortfall_sentence(boards, model) if model in passing else "")

    if len(order) == 1:
        return f"{over}, {order[0]} is the only model, so there is nothing to rank.{holds(order[0])}"
    if not rankings:
        return f"{over}, no model can be ranked: add tick or qlike to the campaign's evaluators."
    if len(rankings) == 1:
        return f"{over}, f{ranking_sentence(rankings[0], confidence)[1:]}{holds(rankings[0].places[0].model)}"
    sets = [set(kept) for ranking in rankings if (kept := ranking.kept) is not None]
    if not sets:
        return f"{over}, {_leaders(rankings)}. No confidence set was computed, so these leads may be chance."

    always = [model for model in order if all(model in kept for kept in sets)]
    every = f"the {percent(confidence)} confidence set of "
    every += "every ranking that has one" if len(sets) < len(rankings) else _all(len(sets), "rankings")
    if not always:
        return f"{over}, no model is in {every}, so choose by purpose: {_leaders(rankings)}.{holds(order[0])}"
    if len(always) == 1:
        return f"{over}, {always[0]} is the only model in {every}.{holds(always[0])}"
    who = _all(len(always), "models") if len(always) == len(order) else listed(always)
    tie = f"{over}, {who} are in {every}, so the losses do not choose among them."
    sound = [model for model in always if model in passing]
    if len(sound) == 1:
        choice = f"Of these only {sound[0]} passes {_TESTS}, which makes it the safest choice."
        return f"{tie} {choice}{_shortfall_sentence(boards, sound[0])}"
    if sound:
        some = ("Both" if len(sound) == 2 else "All of these") if sound == always else f"Of these, {listed(sound)}"
        return f"{tie} {some} pass {_TESTS}, and none of them has a better average rank than {sound[0]}."
    return f"{tie} None of them has a better average rank than {always[0]}.{holds(always[0])}"


def _shortfall_sentence(boards: list[Board], model: str) -> str:
    """A VaR can pass its tests while the losses beyond it are larger than forecast."""
    group, cases = boards[0].ranking.group, dict.fromkeys(case for board in boards for case in board.cases)
    p_values = {case: coverage(group, case)[model]["es_p"] for case in cases}
    failed = [case_words(case) for case, p in p_values.items() if p is not None and p < TEST_SIZE]
    return f" The expected shortfall of {model} is rejected for {listed(failed)}." if failed else ""


def _all(number: int, nouns: str) -> str:
    return f"both {nouns}" if number == 2 else f"all {number} {nouns}"


def _leaders(rankings: list[Ranking]) -> str:
    leads: dict[str, list[str]] = {}
    for ranking in rankings:
        leads.setdefault(ranking.places[0].model, []).append(subject(ranking))
    return "; ".join(f"{model} leads for {listed(subjects, 3)}" for model, subjects in leads.items())


def _coverage_sentence(model: str, rejected: dict[Scope, bool], passing: list[str] | None) -> str:
    """`passing` names the models whose coverage is never rejected; None if `model` has no rivals."""
    if not rejected:
        return ""
    failed = [case_words(case) for case in rejected if rejected[case]]
    if not failed:
        return f" The VaR of {model} passes {_TESTS}."
    if len(rejected) == 1:
        where = f"for {failed[0]}"
    elif len(failed) == len(rejected):
        where = "for every portfolio and level"
    else:
        where = f"in {len(failed)} of {len(rejected)} cases ({listed(failed)})"
    if passing is None:
        others = ""
    elif passing:
        others = f"; {listed(passing)} {'passes' if len(passing) == 1 else 'pass'} them all"
    else:
        others = "; no model passes them all"
    return f" The VaR of {model} fails a coverage test {where}{others}."


def trouble(run: Run) -> str:
    """A run's troubled fits in words, or nothing."""
    parts = [f"{run.not_converged} not converged"] * bool(run.not_converged)
    parts += [f"{run.carried} carried"] * bool(run.carried)
    return f"{' and '.join(parts)} of {count(run.n_fits, 'fit')}" if parts else ""


def cautions(results: Results, most: int = 5) -> list[str]:
    """What the tables leave out: runs that failed or did not finish, and evaluators that failed."""
    several = len({run.dataset for run in results.runs}) > 1
    failed = [run for run in results.runs if run.status == "failed"]
    notes = [
        f"{run.model}{f' on {run.dataset}' if several else ''} failed and is left out: "
        + (run.message or "").removeprefix(f"{run.model}: ")
        for run in failed[:most]
    ]
    if len(failed) > most:
        notes.append(f"{count(len(failed) - most, 'more run')} failed; the view campaign_runs says why.")
    waiting = sum(run.status not in ("complete", "failed") for run in results.runs)
    if waiting or results.status == "unfinished":
        state = f"{waiting} of {count(len(results.runs), 'run')} left out" if waiting else "it may lack comparisons"
        notes.append(f"The campaign has not finished: {state}. Run it again to go on from where it stopped.")
    errors = {
        score.note: None
        for group in results.groups
        for (_, _, metric), scores in group.scores.items()
        if metric == "error"
        for score in scores.values()
        if score.value is None
    }
    return notes + [f"The {note}" for note in list(errors)[:most]]


def verdict_lines(tables: list[list[Board]], confidence: float) -> list[str]:
    """One verdict for each group, under its dataset's name if there are several."""
    if not tables:
        return ["No run has finished, so there is nothing to compare."]
    names = [boards[0].ranking.group.dataset for boards in tables]
    verdicts = [group_verdict(boards, confidence) for boards in tables]
    return [f"{name}: {text}" for name, text in zip(names, verdicts, strict=True)] if len(set(names)) > 1 else verdicts


def verdict(
    store: StoreLike = None,
    campaign: str | None = None,
    *,
    by: str | None = None,
    dataset: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
    confidence: float = 0.9,
) -> str:
    """The sentences with which `volbench compare` ends."""
    results = Results(store, campaign, dataset)
    tables = [make_boards(results, group, by, portfolio, level, confidence) for group in results.groups]
    return "\n".join(verdict_lines(tables, confidence))
