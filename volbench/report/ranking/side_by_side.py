"""One ranking in each of several periods, or on each of several datasets."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from volbench.report.ranking.boards import Board, Place, Ranking, rankings_of
from volbench.report.results import Results


class Column(NamedTuple):
    """The `places` in one period or on one dataset, by model. Without `days` there are none."""

    name: str
    days: int
    places: dict[str, Place]
    first_date: np.datetime64 | None = None
    last_date: np.datetime64 | None = None


def in_periods(results: Results, ranking: Ranking) -> Iterator[Column]:
    from volbench.report.ranking.daily_losses import daily_losses, rank_losses

    losses, condemned = daily_losses(results, ranking), set(filter(ranking.group.condemned, ranking.group.runs))
    for name, period in results.periods.items():
        own = losses.on((losses.dates >= np.datetime64(period.first)) & (losses.dates <= np.datetime64(period.last)))
        if len(own.dates):
            places = {place.model: place for place in rank_losses(results, ranking, own, condemned)}
            yield Column(name, len(own.dates), places, own.dates[0], own.dates[-1])
        else:
            yield Column(name, 0, {})


class Record(NamedTuple):
    """Over the datasets on which a model is ranked: its mean rank, and on how many it is first and in the set."""

    model: str
    datasets: int
    mean_rank: float
    wins: int
    in_set: int | None


class League(NamedTuple):
    """The `rankings` of one question, on a dataset each. Models that are ranked on all of them come first."""

    rankings: list[Ranking]
    columns: list[Column]
    records: list[Record]


def leagues(tables: Sequence[list[Board]]) -> list[League]:
    """One for each question that is answered on more than one dataset."""
    questions: dict[tuple[object, ...], list[Ranking]] = {}
    for ranking in (ranking for boards in tables for ranking in rankings_of(boards)):
        assert ranking.by is not None
        questions.setdefault((ranking.group.in_sample, ranking.scope, ranking.by.name), []).append(ranking)
    return [_league(rankings) for rankings in questions.values() if len(rankings) > 1]


def _league(rankings: list[Ranking]) -> League:
    columns = [
        Column(r.group.dataset, r.group.days_of(r.scope[0]), {place.model: place for place in r.places if place.rank})
        for r in rankings
    ]
    records, tested = [], any(ranking.tested for ranking in rankings)
    for model in dict.fromkeys(model for column in columns for model in column.places):
        own = [(c.places[model], r.group) for c, r in zip(columns, rankings, strict=True) if model in c.places]
        wins = sum(place.rank == 1 and not group.condemned(model) for place, group in own)
        kept = sum(bool(place.in_set) for place, _ in own) if tested else None
        records.append(Record(model, len(own), fmean(place.rank or 0 for place, _ in own), wins, kept))
    return League(rankings, columns, sorted(records, key=lambda own: (-own.datasets, own.mean_rank, -own.wins)))
