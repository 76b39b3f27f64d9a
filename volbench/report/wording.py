"""The verdict, the cautions and the headings, in plain sentences."""

from collections.abc import Sequence
from datetime import datetime

from volbench.report.ranking import Board, Ranking, coverage, make_boards, overall_order, rankings_of
from volbench.report.results import VARIANCE, Group, Results, Run, Scope, StoreLike

_LOSSES = {
    "qlike": "QLIKE loss",
    "frobenius": "Frobenius loss",
    "tick": "tick loss",
    "fz0": "FZ0 loss",
    VARIANCE: "realised variance",
}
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
    order = f"by {loss_words(ranking.by)}" if ranking.by else "not ranked"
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
    group = boards[0].ranking.group
    over = f"Over {count(group.days, 'day')} {group.sample}"
    rankings = rankings_of(boards)
    if len(group.runs) == 1:
        (model,) = group.runs
        return f"{over}, {model} is the only model, so there is nothing to rank.{_coverage_sentence(boards, model)}"
    if not rankings:
        return f"{over}, no model can be ranked: add tick or qlike to the campaign's evaluators."
    if len(rankings) == 1:
        sentence, leader = ranking_sentence(rankings[0], confidence), rankings[0].places[0].model
        return f"{over}, f{sentence[1:]}{_coverage_sentence(boards, leader)}"

    order, tables = overall_order(boards), f"{len(rankings)} rankings"
    sets = [set(kept) for ranking in rankings if (kept := ranking.kept) is not None]
    always = [model for model in order if all(model in kept for kept in sets)]
    confidence_set = f"the {percent(confidence)} confidence set"
    every = f"{confidence_set} of {'both rankings' if len(sets) == 2 else f'all {tables}'}"
    if len(sets) < len(rankings):
        every = f"{confidence_set} of every ranking that has one"
    if not sets:
        claim = f"{order[0]} has the best average rank; no confidence set was computed, so the lead may be chance."
    elif len(always) == 1:
        claim = f"{always[0]} is the only model in {every}."
    elif len(always) == len(order):
        claim = f"no model is significantly worse than another in any ranking; {order[0]} has the best average rank."
    elif always:
        claim = f"{listed(always)} are in {every}, so the data do not choose among them; "
        claim += f"{always[0]} has the best average rank of these."
    else:
        claim = f"no model is in {every}, so choose by purpose: {_leaders(rankings)}."
    return f"{over}, {claim}{_coverage_sentence(boards, order[0])}"


def _leaders(rankings: list[Ranking]) -> str:
    leads: dict[str, list[str]] = {}
    for ranking in rankings:
        leads.setdefault(ranking.places[0].model, []).append(subject(ranking))
    return "; ".join(f"{model} leads for {listed(subjects, 3)}" for model, subjects in leads.items())


def _coverage_sentence(boards: list[Board], model: str) -> str:
    group = boards[0].ranking.group
    tested = {case: coverage(group, case) for board in boards for case in board.cases}
    tested = {case: found for case, found in tested.items() if found[model]["rejected"] is not None}
    if not tested:
        return ""
    failed = [case for case, found in tested.items() if found[model]["rejected"]]
    if not failed:
        return f" The VaR of {model} passes the coverage tests."
    if len(tested) == 1:
        where = f"for {case_words(failed[0])}"
    elif len(failed) == len(tested):
        where = "for every portfolio and level"
    else:
        where = f"in {len(failed)} of {len(tested)} cases ({listed([case_words(case) for case in failed])})"
    sentence = f" The VaR of {model} fails a coverage test {where}"
    passing = [m for m in overall_order(boards) if all(found[m]["rejected"] is False for found in tested.values())]
    if len(group.runs) == 1:
        return f"{sentence}."
    if not passing:
        return f"{sentence}; no model passes {'' if len(tested) == 1 else 'them all'}".rstrip() + "."
    return f"{sentence}; that of {listed(passing)} passes."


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
        f"{run.model}{f' on {run.dataset}' if several else ''} failed and is left out: {run.message}"
        for run in failed[:most]
    ]
    if len(failed) > most:
        notes.append(f"{count(len(failed) - most, 'more run')} failed; the view campaign_runs says why.")
    waiting = sum(run.status not in ("complete", "failed") for run in results.runs)
    if waiting or results.status == "unfinished":
        state = f"{waiting} of {count(len(results.runs), 'run')} are left out" if waiting else "it may lack comparisons"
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
