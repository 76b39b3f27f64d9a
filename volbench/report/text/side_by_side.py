"""The tables with a column for each period, and for each dataset."""

from collections.abc import Iterator, Sequence

from volbench.api.wording import count, day
from volbench.report.ranking.boards import Place, Ranking
from volbench.report.ranking.side_by_side import Column, League, in_periods
from volbench.report.results import Results
from volbench.report.tables.cells import Cell, TextTable, number_texts
from volbench.report.text import words
from volbench.report.text.leaderboard import model_cell

# More columns than these would not fit a page, and go on in another table.
_PERIODS, _DATASETS = 7, 8


def _cell(text: str, place: Place | None) -> Cell:
    return Cell(text, "kept" if place and place.in_set else "")


def _chunks(columns: Sequence[Column], size: int) -> Iterator[tuple[str, Sequence[Column]]]:
    return ((", continued" if i else "", columns[i : i + size]) for i in range(0, len(columns), size))


def _hidden(models: int, shown: int) -> list[str]:
    return [f"{count(models - shown, 'more model')} not shown."] if models > shown else []


def period_tables(results: Results, ranking: Ranking, top: int | None) -> Iterator[TextTable]:
    assert ranking.by is not None
    group, ranked = ranking.group, {place.model: place for place in ranking.places if place.rank}
    whole, models = Column("all", group.days_of(ranking.scope[0]), ranked), list(ranked)[:top]
    title = f"{words.capital(ranking.by.title)} by period, for {words.subject(ranking)}"
    for more, columns in _chunks([whole, *in_periods(results, ranking)], _PERIODS):
        rows = [[model_cell(group.runs[model])] for model in models]
        for column in columns:
            places = [column.places.get(model) for model in models]
            texts = number_texts(place.loss if place else None for place in places)
            for row, place, text in zip(rows, places, texts, strict=True):
                row.append(_cell(text, place))
        rows.append([Cell(f"{group.period}s"), *(Cell(f"{column.days:,}") for column in columns)])
        spans = [_span(column) for column in columns if column is not whole]
        notes = [" ".join(["Each period has a confidence set of its own.", *spans]), *_hidden(len(ranked), len(models))]
        headers = ["model", *(column.name for column in columns)]
        yield TextTable(title + more, headers, rows, notes=notes, rules=[len(models)])


def _span(column: Column) -> str:
    if column.first_date is None or column.last_date is None:
        return f"{column.name}: none of its dates was forecast."
    best = words.listed([model for model, place in column.places.items() if place.rank == 1])
    return f"{column.name}: {day(column.first_date)} to {day(column.last_date)}, led by {best}."


def league_tables(league: League, top: int | None) -> Iterator[TextTable]:
    ranking, records, datasets = league.rankings[0], league.records[:top], len(league.columns)
    assert ranking.by is not None
    sample = " in sample" if ranking.group.in_sample else ""
    title = f"Ranks on {datasets} datasets{sample}, by {ranking.by.title}, for {words.subject(ranking)}"
    notes = ["A win is a first rank, whether or not it is significant.", *_hidden(len(league.records), len(records))]
    if any(record.datasets < datasets for record in records):
        notes.append("A model that some dataset does not rank comes last, with its mean rank on the others.")
    for more, columns in _chunks(league.columns, _DATASETS):
        rows = []
        for record in records:
            places = [column.places.get(record.model) for column in columns]
            kept = "-" if record.in_set is None else str(record.in_set)
            totals = [] if more else [f"{record.mean_rank:.2f}", str(record.wins), kept]
            ranks = (_cell(str(place.rank) if place else "-", place) for place in places)
            rows.append([Cell(record.model), *map(Cell, totals), *ranks])
        headers = ["model", *([] if more else ["mean rank", "wins", "in set"]), *(column.name for column in columns)]
        yield TextTable(title + more, headers, rows, notes=[] if more else notes)
