"""Which model to use, for each question on its own: the covariance, each VaR and ES, and building portfolios."""

from dataclasses import dataclass, field, replace
from typing import Literal

from volbench.api.metric import Scope
from volbench.report.ranking.boards import Board, Place, Ranking, rank
from volbench.report.ranking.coverage import coverage
from volbench.report.stored.scores import COVARIANCE

#: With fewer days, or fewer expected hits, neither a ranking nor a passed test means much.
FEWEST_DAYS, FEWEST_HITS = 100, 5

Question = Literal["covariance", "var", "es", "portfolio"]
Outcome = Literal["use", "doubtful", "none", "too-few", "untested", "in-sample"]
# ES has no consistent loss of its own, but has one together with VaR (Fissler and Ziegel 2016).
_ES_LOSS = "fz0"


@dataclass(frozen=True, eq=False)
class Answer:
    """`leader` is the model to use if the outcome is "use" or "doubtful", and otherwise only the best of those run.

    ties: the other models that the evidence does not rule out, best first.
    es: for a VaR, the answer on the ES beyond it, if a model is named and FZ0 can rank the models.
    """

    question: Question
    scope: Scope
    ranking: Ranking
    outcome: Outcome
    leader: str | None = None
    ties: list[str] = field(default_factory=list)
    es: "Answer | None" = None

    @property
    def model(self) -> str | None:
        return self.leader if self.outcome in ("use", "doubtful") else None

    def beats(self, model: str) -> str | None:
        """The model that it names, if the evidence rules this one out."""
        return None if model == self.model or model in self.ties else self.model


def answers(boards: list[Board]) -> list[Answer]:
    """To the questions that these tables bear on."""
    first = boards[0].ranking
    group, found = first.group, []
    if first.scope == COVARIANCE:
        found.append(_by_loss("covariance", COVARIANCE, first))
    for board in boards:
        if board.portfolio in group.own_weights and not board.cases and board.ranking.scope != COVARIANCE:
            found.append(_by_loss("portfolio", (board.portfolio, None), board.ranking))
        for case in board.cases:
            own = board.portfolio in group.own_weights
            # A covariance loss says nothing of the tails, so it never has a say on a VaR.
            apart = board.ranking.scope == COVARIANCE
            ranking = rank(group, case, None, first.confidence) if apart else board.ranking
            if own and case == board.cases[0]:
                found.append(_by_loss("portfolio", (board.portfolio, None), ranking))
            var = _for_var(case, ranking)
            found.append(replace(var, es=_for_es(case, ranking)) if var.model else var)
    return found


def days_needed(scope: Scope) -> int:
    return max(FEWEST_DAYS, round(FEWEST_HITS / scope[1])) if scope[1] else FEWEST_DAYS


def _unanswerable(scope: Scope, ranking: Ranking) -> Outcome | None:
    if not ranking.sound:
        return "none"
    if ranking.group.days_of(scope[0]) < days_needed(scope):
        return "too-few"
    return "in-sample" if ranking.group.in_sample else None


def _by_loss(question: Question, scope: Scope, ranking: Ranking) -> Answer:
    ranked = [place for place in ranking.sound if place.rank]
    entrants = sum(not run.var_only for run in ranking.group.runs.values())
    outcome = _unanswerable(scope, ranking) or ("use" if ranked and entrants > 1 else "untested")
    if outcome == "too-few" and ranking.by is None:  # More days would not help.
        outcome = "untested"
    ties = [place.model for place in ranked[1:] if place.in_set is not False] if outcome == "use" else []
    return Answer(question, scope, ranking, outcome, ranked[0].model if ranked else None, ties)


def _for_var(case: Scope, ranking: Ranking) -> Answer:
    """Coverage comes first: a VaR that holds beats any that does not, whatever their losses."""
    tested = coverage(ranking.group, case)
    # A portfolio's variance says which model builds it best, and not whose VaR is better.
    by_var_loss = case[0] not in ranking.group.own_weights

    def worse(place: Place) -> bool:
        return by_var_loss and place.in_set is False

    def standing(place: Place) -> tuple[object, ...]:
        own = tested[place.model]
        if own.state == "fails":
            return 3, own.in_red_zone or bool(own.broken), -(own.lowest_p or 0)
        return (
            ("holds", "doubtful", "untested").index(own.state),
            worse(place),
            own.clear_rejections,
            len(own.rejections),
        )

    if not ranking.sound:
        return Answer("var", case, ranking, "none")
    leader, *others = sorted(ranking.sound, key=standing)
    outcomes: dict[str, Outcome] = {"holds": "use", "doubtful": "doubtful", "fails": "none", "untested": "untested"}
    outcome = outcomes[tested[leader.model].state]
    # Even a few days can show that every VaR fails.
    outcome = outcome if outcome == "none" and not ranking.group.in_sample else _unanswerable(case, ranking) or outcome
    beaten = _beaten(ranking) if by_var_loss else set()
    ties = [p.model for p in others if tested[p.model].state in ("holds", "doubtful") and p.model not in beaten]
    return Answer("var", case, ranking, outcome, leader.model, ties if outcome in ("use", "doubtful") else [])


def _for_es(case: Scope, by_var: Ranking) -> Answer | None:
    """Of the models whose VaR does not fail, those that FZ0 does not rule out come first, and then those that pass."""
    group = by_var.group
    if _ES_LOSS not in group.fair_losses(case):
        return None
    ranking, tested = rank(group, case, _ES_LOSS, by_var.confidence), coverage(group, case)
    states = {place.model: tested[place.model].es_state for place in ranking.sound if place.rank}
    if not (usable := [model for model, state in states.items() if state in ("holds", "doubtful")]):
        return None
    beaten = _beaten(ranking)
    leader = min(usable, key=lambda model: (model in beaten, states[model] != "holds"))
    ties = [model for model in usable if model != leader and model not in beaten]
    return Answer("es", case, ranking, "use" if states[leader] == "holds" else "doubtful", leader, ties)


def _beaten(ranking: Ranking) -> set[str]:
    """A correct model can be ruled out by chance in two ways, by its coverage and by its loss.

    So the test of the loss runs at half the size that the confidence allows.
    """
    return {p.model for p in ranking.places if p.in_set is False and (p.mcs_p or 0) < (1 - ranking.confidence) / 2}
