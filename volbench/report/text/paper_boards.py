"""The leaderboard as the tables of a paper."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from volbench.report.ranking.boards import Board
from volbench.report.results import Results
from volbench.report.tables.cells import Cell, TextTable
from volbench.report.text import words
from volbench.report.text.leaderboard import group_tables, spelt_out
from volbench.report.text.notes import group_notes
from volbench.report.text.portfolios import performance_tables


def paper_boards(
    results: Results, tables: list[list[Board]], top: int | None, against: str | None, performance_first: bool = False
) -> Iterator[TextTable]:
    """The terminal's tables with its marks, each with the notes that explain them."""
    for boards in tables:
        ranks, earned = group_tables(results, boards, top, against), list(performance_tables(boards, top))
        yield from paper_tables([boards], earned + ranks if performance_first else ranks + earned, about(boards))


def about(boards: list[Board]) -> list[str]:
    """The notes that say what a group's tables cover."""
    group = boards[0].ranking.group
    return [f"{group.dataset}: {words.describe_group(group)}.", *group_notes(boards)]


def paper_tables(
    tables: list[list[Board]], shown: Iterable[TextTable], first: Sequence[str] = ()
) -> Iterator[TextTable]:
    """Any that are `shown` of these boards. The notes `first` lead theirs."""
    for table in shown:
        labels, cells = range(max(table.text_columns) + 1), [cell for row in table.rows for cell in row]
        rows = [[_for_paper(cell, i in labels) for i, cell in enumerate(row)] for row in table.rows]
        notes = [*first, *table.notes]
        if any(cell.mark == "kept" for cell in cells):
            notes.append(f"* In the {words.percent(tables[0][0].ranking.confidence)} model confidence set.")
        if any(cell.mark == "rejected" for cell in cells):
            notes.append("! Rejected at 5%.")
        notes += [f"{c.suffix.strip()} {c.text}: {c.hint}." for c in cells if c.mark in ("troubled", "condemned")]
        tests = {header.removesuffix(" p").partition(" of ")[0] for header in table.headers if header.endswith(" p")}
        notes += [f"{name}: {title}." for name, title in spelt_out(tables[0]).items() if name in tests]
        yield replace(table, rows=rows, text_columns=labels, notes=notes)


def _for_paper(cell: Cell, label: bool) -> Cell:
    """The confidence set's mark becomes a star, which LaTeX raises. Any other becomes part of the text."""
    if label:
        return Cell(str(cell))
    value = _read(cell.text) if cell.value is None else cell.value
    return Cell.number(cell.text, value, stars=1) if cell.mark == "kept" else Cell.number(str(cell), value)


def _read(text: str) -> float | None:
    """The number that a cell shows, for a workbook."""
    try:
        return float(text.replace(",", "").removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return None
