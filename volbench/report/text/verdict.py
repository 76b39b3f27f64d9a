"""The verdict: each answer in plain sentences, with its evidence and its cautions."""

from typing import NamedTuple

from volbench.api.metric import Scope
from volbench.api.wording import count
from volbench.report.ranking.boards import Board, distribution_board
from volbench.report.ranking.coverage import VarCoverage, coverage, has_basel_zones
from volbench.report.ranking.recommend import Answer, answers, days_needed
from volbench.report.stored.groups import Group
from volbench.report.stored.scores import COVARIANCE
from volbench.report.text.portfolio_verdict import calmer_after_costs, performance_sentences, ruin
from volbench.report.text.portfolios import is_hedge
from volbench.report.text.words import case_words, condemnation, describe_days, listed, p_words, percent, trouble

NOTHING = "No run has finished, so there is nothing to compare."
_MOST_CONDEMNED = 5
_REMEDY = "Try other models, or another law of the shocks: see the option shocks."


class Finding(NamedTuple):
    """A question, its answer in a few words, and the evidence."""

    topic: str
    advice: str
    evidence: str

    def __str__(self) -> str:
        return f"{self.topic}: {self.advice}. {self.evidence}".strip()


class Verdict(NamedTuple):
    opening: str
    findings: list[Finding]


def group_verdict(boards: list[Board], *, named: bool = False) -> Verdict:
    """With `named`, it begins with the dataset's name."""
    group, found = boards[0].ranking.group, answers(boards)
    condemned = [run for run in group.runs.values() if run.condemned_from is not None]
    findings = [Finding("Ruled out", run.model, f"{condemnation(run)}.") for run in condemned[:_MOST_CONDEMNED]]
    if more := condemned[_MOST_CONDEMNED:]:
        findings.append(Finding("Ruled out", count(len(more), "more run"), "The view screen gives their dates."))
    if board := distribution_board(boards):
        found[1:1] = [answer for answer in answers([board]) if answer.outcome == "use"]
    findings += [line for answer in found for line in answer_lines(answer, boards)]
    if not group.own_weights and boards[0].portfolio is None and len(group.runs) > 1 and len(group.assets) > 1:
        how = (
            "Run again with --portfolio min-variance, or that rule in a campaign file's portfolios, to see which model "
            "builds the calmest one; no fit is repeated."
        )
        findings.append(Finding("Building portfolios", "not tested", how))
    return Verdict(f"{f'On {group.dataset}, over' if named else 'Over'} {describe_days(group)}.", findings)


def verdicts(tables: list[list[Board]]) -> list[Verdict]:
    """One for each group."""
    named = len({boards[0].ranking.group.dataset for boards in tables}) > 1
    return [group_verdict(boards, named=named) for boards in tables] or [Verdict(NOTHING, [])]


def verdict_lines(tables: list[list[Board]]) -> list[str]:
    return [str(line) for opening, findings in verdicts(tables) for line in (opening, *findings)]


def answer_lines(answer: Answer, boards: list[Board]) -> list[Finding]:
    """The answer, and then a line for each thing that the tables hold against the model which it names."""
    cautions = _cautions(answer, answer.model, boards) if answer.model else []
    lines = [_finding(answer), *(Finding("Caution", caution, "") for caution in cautions)]
    return [*lines, _es_finding(answer.es)] if answer.es else lines


def _es_finding(answer: Answer) -> Finding:
    (portfolio, level), ranking, leader = answer.scope, answer.ranking, answer.leader or ""
    own, best = coverage(ranking.group, answer.scope), ranking.sound[0].model
    if len(ranking.sound) == 1:
        sentences = []
    elif best == leader:
        sentences = ["It has the lowest FZ0 loss."]
    else:
        why = "that pass the tests" if answer.outcome == "use" else "whose VaR does not fail"
        sentences = [f"It has the lowest FZ0 loss of those {why}."]
    if found := faults(ranking.group, leader, own[leader]) if answer.outcome == "doubtful" else None:
        sentences.append(f"It {'; it '.join(found)}.")
    if answer.ties:
        sentences.append(f"It is tied with {listed(answer.ties)}.")
    advice = f"use {leader}" if answer.outcome == "use" else f"{leader} comes first, but does not pass"
    return Finding(f"{percent(level or 0)} ES of {portfolio}", advice, " ".join(sentences))


def _finding(answer: Answer) -> Finding:
    group, (portfolio, level) = answer.ranking.group, answer.scope
    whole = "Distribution" if answer.ranking.of_densities else "Covariance"
    topic = f"{percent(level)} VaR of {portfolio}" if level else f"Building {portfolio}" if portfolio else whole
    if level and not any(group.has(model, answer.scope) for model in group.runs):
        return Finding(topic, "not tested", "No run has this VaR.")
    if not answer.ranking.sound:
        return Finding(topic, "no model is good enough", "Each has forecasts that collapsed or exploded.")
    if answer.outcome == "too-few":
        needed = count(days_needed(answer.scope), group.period)
        return Finding(
            topic, f"too few {group.period}s to tell", f"It takes {needed}, and there are {group.days_of(portfolio):,}."
        )
    if answer.outcome == "in-sample":
        best = f"{answer.leader} fits best, but only" if answer.leader and len(group.runs) > 1 else "Only"
        return Finding(topic, "no choice in sample", f"{best} a backtest out of sample shows how a model forecasts.")
    advice, sentences = _var_answer(answer) if answer.question == "var" else _loss_answer(answer)
    if answer.model and answer.question == "portfolio":
        sentences += performance_sentences(group, portfolio or "", answer.model, answer.ties)
    return Finding(topic, advice, " ".join(sentences))


def _loss_answer(answer: Answer) -> tuple[str, list[str]]:
    ranking = answer.ranking
    if ranking.by is None or answer.leader is None:
        return "not tested", ["No model can be ranked, as the campaign's evaluators scored no loss for it."]
    if answer.outcome == "untested":
        return "not tested", [f"{answer.leader} is the only model. Add a rival to compare it with."]
    advice, ranked = f"use {answer.leader}", [place for place in ranking.sound if place.rank]
    if len(ranked) == 1:
        return advice, ["No other model is left to compare it with."]
    twins = [place.model for place in ranked[1:] if place.rank == ranked[0].rank]
    rivals = [model for model in answer.ties if model not in twins]
    sentences = [f"It has the lowest {ranking.by.title}" + (f", as {_have(twins)}." if twins else ".")]
    at = f"at {percent(ranking.confidence)} confidence"
    if not ranking.tested:
        sentences.append("No confidence set was computed, so the lead may be chance.")
    elif rivals:
        sentences.append(f"It is tied with {listed(rivals)}, which {_are(rivals)} not significantly worse {at}.")
    elif len(ranked) > 1 + len(twins):
        which = " with a density" if ranking.of_densities and len(ranked) < len(ranking.sound) else ""
        sentences.append(f"Every other model{which} is significantly worse {at}.")
    return advice, sentences


def _var_answer(answer: Answer) -> tuple[str, list[str]]:
    group, ranking, leader = answer.ranking.group, answer.ranking, answer.leader or ""
    tested = coverage(group, answer.scope)
    own, alone = tested[leader], len(ranking.sound) == 1
    if answer.outcome == "untested":
        return "not tested", ["The campaign's evaluators include no test of coverage, so no VaR is known to hold."]
    expected = group.days_of(answer.scope[0]) * (answer.scope[1] or 0)
    hits = "" if own.hits is None else f", with {count(own.hits, 'hit')} where {expected:,.1f} are expected"
    if answer.outcome == "none":
        who = f"The VaR of {leader} fails" if alone else f"Every VaR fails. The least bad is that of {leader}"
        why = "; ".join(f"it {fault}" for fault in faults(group, leader, own))
        return "no model is good enough", [f"{who}{hits}: {why}.", _REMEDY]
    holding = [model for model in answer.ties if tested[model].state == "holds"]
    passing = [place for place in ranking.sound if tested[place.model].state == "holds"]
    if answer.outcome == "doubtful":
        advice = f"{leader} does not pass" if alone else f"no model passes, and the least bad is {leader}"
        others = [f"The evidence does not rule out {listed(answer.ties)} either."] if answer.ties else []
        return advice, [f"A test rejects it, though its coverage does not clearly fail{hits}.", *others, _REMEDY]
    if len(passing) == 1 and not alone:
        sentences = [f"It is the only VaR that passes the tests of coverage{hits}."]
    else:
        sentences = [f"It passes the tests of coverage{hits}."]
    if len(passing) > 1 and ranking.by and answer.scope[0] not in group.own_weights:
        why = f"has the lowest {ranking.by.title}" if passing[0].model == leader else "passes the most further tests"
        sentences.append(f"Of the {len(passing)} that pass, it {why}.")
    if holding:
        sentences.append(f"It is tied with {listed(holding)}.")
    if doubtful := [model for model in answer.ties if model not in holding]:
        sentences.append(f"A test rejects {listed(doubtful)}, but not clearly enough to rule {_them(doubtful)} out.")
    return f"use {leader}", sentences


def _cautions(answer: Answer, model: str, boards: list[Board]) -> list[str]:
    ranking, group = answer.ranking, answer.ranking.group
    whose = f"the {percent(answer.scope[1])} VaR of {model}" if answer.scope[1] else model
    cautions = []
    if answer.question != "portfolio":
        cautions += [f"{whose} {fault}" for fault in faults(group, model, coverage(group, answer.scope)[model])]
    if answer.question == "var":
        place = next(place for place in ranking.places if place.model == model)
        if ranking.by and place.in_set is False and answer.scope[0] not in group.own_weights:
            cautions.append(f"{model} has a significantly higher {ranking.by.title} than {ranking.places[0].model}")
        if has_basel_zones(group, answer.scope) and not group.with_role(answer.scope, "zone"):
            cautions.append(f"the Basel zone of {model} was not computed")
    else:
        cases = [case for board in boards for case in board.cases if answer.scope in (COVARIANCE, (case[0], None))]
        if red := [case_words(case) for case in cases if coverage(group, case)[model].in_red_zone]:
            cautions.append(f"the VaR of {model} is in Basel's red zone for {listed(red)}")
    if answer.question == "portfolio":
        portfolio = answer.scope[0] or ""
        rivals = calmer_after_costs(group, portfolio, model)
        by_variance = not (is_hedge(group, portfolio) or group.objective(portfolio))
        if by_variance and (calmer := _calmer_than(group, ranking.scope, ranking.places[0].loss)):
            rivals = [f"the equal weights of {calmer} did better, with no model", *rivals]
        cautions = [f"under {model}, {text}" for text in ruin(group, portfolio, model)] + cautions
        cautions += [f"{model} was beaten: {text}" for text in rivals]
    if group.runs[model].outside:
        cautions.append(f"the forecasts of {model} were not checked for look-ahead")
    return cautions + ([f"{model} has {words}"] if (words := trouble(group.runs[model])) else [])


def faults(group: Group, model: str, own: VarCoverage) -> list[str]:
    """Each follows the name of the VaR."""
    found = [f"breaks {limit.title}" for limit in own.broken]
    if own.red:
        spans = [f"the {zone.title} {count(zone[model].n or 0, group.period)}" for zone in own.red]
        found.append(f"is in Basel's red zone over {listed(spans)}")
    if rejections := [f"{test.title} ({p_words(p)})" for test, p in own.rejections.items()]:
        found.append(f"is rejected by {listed(rejections, 6)}")
    return found


def _calmer_than(group: Group, scope: Scope, best: float | None) -> str | None:
    """An equally weighted portfolio whose loss is below the best model's, if the campaign has one."""
    loss = next(iter(group.fair_losses(scope)), "")
    for portfolio, rule in group.portfolios.items():
        found = group.losses((portfolio, scope[1])).get(loss) if rule == "equal" else None
        if found and best is not None and any((v.value or best) < best * (1 - 1e-9) for v in found.by_model.values()):
            return portfolio
    return None


def _have(models: list[str]) -> str:
    return f"{'has' if len(models) == 1 else 'have'} {listed(models)}"


def _them(models: list[str]) -> str:
    return "it" if len(models) == 1 else "them"


def _are(models: list[str]) -> str:
    return "is" if len(models) == 1 else "are"
