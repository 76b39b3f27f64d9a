"""The leaderboard as the tables of a paper."""

from collections.abc import Iterator

from volbench.report.ranking.boards import Board
from volbench.report.results import Results
from volbench.report.text import words
from volbench.report.text.notes import group_notes
from volbench.report.text.paper import Number, PaperCell, PaperTable
from volbench.report.text.portfolios import performance_tables
from volbench.report.text.tables import SIGNS, group_tables, spelt_out

_SIGNS = SIGNS | {"kept": ""}  # Its star is set as a superscript.


def paper_boards(
    results: Results, tables: list[list[Board]], top: int | None, against: str | None
) -> Iterator[PaperTable]:
    """The terminal's tables with its marks, each with the notes that explain them."""
    for boards in tables:
        ranking = boards[0].ranking
        about = [f"{ranking.group.dataset}: {words.describe_group(ranking.group)}.", *group_notes(boards)]
        for table in [*group_tables(results, boards, top, against), *performance_tables(boards, top)]:
            labels, cells = max(table.text_columns) + 1, [cell for row in table.rows for cell in row]
            rows: list[list[PaperCell]] = [
                [
                    c.text + _SIGNS[c.mark] if i < labels else Number(c.text + _SIGNS[c.mark], None, c.mark == "kept")
                    for i, c in enumerate(row)
                ]
                for row in table.rows
            ]
            notes = [*about, *table.notes]
            if any(cell.mark == "kept" for cell in cells):
                notes.append(f"* In the {words.percent(ranking.confidence)} model confidence set.")
            notes += ["! Rejected at 5%."] * any(cell.mark == "rejected" for cell in cells)
            notes += [
                f"{_SIGNS[c.mark].strip()} {c.text}: {c.hint}." for c in cells if c.mark in ("troubled", "condemned")
            ]
            notes += [f"{name}: {title}." for name, title in spelt_out(boards).items() if f"{name} p" in table.headers]
            yield PaperTable(table.title, table.headers, rows, notes, labels)
