"""The leaderboard and the verdict, laid out for a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Iterator

import click

from volbench.api.errors import printable
from volbench.report.ranking.boards import Board
from volbench.report.results import Results
from volbench.report.tables.cells import Cell, TextTable
from volbench.report.tables.plain_text import WIDTH, table_lines
from volbench.report.text import words
from volbench.report.text.leaderboard import group_tables, spelt_out
from volbench.report.text.notes import cautions, group_notes
from volbench.report.text.portfolios import performance_tables
from volbench.report.text.verdict import verdicts


def terminal_width() -> int:
    return shutil.get_terminal_size((WIDTH, 0)).columns if sys.stdout.isatty() else WIDTH


def leaderboard_lines(
    results: Results, tables: list[list[Board]], top: int | None, against: str | None, width: int
) -> Iterator[str]:
    def wrapped(text: str, indent: str = "") -> list[str]:
        room = max(min(width, WIDTH), 20)
        return textwrap.wrap(printable(text), room, subsequent_indent=indent, break_on_hyphens=False)

    shown: list[TextTable] = []
    for boards in tables:
        group = boards[0].ranking.group
        name = results.campaign if results.campaign == group.dataset else f"{results.campaign} on {group.dataset}"
        yield from (click.style(line, bold=True) for line in wrapped(f"{name}: {words.describe_group(group)}"))
        for note in group_notes(boards):
            yield from wrapped(note)
        marked: dict[Cell, None] = {}
        for table in [*group_tables(results, boards, top, against), *performance_tables(boards, top)]:
            shown.append(table)
            marked |= {cell: None for row in table.rows for cell in row if cell.mark in ("troubled", "condemned")}
            yield ""
            yield from (click.style(line, bold=True) for line in wrapped(table.title))
            yield from table_lines(table, width)
            for note in table.notes:
                yield from wrapped(note)
        yield ""
        for cell in marked:
            yield from wrapped(f"{cell.suffix.strip()} {cell.text}: {cell.hint}.", "  ")
    for line in _legend(shown, tables):
        yield from (click.style(part, dim=True) for part in wrapped(line, "  "))
    for note in cautions(results):
        yield from (click.style(line, fg="yellow") for line in wrapped(" ".join(note.splitlines()), "  "))
    for opening, findings in verdicts(tables):
        yield ""
        yield from (click.style(line, bold=True) for line in wrapped(f"Verdict: {opening}"))
        for topic, advice, evidence in findings:
            yield from (click.style(line, bold=True) for line in wrapped(f"- {topic}: {advice}.", "  "))
            yield from wrapped(f"  {evidence}", "  ")


def _legend(shown: list[TextTable], tables: list[list[Board]]) -> Iterator[str]:
    headers = {header for table in shown for header in table.headers}
    if "MCS p" in headers:
        confidence = words.percent(tables[0][0].ranking.confidence)
        yield f"* In the {confidence} model confidence set: not significantly worse than the best."
    if any(cell.mark == "rejected" for table in shown for row in table.rows for cell in row):
        has_rates = any(header.endswith("% rate") for header in headers)
        yield "! Rejected at 5%." + (" A rate is marked if a test of coverage rejects." if has_rates else "")
    if names := {header: title for boards in tables for header, title in spelt_out(boards).items()}:
        yield "  " + " ".join(f"{header}: {title}." for header, title in names.items())
