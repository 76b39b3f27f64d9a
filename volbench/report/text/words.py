"""Numbers, dates, lists and headings in words."""

from collections.abc import Sequence

from volbench.api.metric import Scope
from volbench.api.wording import count, day
from volbench.report.ranking.boards import Board, Ranking
from volbench.report.stored.groups import Group, RunRow
from volbench.report.tables.cells import p_text


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [*names[: most - 1], f"{len(names) - most + 1} others"] if len(names) > most else list(names)
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def p_words(p: float) -> str:
    text = p_text(p)
    return f"p{text}" if text.startswith("<") else f"p={text}"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def case_words(case: Scope) -> str:
    return f"{case[0]} at {percent(case[1] or 0)}"


def subject(ranking: Ranking) -> str:
    portfolio, level = ranking.scope
    if portfolio is None or level is None:
        return "the whole distribution" if ranking.of_densities else "the whole covariance"
    if portfolio in ranking.group.own_weights:
        return f"portfolio {portfolio}"
    return f"the {percent(level)} VaR of portfolio {portfolio}"


def describe_days(group: Group) -> str:
    days = count(group.days, f"shared {group.period}" if group.staggered else group.period)
    return f"{days} {group.sample} ({day(group.first_date)} to {day(group.last_date)})"


def describe_group(group: Group) -> str:
    return f"{count(len(group.assets), 'asset')}, {count(len(group.runs), 'model')}, {describe_days(group)}"


def heading(board: Board) -> str:
    ranking = board.ranking
    whole = "Whole distribution" if ranking.of_densities else "Whole covariance"
    title = whole if ranking.scope[0] is None and not board.cases else f"Portfolio {board.portfolio}"
    if len(board.levels) == 1 and not ranking.of_densities:
        title += f", {percent(board.levels[0])} VaR"
    order = f"by {ranking.by.title}" if ranking.by else "not ranked, as no loss was scored for it"
    return f"{title}, {order}" + (" (in sample)" if ranking.group.in_sample else "")


def trouble(run: RunRow) -> str:
    """A run's troubled fits in words, or nothing."""
    counts = {"not converged": run.not_converged, "carried": run.carried}
    parts = [f"{number} {how}" for how, number in counts.items() if number]
    return f"{' and '.join(parts)} of {count(run.n_fits, 'fit')}" if parts else ""


def condemnation(run: RunRow) -> str:
    """What the screen found in words, or nothing."""
    if run.condemned_from is None:
        return ""
    counts = {"collapsed": run.collapsed or 0, "exploded": run.exploded or 0}
    found = " and ".join(f"{count(number, 'forecast')} {how}" for how, number in counts.items() if number)
    first = "the first on" if sum(counts.values()) > 1 else "on"
    return f"{found}, {first} {day(run.condemned_from)}, when {run.condemned_for}"
