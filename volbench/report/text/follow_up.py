"""What follows the leaderboard: the tables of periods, datasets and a pair of models, or those of versions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from volbench.report.ranking.boards import Board, rankings_of
from volbench.report.results import Results
from volbench.report.tables.cells import TextTable

if TYPE_CHECKING:
    from volbench.report.ranking.explanation import Duel


class FollowUp(NamedTuple):
    """The `sentences` sum the tables up."""

    tables: Sequence[TextTable] = ()
    sentences: Sequence[str] = ()


def side_by_side(results: Results, tables: list[list[Board]], top: int | None) -> list[TextTable]:
    """For each group's first ranking, the table of the periods. Then that of the datasets."""
    if not (periods := results.periods and not results.period) and len(tables) < 2:
        return []
    from volbench.report.ranking.side_by_side import leagues
    from volbench.report.text.side_by_side import league_tables

    found = [table for league in leagues(tables)[:1] for table in league_tables(league, top)]
    return [*by_period(results, tables, top, 1 if periods else 0), *found]


def by_period(results: Results, tables: list[list[Board]], top: int | None, rankings: int | None) -> list[TextTable]:
    """Those of so many of each group's rankings."""
    from volbench.report.text.side_by_side import period_tables

    found = []
    for ranking in (r for boards in tables for r in rankings_of(boards)[:rankings] if results.periods):
        for table in period_tables(results, ranking, top):
            table.title += f", on {ranking.group.dataset} {ranking.group.sample}" if len(tables) > 1 else ""
            found.append(table)
    return found


def explained(duels: Sequence["Duel"]) -> FollowUp:
    from volbench.report.text.explanation import day_tables, duel_sentences, split_tables, when_tables

    return FollowUp([*split_tables(duels), *day_tables(duels), *when_tables(duels)], duel_sentences(duels))
