"""The performance of portfolios, as tables and as sentences of the verdict."""

from collections.abc import Iterator, Sequence

from volbench.api import wording
from volbench.report.ranking.boards import Board
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import VARIANCE, PortfolioPerformance, Terms
from volbench.report.stored.scores import Scores, Value
from volbench.report.tables.cells import Cell, TextTable, number_texts
from volbench.report.text import words
from volbench.report.text.leaderboard import in_parts, model_cell, p_cell

_HEADERS = {
    "volatility": "volatility",
    "net_return": "return",
    "sharpe": "Sharpe",
    "drawdown": "drawdown",
    "turnover": "turnover",
    "leverage": "leverage",
    "hedging_effectiveness": "hedged",
    VARIANCE: "p",
}
_MOST_NOTES = 5
#: A portfolio and the model whose ledger stands in a row.
Row = tuple[PortfolioPerformance, str]


def equal_portfolios(group: Group) -> list[PortfolioPerformance]:
    """The portfolios of equal weights."""
    return [own for name, own in (group.performance or {}).items() if group.portfolios[name] == "equal"]


def is_hedge(group: Group, portfolio: str) -> bool:
    own = (group.performance or {}).get(portfolio)
    return own is not None and "hedging_effectiveness" in own.scores


def performance_tables(boards: list[Board], top: int | None) -> Iterator[TextTable]:
    """The tables of the portfolios on these boards.

    A portfolio whose weights follow the forecasts has its own, with a row for each model and one for equal weights.
    Those with fixed weights share a table, and so do the books.
    """
    group, asked = boards[0].ranking.group, {board.portfolio for board in boards}
    shown = [own for name, own in (group.performance or {}).items() if name in asked and own.scores]
    equal = [own for own in equal_portfolios(group) if own.scores]
    for own in (own for own in shown if own.own_weights):
        models = list(own.terms)
        kept = [model for i, model in enumerate(models) if top is None or i < top or model == own.versus]
        rows = [(own, model) for model in kept]
        if not is_hedge(group, own.portfolio):
            rows += [(other, other.first) for other in equal]
        hidden = len(models) - len(kept)
        notes = [f"{wording.count(hidden, 'more model')} not shown."] if hidden else []
        yield from _tables(group, f"Performance of portfolio {own.portfolio}, after costs", rows, notes)
    fixed = [own for own in shown if not own.own_weights and not own.terms[own.first].money]
    if any(own not in equal for own in fixed) or (fixed and not any(own.own_weights for own in shown)):
        rows = [(own, own.first) for own in dict.fromkeys(fixed + equal)]
        yield from _tables(group, "Performance of portfolios that need no model, after costs", rows, [])
    if books := [(own, own.first) for own in shown if own.terms[own.first].money]:
        yield from _tables(group, "Performance of books, in money after costs", books, [])


def _tables(group: Group, title: str, rows: list[Row], notes: list[str]) -> Iterator[TextTable]:
    """The usual figures, and further tables if other evaluators scored the ledgers."""
    first, terms = rows[0][0], rows[0][0].terms[rows[0][1]]
    suffix = " (no model)" if first.own_weights else ""
    names = [model_cell(group.runs[model]) if own.own_weights else Cell(own.portfolio + suffix) for own, model in rows]
    columns: dict[str, list[Cell]] = {}
    for name, header in _HEADERS.items():
        if any(name in own.scores for own, _ in rows):
            found = _values(rows, name)
            texts = _texts(name, [value.value for value in found], terms)
            columns[header] = [
                (p_cell(value.p_value) if name == VARIANCE else Cell(text))._replace(hint=value.note)
                for text, value in zip(texts, found, strict=True)
            ]
            if name == "net_return" and any(own.terms[model].cost for own, model in rows):
                columns["costs"] = list(map(Cell, _texts("costs", [own.costs(model) for own, model in rows], terms)))
    further = _further(rows)
    notes = [*notes, " ".join(_explanations(group, rows, columns))]
    if group.in_sample:
        title += " (in sample)"
    for count, part in enumerate(part for part in (columns, *in_parts(further)) if part):
        cells = [list(row) for row in zip(names, *part.values(), strict=True)]
        headers = ["model" if first.own_weights else "portfolio", *part]
        yield TextTable(f"{title}, continued" if count else title, headers, cells, notes=[] if count else notes)


def _values(rows: list[Row], name: str) -> list[Value]:
    return [own.scores[name][model] if name in own.scores else Value() for own, model in rows]


def _texts(name: str, values: Sequence[float | None], terms: Terms) -> list[str]:
    """Returns as percentages if their unit is known."""
    if name == "hedging_effectiveness":
        return ["-" if value is None else f"{value:z.1%}" for value in values]
    if name == "sharpe" or (name in ("turnover", "leverage") and not terms.money):
        return ["-" if value is None else f"{value:z,.2f}" for value in values]
    if terms.whole:
        return ["-" if value is None else f"{value / terms.whole:z,.2%}" for value in values]
    if terms.money and any(abs(value or 0) >= 1000 for value in values):
        return ["-" if value is None else f"{value:z,.0f}" for value in values]
    return number_texts(values, 4)


def _further(rows: list[Row]) -> dict[str, list[Cell]]:
    columns: dict[str, list[Cell]] = {}
    declared: dict[str, Scores] = {name: scores for own, _ in rows for name, scores in own.further.items()}
    for name, scores in declared.items():
        header, found = name if scores.header in columns else scores.header, _values(rows, name)
        texts = number_texts((value.value for value in found), 4)
        columns[header] = [Cell(text, "", value.note) for text, value in zip(texts, found, strict=True)]
        if any(value.p_value is not None for value in found):
            columns[f"{header} p"] = [p_cell(value.p_value) for value in found]
    return columns


def _explanations(group: Group, rows: list[Row], columns: dict[str, list[Cell]]) -> Iterator[str]:
    first = rows[0][0]
    by_terms: dict[str, list[str]] = {}
    for own in dict.fromkeys(own for own, _ in rows):
        by_terms.setdefault(_trading(own.terms[own.first], group.period), []).append(own.portfolio)
    yield "Trades: " + "; ".join(f"{words.listed(names)} {how}" for how, names in by_terms.items()) + "."
    if yearly := [header for header in ("volatility", "return", "costs", "turnover") if header in columns]:
        terms = first.terms[first.first]
        unit = "" if terms.whole or terms.money else ", in the unit of the returns"
        yield f"{words.capital(words.listed(yearly))} are for a year{unit}."
    if "hedged" in columns:
        yield "hedged: the share of the position's variance that the hedge removed."
    if "p" in columns:
        yield f"p: the test that the variance equals that of {first.versus}."
    for name, scores in first.further.items():
        versus = f", against {first.versus}" if name in first.pairs else ""
        if versus or (scores.declared and scores.declared.title):
            yield f"{scores.header}: {scores.title}{versus}."
    notes = list(_score_notes(rows))
    yield from notes[:_MOST_NOTES]
    if len(notes) > _MOST_NOTES:
        yield f"The view portfolio_scores has {wording.count(len(notes) - _MOST_NOTES, 'more note')}."


def _trading(terms: Terms, period: str) -> str:
    every = period if terms.rebalance_every == 1 else wording.count(terms.rebalance_every, period)
    unit = "basis point" if terms.cost == 1 else "basis points"
    cost = f"at {terms.cost:g} {unit}" if terms.cost else "at no cost"
    return f"as its book says, {cost}" if terms.money else f"every {every} {cost}"


def _score_notes(rows: list[Row]) -> Iterator[str]:
    """What the evaluators remarked, each once, with the columns and the rows that it is about."""
    about: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    for own, model in rows:
        for name, scores in own.scores.items():
            if (note := scores[model].note) and name != "gross_return":
                headers, labels = about.setdefault(note, ({}, {}))
                headers[_HEADERS.get(name, scores.header)] = labels[model if own.own_weights else own.portfolio] = None
    for note, (headers, labels) in about.items():
        whose = "" if len(labels) == len(rows) else f" of {words.listed(list(labels))}"
        yield f"{words.listed(list(headers))}{whose}: {note.rstrip('.')}."


def _figure(own: PortfolioPerformance, name: str, model: str) -> str:
    value = own.costs(model) if name == "costs" else own.value(name, model)
    return _texts(name, [value], own.terms[model])[0]


def performance_sentences(group: Group, portfolio: str, model: str, ties: Sequence[str]) -> list[str]:
    """What the recommended model's portfolio risks and pays."""
    own = (group.performance or {}).get(portfolio)
    if own is None or model not in own.terms or own.value("volatility", model) is None:
        return []
    volatility = f"Its volatility is {_figure(own, 'volatility', model)} a year"
    if (removed := own.value("hedging_effectiveness", model)) is not None:
        volatility += f", and the hedge {'removes' if removed >= 0 else 'adds'} {abs(removed):.1%} of the variance"
    elif equal := next((other for other in equal_portfolios(group) if other.value("volatility", other.first)), None):
        volatility += f", against {_figure(equal, 'volatility', equal.first)} with equal weights"
    sentences = [f"{volatility}."]
    if (turnover := own.value("turnover", model)) is None:
        return sentences
    trades = f"It trades {turnover:,.1f} times its value a year"
    if not own.terms[model].cost:
        return [*sentences, f"{trades}, and no cost was charged: set the rule's cost."]
    net = _figure(own, "net_return", model)
    sentences.append(f"{trades}, which costs {_figure(own, 'costs', model)} and leaves a return of {net}.")
    cheapest = min(
        (m for m in (model, *ties) if own.costs(m) is not None), key=lambda m: own.costs(m) or 0, default=model
    )
    if _figure(own, "costs", cheapest) != _figure(own, "costs", model):
        sentences.append(f"Of those tied with it, {cheapest} pays less: {_figure(own, 'costs', cheapest)}.")
    return sentences


def ruin(group: Group, portfolio: str, model: str) -> list[str]:
    own = (group.performance or {}).get(portfolio)
    day = own.ruined.get(model) if own else None
    return [f"its portfolio lost all its wealth on {wording.day(day)}"] if day else []


def calmer_after_costs(group: Group, portfolio: str, model: str) -> list[str]:
    """The ranking is by the returns as the data has them, and the ledger's are simple and net of costs."""
    own = (group.performance or {}).get(portfolio)
    if own is None or model not in own.terms or group.condemned(own.first):
        return []
    lowest = _figure(own, "volatility", own.first)
    if own.value("volatility", own.first) is None or lowest == _figure(own, "volatility", model):
        return []
    return [f"in simple returns after costs {own.first} has the lower volatility, {lowest}"]
