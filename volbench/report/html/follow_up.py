"""The page's sections on periods, datasets, versions, and when and why one model beats another."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from volbench.report.figures.fluctuation import fluctuation
from volbench.report.figures.subject import MOST, Subject
from volbench.report.html.figures import Drawn
from volbench.report.ranking.boards import Board
from volbench.report.ranking.explanation import Given, duels
from volbench.report.ranking.side_by_side import leagues
from volbench.report.ranking.versions import rank_versions
from volbench.report.results import Results
from volbench.report.tables.cells import TextTable
from volbench.report.text import follow_up
from volbench.report.text.side_by_side import league_tables
from volbench.report.text.versions import version_sentences, version_tables

_CAPTION = (
    "The fluctuation test: the gain in a moving window, over its standard error. Above the upper line {} is "
    "significantly better in the window that ends there, and below the lower line {}."
)


class Asked(NamedTuple):
    """The arguments of `write_html` of these names."""

    against: str | None
    given: Given
    versions: bool
    model: str | None


class Section(NamedTuple):
    title: str
    tables: Sequence[TextTable]
    sentences: Sequence[str] = ()
    figures: Sequence[Drawn] = ()


def follow_up_sections(
    results: Results, tables: list[list[Board]], asked: Asked, rows: int, groups: int
) -> Iterator[Section]:
    """A table has so many `rows`, and so many `groups` have a figure."""
    if results.periods and not results.period:
        yield Section("Periods", follow_up.by_period(results, tables, rows, MOST))
    if found := leagues(tables):
        yield Section("Datasets", [table for league in found[:MOST] for table in league_tables(league, rows)])
    if asked.versions:
        ranked = rank_versions(results, tables, asked.model, asked.against)
        yield Section("Versions", list(version_tables(ranked, rows)), version_sentences(ranked))
    if pairs := duels(results, tables, None, asked.against, asked.given):
        figures = []
        for group in (boards[0].ranking.group for boards in tables[:groups]):
            if own := [duel for duel in pairs if duel.ranking.group is group and duel.fluctuation][:MOST]:
                name = f"{group.dataset} {group.sample} fluctuation" if len(tables) > 1 else "fluctuation"
                caption = _CAPTION.format(own[0].model, own[0].against)
                caption += f" The data is {group.dataset}." if len(tables) > 1 else ""
                figure = fluctuation(Subject(results, group, [], thin=True), own)
                figures.append(Drawn(name, "Fluctuation test", caption, figure))
        yield Section("When and why", *follow_up.explained(pairs), figures)
