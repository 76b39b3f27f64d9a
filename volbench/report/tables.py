"""The leaderboard as cells of text, which the terminal and the page both show."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from volbench.report import wording
from volbench.report.ranking import TEST_SIZE, TESTS, Board, Place, coverage
from volbench.report.results import COVARIANCE, VARIANCE

_HEADERS = {"qlike": "QLIKE", "frobenius": "Frobenius", "fz0": "FZ0", VARIANCE: "variance"}
_TEST_HEADERS = {"kupiec_p": "Kupiec p", "christoffersen_p": "CC p", "dq_p": "DQ p", "es_p": "ES p"}
# More levels than this side by side would not fit 100 columns.
_MOST_LEVELS = 4
_FEW_HITS = 10


class Cell(NamedTuple):
    text: str
    mark: Literal["", "kept", "rejected", "troubled"] = ""
    hint: str | None = None


@dataclass
class Table:
    """`text_columns` are set flush left, and the others flush right."""

    title: str
    headers: list[str]
    rows: list[list[Cell]]
    text_columns: tuple[int, ...] = (0,)
    notes: list[str] = field(default_factory=list)


def p_text(p: float | None) -> str:
    if p is None:
        return "-"
    if p < 0.001:
        return "<0.001"
    # A rounded 0.050 or 0.100 would contradict the mark beside it.
    return {"0.050": "0.049", "0.100": "0.099"}.get(text, text) if p < float(text := f"{p:.3f}") else text


def p_cell(p: float | None) -> Cell:
    return Cell(p_text(p), "rejected" if p is not None and p < TEST_SIZE else "")


def number_texts(values: Iterable[float | None], digits: int = 5) -> list[str]:
    """A column in one format, with `digits` significant digits for its median size; 0 is for counts."""
    values = list(values)
    sizes = sorted(abs(value) for value in values if value)
    exponent = math.floor(math.log10(sizes[len(sizes) // 2])) if sizes else 0
    plain = exponent >= -3 and (not sizes or sizes[-1] < 1e8)
    pattern = ".0f" if not digits else f".{max(digits - 1 - exponent, 0)}f" if plain else f".{digits - 1}e"
    return ["-" if value is None else format(value, pattern) for value in values]


def board_tables(board: Board, top: int | None) -> list[Table]:
    """The `top` rows of a board: in one table, or in several if it has many levels."""
    ranking, group = board.ranking, board.ranking.group
    places = ranking.places[:top]
    models = [place.model for place in places]
    troubles = [wording.trouble(group.runs[model]) for model in models]
    lead = {
        "#": [Cell(str(place.rank or "-")) for place in places],
        "model": [Cell(m, "troubled" if t else "", t or None) for m, t in zip(models, troubles, strict=True)],
    }
    if ranking.by:
        header = _HEADERS.get(ranking.by, ranking.by if ranking.by == "tick" else "loss")
        lead[header] = [Cell(text) for text in _loss_texts(places)]
    if ranking.kept is not None:
        lead["MCS p"] = [Cell(p_text(place.mcs_p), "kept" if place.in_set else "") for place in places]
    notes = []
    if hidden := ranking.places[len(places) :]:
        kept = sum(bool(place.in_set) for place in hidden)
        notes.append(
            f"{wording.count(len(hidden), 'more model')} not shown, {kept} of them in the confidence set; "
            "`volbench compare --top 0` shows all."
        )
    parts = [board.levels[i : i + _MOST_LEVELS] for i in range(0, len(board.levels), _MOST_LEVELS)] or [()]
    tables = []
    for levels in parts:
        columns = lead | (_coverage(board, levels, models) if levels else _covariance(board, models))
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        tables.append(Table(wording.heading(board), list(columns), rows, (1,), notes))
    return tables


def _loss_texts(places: list[Place]) -> list[str]:
    """With the digits, up to eight, that it takes to show why the ranks differ."""
    for digits in range(5, 9):
        texts = number_texts((place.loss for place in places), digits)
        if len(set(texts)) >= len({place.rank for place in places}):
            break
    return texts


def _covariance(board: Board, models: list[str]) -> dict[str, list[Cell]]:
    group, columns = board.ranking.group, {}
    if board.ranking.by == "qlike" and (scores := group.score(COVARIANCE, "frobenius", "loss")) and not group.ragged:
        values = (scores[model].value if model in scores else None for model in models)
        columns["Frobenius"] = [Cell(text) for text in number_texts(values)]
    runs = [group.runs[model] for model in models]
    columns["fits"] = [Cell(str(run.n_fits)) for run in runs]
    columns["not converged"] = [Cell(str(run.not_converged)) for run in runs]
    columns["carried"] = [Cell(str(run.carried)) for run in runs]
    return columns


def _coverage(board: Board, levels: tuple[float, ...], models: list[str]) -> dict[str, list[Cell]]:
    group, alone = board.ranking.group, len(board.levels) == 1
    columns = {"days": [Cell(str(group.runs[model].n_days)) for model in models]} if group.ragged else {}
    for level in levels:
        found = coverage(group, (board.portfolio, level))
        rows = [found[model] for model in models]
        if alone:
            columns["hits"] = [Cell("-" if row["hits"] is None else str(row["hits"])) for row in rows]
        rates = ["-" if row["hit_rate"] is None else f"{row['hit_rate']:.2%}" for row in rows]
        # Beside the p-values a mark on the rate would say nothing new.
        columns["rate" if alone else f"{wording.percent(level)} rate"] = [
            Cell(rate, "rejected" if row["rejected"] and not alone else "")
            for rate, row in zip(rates, rows, strict=True)
        ]
        if alone:
            columns |= {_TEST_HEADERS[test]: [p_cell(row[test]) for row in rows] for test in TESTS}
    return {header: cells for header, cells in columns.items() if any(cell != Cell("-") for cell in cells)}


def group_notes(boards: list[Board]) -> list[str]:
    """What a reader must know before the tables of a group."""
    group = boards[0].ranking.group
    notes = [wording.IN_SAMPLE] if group.in_sample else []
    if group.ragged:
        notes.append(
            f"The runs start on different days. Losses and confidence sets cover the {group.days:,} days that all "
            "share; hits and coverage tests cover each run's own days."
        )
    level = min(level for board in boards for level in board.levels)
    if (expected := level * group.days) < _FEW_HITS - 1e-9:
        notes.append(
            f"Only {expected:.3g} hits are expected at {wording.percent(level)}. The tests are rough with so few, and "
            "passing one says little."
        )
    return notes
