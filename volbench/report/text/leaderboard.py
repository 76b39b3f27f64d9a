"""The leaderboard as cells of text, which the terminal and the page both show."""

from volbench.api import wording
from volbench.api.metric import Scope
from volbench.report.ranking.boards import Board, Place, Ranking, distribution_board, rank, rankings_of
from volbench.report.ranking.coverage import TEST_SIZE, coverage, tests_of
from volbench.report.ranking.gains import gains, ledgers_test, outcome
from volbench.report.results import Results
from volbench.report.stored.groups import RunRow
from volbench.report.stored.scores import COVARIANCE, Scores
from volbench.report.tables.cells import Cell, TextTable, number_texts, p_text
from volbench.report.text import words

# More levels or tests than this side by side would not fit 100 columns.
_ACROSS = 4


def p_cell(p: float | None) -> Cell:
    return Cell(p_text(p), "rejected" if p is not None and p < TEST_SIZE else "")


def model_cell(run: RunRow) -> Cell:
    if fault := words.condemnation(run):
        return Cell(run.model, "condemned", fault)
    return Cell(run.model, "troubled", fault) if (fault := words.trouble(run)) else Cell(run.model)


def group_tables(results: Results, boards: list[Board], top: int | None, against: str | None) -> list[TextTable]:
    """The `top` rows of each board, then those of the gains over the model `against`."""
    boards = _with_distribution(boards)
    # Without a VaR, fixed weights give nothing to rank, and the portfolios of one ranking nothing to tell apart.
    shown = [board for board in boards if board.cases or board.portfolio is None or board.ranking.by]
    shown = list({board if board.cases else board.ranking: board for board in shown}.values())
    tables = [table for board in shown for table in _board_tables(board, top)]
    return tables + [table for r in rankings_of(boards) if (table := _gain_table(results, r, top, against))]


def _with_distribution(boards: list[Board]) -> list[Board]:
    return [boards[0], *filter(None, [distribution_board(boards)]), *boards[1:]]


def _board_tables(board: Board, top: int | None) -> list[TextTable]:
    """One table, or several if the board has many levels or tests."""
    ranking = board.ranking
    places = ranking.places[:top]
    models = [place.model for place in places]
    lead = _names(ranking, places)
    if ranking.by:
        lead[ranking.by.header] = [Cell(text) for text in loss_texts(places)]
    if ranking.tested:
        lead["MCS p"] = list(map(_set_cell, places))
    notes = []
    if hidden := ranking.places[len(places) :]:
        kept = sum(bool(place.in_set) for place in hidden)
        notes.append(
            f"{wording.count(len(hidden), 'more model')} not shown, {kept} of them in the confidence set; "
            "`volbench compare --top 0` shows all."
        )
    if ranking.by and ranking.of_densities:
        notes += _without_density(ranking.by, places)
        tests = _calibration_tests(board).items()
        parts = in_parts({f"{name} p": [p_cell(test[model].p_value) for model in models] for name, test in tests})
    elif ranking.scope != COVARIANCE and not board.cases:
        parts = [{}]
    elif len(board.levels) > 1:
        parts = in_parts({f"{words.percent(case[1] or 0)} rate": _rates(board, case, models) for case in board.cases})
    else:
        case = board.cases[0] if board.cases else COVARIANCE
        first, *rest = in_parts(_tests(board, case, models))
        parts = (
            [_hits(board, case, models) | first, *rest] if board.cases else [_covariance(board, models), first, *rest]
        )
    title = words.heading(board)
    tables = [_table(title, lead | parts[0], notes)]
    return tables + [_table(f"{title}, continued", _names(ranking, places) | part, []) for part in parts[1:] if part]


def _set_cell(place: Place) -> Cell:
    return Cell(p_text(place.mcs_p), "kept" if place.in_set else "")


def _table(title: str, columns: dict[str, list[Cell]], notes: list[str]) -> TextTable:
    return TextTable(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)], (1,), notes)


def in_parts(columns: dict[str, list[Cell]]) -> list[dict[str, list[Cell]]]:
    filled = [(header, cells) for header, cells in columns.items() if any(cell != Cell("-") for cell in cells)]
    return [dict(filled[i : i + _ACROSS]) for i in range(0, len(filled), _ACROSS)] or [{}]


def _names(ranking: Ranking, places: list[Place]) -> dict[str, list[Cell]]:
    names = [model_cell(ranking.group.runs[place.model]) for place in places]
    return {"#": [Cell(str(place.rank or "-")) for place in places], "model": names}


def loss_texts(places: list[Place]) -> list[str]:
    """With the digits, up to eight, that it takes to show why the ranks differ."""
    for digits in range(5, 9):
        texts = number_texts((place.loss for place in places), digits)
        if len(set(texts)) >= len({place.rank for place in places}):
            break
    return texts


def _without_density(loss: Scores, places: list[Place]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for place in places:
        if reason := place.rank is None and loss[place.model].note:
            by_reason.setdefault(reason, []).append(place.model)
    return [f"No {loss.title} for {words.listed(models)}: {reason}." for reason, models in by_reason.items()]


def _calibration_tests(board: Board) -> dict[str, Scores]:
    """By the name of its column, each portfolio's test of the whole distribution. It is the same at every level."""
    group, found = board.ranking.group, dict[str, Scores]()
    for scope in group.scores if board.ranking.of_densities else ():
        if scope[0] is not None and board.portfolio in (None, scope[0]):
            for test in group.with_role(scope, "calibration-test"):
                found.setdefault(f"{test.header} of {scope[0]}", test)
    return dict(sorted(found.items()))


def _covariance(board: Board, models: list[str]) -> dict[str, list[Cell]]:
    group, columns = board.ranking.group, {}
    others = [loss for loss in group.losses(COVARIANCE).values() if loss is not board.ranking.by]
    for loss in sorted(others, key=lambda loss: loss.role != "proxy-loss")[:1]:
        columns[loss.header] = [Cell(text) for text in number_texts(loss[model].value for model in models)]
        second = rank(group, COVARIANCE, loss.name, board.ranking.confidence)
        if loss.role == "proxy-loss" and second.tested:
            cells = {place.model: _set_cell(place) for place in second.places}
            columns["proxy MCS p"] = [cells[model] for model in models]
    runs = [group.runs[model] for model in models]
    columns["fits"] = [Cell(str(run.n_fits)) for run in runs]
    columns["not converged"] = [Cell(str(run.not_converged)) for run in runs]
    columns["carried"] = [Cell(str(run.carried)) for run in runs]
    return columns


def _hits(board: Board, case: Scope, models: list[str]) -> dict[str, list[Cell]]:
    tested = coverage(board.ranking.group, case)
    if all(tested[model].hits is None for model in models):
        return {}
    hits = [Cell("-" if (count := tested[model].hits) is None else str(count)) for model in models]
    # Beside the p-values a mark on the rate would say nothing new.
    return {"hits": hits, "rate": [Cell(cell.text) for cell in _rates(board, case, models)]}


def _rates(board: Board, case: Scope, models: list[str]) -> list[Cell]:
    group = board.ranking.group
    tested = coverage(group, case)
    return [
        Cell(
            "-" if own.hits is None else f"{own.hits / group.days_of(case[0]):.2%}", "rejected" if own.rejected else ""
        )
        for own in map(tested.__getitem__, models)
    ]


def _tests(board: Board, scope: Scope, models: list[str]) -> dict[str, list[Cell]]:
    columns: dict[str, list[Cell]] = {}
    for test in tests_of(board.ranking.group, scope):
        header = f"{test.name} p" if f"{test.header} p" in (*columns, "MCS p") else f"{test.header} p"
        columns[header] = [p_cell(test[model].p_value) for model in models]
    return columns


def _gain_table(results: Results, ranking: Ranking, top: int | None, against: str | None) -> TextTable | None:
    if not (gained := gains(results, ranking, against)) or ranking.by is None or against is None:
        return None
    places = [place for place in ranking.places if place.model in gained and place.model != against][:top]
    texts = number_texts((number for place in places for number in gained[place.model]), 3)
    columns = {header: list(map(Cell, texts[i::3])) for i, header in enumerate(("gain", "from", "to"))}
    columns[""] = [Cell(outcome(ranking, place.model, against, gained[place.model])) for place in places]
    note = f"The gain is the mean loss of {against} less the model's"
    if ledgers_test(ranking):
        columns = {"gain": columns["gain"]}
        note += ". Its test is the column variance p in the table of the portfolio's trading."
    else:
        note += f", with its {words.percent(ranking.confidence)} interval for that pair alone."
        if ranking.tested:
            note += " Better and worse also need the loser to be outside the confidence set."
    title = f"Gain over {against} in {ranking.by.title}, for {words.subject(ranking)}"
    return _table(title, _names(ranking, places) | columns, [note]) if places else None


def _shows_var_tests(board: Board) -> bool:
    return len(board.levels) < 2 and not board.ranking.of_densities


def spelt_out(boards: list[Board]) -> dict[str, str]:
    """What the headers of the tests in these tables stand for."""
    scopes = [board.cases[0] if board.cases else COVARIANCE for board in boards if _shows_var_tests(board)]
    tests = (test for scope in scopes for test in tests_of(boards[0].ranking.group, scope))
    named = {test.header: test.title for test in tests if test.header not in test.title}
    further = (test for board in _with_distribution(boards) for test in _calibration_tests(board).values())
    return named | {test.header: test.title for test in further}
