"""The leaderboard and the verdict, laid out for a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import click

from volbench.api.errors import printable
from volbench.report.ranking.boards import Board
from volbench.report.results import Results
from volbench.report.tables.cells import TextTable
from volbench.report.tables.plain_text import WIDTH, table_lines
from volbench.report.text import words
from volbench.report.text.follow_up import FollowUp
from volbench.report.text.leaderboard import group_tables, spelt_out
from volbench.report.text.notes import cautions, group_notes
from volbench.report.text.portfolios import performance_tables
from volbench.report.text.verdict import verdicts


def terminal_width() -> int:
    return shutil.get_terminal_size((WIDTH, 0)).columns if sys.stdout.isatty() else WIDTH


def leaderboard_lines(
    results: Results, tables: list[list[Board]], top: int | None, against: str | None, width: int, further: FollowUp
) -> Iterator[str]:
    shown: list[TextTable] = []
    for boards in tables:
        group = boards[0].ranking.group
        name = results.campaign if results.campaign == group.dataset else f"{results.campaign} on {group.dataset}"
        name += f", {results.period}" if results.period else ""
        yield from _wrapped(f"{name}: {words.describe_group(group)}", width, bold=True)
        for note in group_notes(boards):
            yield from _wrapped(note, width)
        shown += (
            own := [*group_tables(results, boards, top, against), *performance_tables(boards, top, in_full=False)]
        )
        yield from _tables(own, width)
    yield from islice(_tables(further.tables, width), 1, None)
    yield from _remarks(results, tables, [*shown, *further.tables], width)
    for opening, findings in verdicts(tables):
        yield ""
        yield from _wrapped(f"Verdict: {opening}", width, bold=True)
        for topic, advice, evidence in findings:
            yield from _wrapped(f"- {topic}: {advice}.", width, "  ", bold=True)
            yield from _wrapped(f"  {evidence}", width, "  ")
    yield from _sentences(further, width)


def follow_up_lines(
    results: Results, tables: list[list[Board]], further: FollowUp, width: int, about: Sequence[str] = ()
) -> Iterator[str]:
    """Without the leaderboard. `about` says what the tables cover."""
    yield from _wrapped(f"{results.campaign}{f', {results.period}' if results.period else ''}", width, bold=True)
    yield from (line for note in about for line in _wrapped(note, width))
    lines = [*_tables(further.tables, width), *_remarks(results, tables, further.tables, width)]
    yield from lines if lines[-1] else lines[:-1]
    yield from _sentences(further, width)


def _wrapped(text: str, width: int, indent: str = "", **style: Any) -> list[str]:
    room = max(min(width, WIDTH), 20)
    lines = textwrap.wrap(printable(text), room, subsequent_indent=indent, break_on_hyphens=False)
    return [click.style(line, **style) for line in lines] if style else lines


def _tables(tables: Sequence[TextTable], width: int) -> Iterator[str]:
    """Between blank lines, and then what their marks on models mean."""
    for table in tables:
        yield ""
        yield from _wrapped(table.title, width, bold=True)
        yield from table_lines(table, width)
        for note in table.notes:
            yield from _wrapped(note, width)
    yield ""
    cells = (cell for table in tables for row in table.rows for cell in row)
    for cell in dict.fromkeys(cell for cell in cells if cell.mark in ("troubled", "condemned")):
        yield from _wrapped(f"{cell.suffix.strip()} {cell.text}: {cell.hint}.", width, "  ")


def _remarks(results: Results, tables: list[list[Board]], shown: Sequence[TextTable], width: int) -> Iterator[str]:
    for line in _legend(shown, tables):
        yield from _wrapped(line, width, "  ", dim=True)
    for note in cautions(results):
        yield from _wrapped(" ".join(note.splitlines()), width, "  ", fg="yellow")


def _sentences(further: FollowUp, width: int) -> Iterator[str]:
    for sentence in further.sentences:
        yield ""
        yield from _wrapped(sentence, width, bold=True)


def _legend(shown: Sequence[TextTable], tables: list[list[Board]]) -> Iterator[str]:
    headers = {header for table in shown for header in table.headers}
    marks = {cell.mark for table in shown for row in table.rows for cell in row}
    if "MCS p" in headers or "kept" in marks:
        confidence = words.percent(tables[0][0].ranking.confidence)
        yield f"* In the {confidence} model confidence set: not significantly worse than the best."
    if "rejected" in marks:
        has_rates = any(header.endswith("% rate") for header in headers)
        yield "! Rejected at 5%." + (" A rate is marked if a test of coverage rejects." if has_rates else "")
    tests = {header.removesuffix(" p").partition(" of ")[0] for header in headers}
    if names := {name: title for boards in tables for name, title in spelt_out(boards).items() if name in tests}:
        yield "  " + " ".join(f"{header}: {title}." for header, title in names.items())
