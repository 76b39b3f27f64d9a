"""The performance of portfolios, as tables."""

from collections.abc import Iterator, Sequence

from volbench.api import wording
from volbench.report.ranking.boards import Board
from volbench.report.ranking.years import Year, by_year
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import BREAK_EVEN, EQUAL, FEE, SHARPE, VARIANCE, PortfolioPerformance, Terms
from volbench.report.stored.scores import Scores, Value
from volbench.report.tables.cells import Cell, TextTable, number_texts
from volbench.report.text import words
from volbench.report.text.leaderboard import in_parts, model_cell, p_cell

_HEADERS = {
    "compound_return": "compounded",
    "net_return": "mean return",
    "volatility": "volatility",
    "tracking_error": "tracking error",
    "hedging_effectiveness": "hedged",
    "sharpe": "Sharpe",
    "drawdown": "drawdown",
    "costs": "costs",
    "turnover": "turnover",
    "leverage": "leverage",
    "max_weight": "max weight",
    "holdings": "holdings",
    SHARPE: "Sharpe p",
    FEE: "fee",
    BREAK_EVEN: "break-even",
    VARIANCE: "variance p",
}
# These go to a second table, so that the first fits a page.
_DETAILS = ("net_return", "costs", "turnover", "leverage", "max_weight", "holdings", VARIANCE)
_YEARLY = ("compound_return", "net_return", "volatility", "tracking_error", "costs", "turnover", FEE)
_MEANINGS = {
    "hedging_effectiveness": "the share of the position's variance that the hedge removed",
    "turnover": "purchases plus sales after the first, as a multiple of wealth",
    "max_weight": "the largest on any day, with the drift between trades",
    "holdings": "the mean number of assets held",
    SHARPE: "the test that the Sharpe ratio equals that of {versus} (Ledoit and Wolf 2008)",
    FEE: "what an investor would pay to switch from {versus} (Fleming, Kirby and Ostdiek 2001)",
    BREAK_EVEN: "the cost of a trade, in basis points, at which the fee is zero",
    VARIANCE: "the test that the variance equals that of {versus} (Ledoit and Wolf 2011)",
}
_MOST_NOTES, _ACROSS = 5, 6
#: A portfolio and the model whose ledger stands in a row.
Row = tuple[PortfolioPerformance, str]


def equal_portfolios(group: Group) -> list[PortfolioPerformance]:
    """The campaign's portfolios of equal weights."""
    return [own for name, own in (group.performance or {}).items() if group.portfolios[name] == EQUAL]


def is_hedge(group: Group, portfolio: str) -> bool:
    own = (group.performance or {}).get(portfolio)
    return own is not None and "hedging_effectiveness" in own.scores


def performance_tables(boards: list[Board], top: int | None, *, in_full: bool = True) -> Iterator[TextTable]:
    """The tables of the portfolios on these boards, each followed by its years. Only `in_full` has their volatility."""
    group = boards[0].ranking.group
    for subject, rows, notes in _subjects(boards, top):
        yield from _tables(group, subject, rows, notes)
        yield from _year_tables(group, subject, rows, in_full)


def year_tables(boards: list[Board], top: int | None) -> Iterator[TextTable]:
    for subject, rows, _ in _subjects(boards, top):
        yield from _year_tables(boards[0].ranking.group, subject, rows, in_full=True, fewest=1)


def _subjects(boards: list[Board], top: int | None) -> Iterator[tuple[str, list[Row], list[str]]]:
    """A portfolio whose weights follow the forecasts is one, with a row for each model and for each rival.

    Those with fixed weights make one together, and so do the books.
    """
    group, asked = boards[0].ranking.group, {board.portfolio for board in boards}
    shown = [own for name, own in (group.performance or {}).items() if name in asked and own.scores]
    equal = [own for own in equal_portfolios(group) if own.scores]
    for own in (own for own in shown if own.own_weights):
        models = list(own.terms)
        kept = [model for i, model in enumerate(models) if top is None or i < top or model == own.versus]
        hidden = len(models) - len(kept)
        notes = [f"{wording.count(hidden, 'more model')} not shown."] if hidden else []
        yield f"portfolio {own.portfolio}", [(own, m) for m in kept] + [(r, r.first) for r in own.rivals], notes
    fixed = [own for own in shown if not own.own_weights and not own.terms[own.first].money]
    if any(own not in equal for own in fixed) or (fixed and not any(own.rivals for own in shown)):
        yield "portfolios that need no model", [(own, own.first) for own in dict.fromkeys(fixed + equal)], []
    if books := [(own, own.first) for own in shown if own.terms[own.first].money]:
        yield "books", books, []


def _title(group: Group, what: str, subject: str, terms: Terms) -> str:
    return f"{what} of {subject}, {'in money ' * terms.money}after costs{' (in sample)' * group.in_sample}"


def _tab(what: str, subject: str) -> str:
    whose = subject.removeprefix("portfolio ").removeprefix("portfolios that need ")
    return f"{what.removesuffix(' and holdings')}: {whose}"


def _names(group: Group, rows: list[Row]) -> list[Cell]:
    if not rows[0][0].own_weights:
        return [Cell(own.portfolio) for own, _ in rows]
    return [model_cell(group.runs[model]) if own.own_weights else Cell(own.label) for own, model in rows]


def _tables(group: Group, subject: str, rows: list[Row], notes: list[str]) -> Iterator[TextTable]:
    """The main figures, those of trading and holdings, and further tables if other evaluators scored the ledgers."""
    first, terms = rows[0][0], rows[0][0].terms[rows[0][1]]
    names, label = _names(group, rows), "model" if first.own_weights else "portfolio"
    rivals = [i for i, (own, _) in enumerate(rows) if own is not first][:1] if first.own_weights else []

    def table(what: str, columns: dict[str, list[Cell]], notes: list[str], continued: bool = False) -> TextTable:
        title = _title(group, what, subject, terms) + ", continued" * continued
        cells = [list(row) for row in zip(names, *columns.values(), strict=True)]
        return TextTable(title, [label, *columns], cells, notes=notes, rules=rivals, tab=_tab(what, subject))

    shown = [name for name in _HEADERS if any(name in own.scores for own, _ in rows) or name == "costs"]
    if not any(own.terms[model].cost and own.value("costs", model) is not None for own, model in rows):
        shown.remove("costs")
    details = [name for name in shown if name in _DETAILS]
    if first.value("compound_return", rows[0][1]) is None and "net_return" in details:
        details.remove("net_return")
        shown = [name for name in shown if name != "compound_return"]
    main = [name for name in shown if name not in details]
    for heading, part, before in (
        ("Performance", main, [*notes, _trades(rows, group.period)]),
        ("Trading and holdings", details, []),
    ):
        if part:
            columns = {_HEADERS[name]: _column(name, rows, terms) for name in part}
            yield table(heading, columns, [" ".join([*before, *_explanations(rows, part), *_remarks(rows, part)])])
    further = dict.fromkeys(name for own, _ in rows for name in own.further)
    about = [*_further_titles(first), *_remarks(rows, list(further))]
    for count, columns in enumerate(part for part in in_parts(_further(rows)) if part):
        yield table("Performance", columns, [" ".join(about)] if about and not count else [], continued=True)


def _values(rows: list[Row], name: str) -> list[Value]:
    if name == "costs":
        return [Value(own.value(name, model)) for own, model in rows]
    return [own.scores[name][model] if name in own.scores else Value() for own, model in rows]


def _column(name: str, rows: list[Row], terms: Terms) -> list[Cell]:
    found = _values(rows, name)
    if name in (VARIANCE, SHARPE):
        cells = [p_cell(value.p_value)._replace(value=value.p_value) for value in found]
    else:
        cells = figure_cells(name, [value.value for value in found], terms)
    return [cell._replace(hint=value.note) for cell, value in zip(cells, found, strict=True)]


def figure_cells(name: str, values: Sequence[float | None], terms: Terms) -> list[Cell]:
    """Returns as percentages if their unit is known."""
    scale, pattern = 1.0, ""
    if name == "hedging_effectiveness" or (name == "max_weight" and not terms.money):
        pattern = ".1%"
    elif name in ("holdings", BREAK_EVEN):
        pattern = ",.1f"
    elif name == "sharpe" or (name in ("turnover", "leverage") and not terms.money):
        pattern = ",.2f"
    elif terms.whole:
        scale, pattern = terms.whole, ",.2%"
    elif terms.money and any(abs(value or 0) >= 1000 for value in values):
        pattern = ",.0f"
    if not pattern:
        return [Cell(text, value=value) for text, value in zip(number_texts(values, 4), values, strict=True)]
    return [Cell("-") if x is None else Cell(format(x / scale, f"z{pattern}"), value=x / scale) for x in values]


def _further(rows: list[Row]) -> dict[str, list[Cell]]:
    columns: dict[str, list[Cell]] = {}
    declared: dict[str, Scores] = {name: scores for own, _ in rows for name, scores in own.further.items()}
    for name, scores in declared.items():
        header, found = name if scores.header in columns else scores.header, _values(rows, name)
        texts = number_texts((value.value for value in found), 4)
        columns[header] = [Cell(text, "", x.note, value=x.value) for text, x in zip(texts, found, strict=True)]
        if any(value.p_value is not None for value in found):
            columns[f"{header} p"] = [p_cell(value.p_value)._replace(value=value.p_value) for value in found]
    return columns


def _further_titles(own: PortfolioPerformance) -> Iterator[str]:
    for name, scores in own.further.items():
        versus = f", against {own.versus}" if name in own.pairs else ""
        if versus or (scores.declared and scores.declared.title):
            yield f"{scores.header}: {scores.title}{versus}."


def _trades(rows: list[Row], period: str) -> str:
    by_terms: dict[str, list[str]] = {}
    for own in dict.fromkeys(own for own, _ in rows):
        by_terms.setdefault(_trading(own.terms[own.first], period), []).append(own.portfolio)
    return "Trades: " + "; ".join(f"{words.listed(names)} {how}" for how, names in by_terms.items()) + "."


def _trading(terms: Terms, period: str) -> str:
    every = period if terms.rebalance_every == 1 else wording.count(terms.rebalance_every, period)
    when = f"at the end of each {terms.calendar}" if terms.calendar else f"every {every}"
    unit = "basis point" if terms.cost == 1 else "basis points"
    cost = f"at {terms.cost:g} {unit}" if terms.cost else "at no cost"
    return f"as its book says, {cost}" if terms.money else f"{when}{',' * bool(terms.calendar)} {cost}"


def _explanations(rows: list[Row], names: Sequence[str]) -> Iterator[str]:
    first, terms = rows[0][0], rows[0][0].terms[rows[0][1]]
    if yearly := ["compounded return" if n == "compound_return" else _HEADERS[n] for n in names if n in _YEARLY]:
        unit = "" if terms.whole or terms.money else ", in the unit of the returns"
        yield f"{words.capital(words.listed(yearly, len(yearly)))} {'are' if yearly[1:] else 'is'} for a year{unit}."
    for name in (
        name for name in names if name in _MEANINGS and not (name in ("turnover", "max_weight") and terms.money)
    ):
        yield f"{words.capital(_HEADERS[name])}: {_MEANINGS[name].format(versus=first.versus)}."


def _remarks(rows: list[Row], names: Sequence[str]) -> Iterator[str]:
    """What the evaluators remarked, each once, with the columns and the rows that it is about."""
    about: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    scored: dict[str, set[str]] = {}
    for own, model in rows:
        for name in (name for name in names if name in own.scores and model in own.scores[name].by_model):
            header, label = _HEADERS.get(name, own.scores[name].header), model if own.own_weights else own.portfolio
            scored.setdefault(header, set()).add(label)
            if note := own.scores[name][model].note:
                headers, labels = about.setdefault(note, ({}, {}))
                headers[header] = labels[label] = None
    for note, (headers, labels) in list(about.items())[:_MOST_NOTES]:
        everyone = all(labels.keys() >= scored[header] for header in headers)
        whose = "" if everyone else f" of {words.listed(list(labels))}"
        yield f"{words.capital(words.listed(list(headers)))}{whose}: {note.rstrip('.')}."
    if len(about) > _MOST_NOTES:
        yield f"The view portfolio_scores has {wording.count(len(about) - _MOST_NOTES, 'more note')}."


def _year_tables(group: Group, subject: str, rows: list[Row], in_full: bool, fewest: int = 2) -> Iterator[TextTable]:
    """A row for each year, and a column for each of the `rows`."""
    terms, columns = rows[0][0].terms[rows[0][1]], [{y.year: y for y in by_year(own, model)} for own, model in rows]
    years = dict(sorted({year: own for column in columns for year, own in column.items()}.items()))
    if len(years) < fewest:
        return
    labels, headers = [Cell(_year_label(group, year)) for year in years.values()], list(map(str, _names(group, rows)))
    measures = {"net_return": "Return by year"} | ({"volatility": "Volatility by year"} if in_full else {})
    partial = any(not label.text.isdigit() for label in labels)
    for name, what in measures.items():
        values = [getattr(column.get(year), name, None) for column in columns for year in years]
        cells, title = figure_cells(name, values, terms), _title(group, what, subject, terms)
        note = "The return of a part of a year is not scaled to a whole one."
        for at in range(0, len(rows), _ACROSS):
            body = [[label, *cells[i :: len(years)][at : at + _ACROSS]] for i, label in enumerate(labels)]
            notes = [note] if partial and name == "net_return" else []
            across = ["year", *headers[at : at + _ACROSS]]
            yield TextTable(title + ", continued" * bool(at), across, body, notes=notes, tab=_tab(what, subject))


def _year_label(group: Group, year: Year) -> str:
    """With the days at which the study cuts it short. Holidays take up to a week at either end."""
    slack = {"week": 10, "month": 31, "quarter": 92, "year": 366}.get(group.period, 7)
    first, last, parts = group.first_date, group.last_date, []
    if first.year == year.year and first.timetuple().tm_yday > slack:
        parts.append(f"from {first.day} {first:%b}")
    if last.year == year.year and last.timetuple().tm_yday < 365 - slack:
        parts.append(f"to {last.day} {last:%b}")
    return " ".join([str(year.year), *parts])
