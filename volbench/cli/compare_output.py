"""What `volbench compare` shows, in any format. It is written after the store is closed, as a pager may wait."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from volbench.api.errors import InputError
from volbench.cli.output import PAPER, emit, emit_paper, printable
from volbench.cli.targets import write_text
from volbench.report.comparison import chosen_portfolios
from volbench.report.ranking.boards import Board
from volbench.report.ranking.frames import performance_frame, to_frame, years_frame
from volbench.report.results import Results
from volbench.report.tables.advice import without_advice
from volbench.report.tables.cells import TextTable
from volbench.report.tables.plain_text import WIDTH
from volbench.report.text import follow_up
from volbench.report.text.follow_up import FollowUp
from volbench.report.text.notes import cautions, group_notes
from volbench.report.text.paper_boards import about, paper_boards, paper_tables
from volbench.report.text.portfolios import performance_tables, year_tables
from volbench.report.text.terminal import follow_up_lines, leaderboard_lines, terminal_width
from volbench.report.text.verdict import verdict_lines

_TEXT = ("table", "latex", "markdown")


class Shown(NamedTuple):
    """`content` is text, tables for a paper, or a frame. The `remarks` go to standard error."""

    content: Any
    remarks: Sequence[str] = ()

    def write(self, format: str, path: Path | None) -> None:
        if format == "table":
            write_text(self.content, path)
        elif isinstance(self.content, list):
            emit_paper(without_advice(self.content), format, path)
        else:
            emit(self.content, format, path)
        for line in self.remarks:
            click.echo(printable(line), err=True)


@dataclass(frozen=True)
class Output:
    """The `tables` of boards, and the flags that say what to show of them and where."""

    results: Results
    tables: list[list[Board]]
    model: str | None
    against: str | None
    given: Sequence[str]
    top: int | None
    format: str
    path: Path | None

    def leaderboard(self, alone: bool) -> Shown:
        """Unless `alone`, with the tables that follow it, where the format can hold several."""
        results, tables, against = self.results, self.tables, self.against
        further = FollowUp()
        if (self.model or against or self.given) and not alone:
            from volbench.report.ranking.explanation import duels

            further = follow_up.explained(duels(results, tables, self.model, against, self.given))
        if self.format in _TEXT and not alone:
            further = further._replace(tables=[*follow_up.side_by_side(results, tables, self.top), *further.tables])
        if self.format == "table":
            return Shown("\n".join(leaderboard_lines(results, tables, self.top, against, self._width, further)))
        if self.format in _TEXT:
            content = [*paper_boards(results, tables, self.top, against), *paper_tables(tables, further.tables)]
        elif self.format == "xlsx" and not alone and any(g.own_weights and g.performance for g in results.groups):
            content = list(paper_boards(results, tables, self.top, against, performance_first=True))
        else:
            content = to_frame(results, [board for boards in tables for board in boards], against, self.top)
        notes = [note for boards in tables for note in group_notes(boards)]
        return Shown(content, [*notes, *cautions(results), *verdict_lines(tables), *further.sentences])

    def portfolios(self, portfolio: str | None, years: bool) -> Shown:
        """Their performance, or only its `years`."""
        found = chosen_portfolios(self.results, portfolio, self.against)
        own, frame = (
            (year_tables, years_frame) if years else (performance_tables, partial(performance_frame, rivals=True))
        )
        if self.format not in PAPER:
            return self._shown(
                lambda: [t for boards in self.tables for t in own(boards, self.top)],
                lambda: frame(found),
                covered=[note for boards in self.tables for note in about(boards)],
            )
        tables = [t for boards in self.tables for t in paper_tables([boards], own(boards, self.top), about(boards))]
        return Shown(tables, cautions(self.results))

    def periods(self) -> Shown:
        from volbench.report import history
        from volbench.report.ranking import history_frames as frames

        history.require_periods(self.results)
        return self._shown(
            lambda: follow_up.by_period(self.results, self.tables, self.top, None),
            lambda: frames.periods_frame(self.results, self.tables, self.top),
        )

    def datasets(self) -> Shown:
        from volbench.report import history
        from volbench.report.ranking import history_frames as frames
        from volbench.report.ranking.side_by_side import leagues
        from volbench.report.text.side_by_side import league_tables

        history.require_datasets(self.results, self.tables)
        return self._shown(
            lambda: [table for league in leagues(self.tables) for table in league_tables(league, self.top)],
            lambda: frames.datasets_frame(self.tables, self.top),
        )

    def versions(self) -> Shown:
        from volbench.report.ranking.history_frames import versions_frame
        from volbench.report.ranking.versions import rank_versions
        from volbench.report.text.versions import version_sentences, version_tables

        found = rank_versions(self.results, self.tables, self.model, self.against)
        return self._shown(
            lambda: version_tables(found, self.top), lambda: versions_frame(found, self.top), version_sentences(found)
        )

    def explanation(self, table: str) -> Shown:
        from volbench.report import history
        from volbench.report.ranking import history_frames as frames
        from volbench.report.text import explanation as text

        found = history.require_duels(self.results, self.tables, self.model, self.against, self.given)
        if table == "split" and not any(duel.split for duel in found):
            reason = next((duel.unsplit for duel in found if duel.unsplit), None)
            raise InputError(f"there is no gain in daily QLIKE to split. {reason or 'Rank by qlike, one day ahead.'}")
        tables, frame = {
            "split": (lambda: text.split_tables(found), frames.split_frame),
            "days": (lambda: text.day_tables(found, self.top), frames.days_frame),
            "tests": (lambda: text.when_tables(found), frames.tests_frame),
        }[table]
        return self._shown(tables, lambda: frame(found), text.duel_sentences(found))

    @property
    def _width(self) -> int:
        return WIDTH if self.path else terminal_width()

    def _shown(
        self,
        tables: Callable[[], Iterable[TextTable]],
        frame: Callable[[], Any],
        sentences: Sequence[str] = (),
        covered: Sequence[str] = (),
    ) -> Shown:
        if self.format == "table":
            lines = follow_up_lines(
                self.results, self.tables, FollowUp(list(tables()), sentences), self._width, covered
            )
            return Shown("\n".join(lines))
        content = list(paper_tables(self.tables, tables())) if self.format in _TEXT else frame()
        return Shown(content, [*cautions(self.results), *sentences])
