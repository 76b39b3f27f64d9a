"""Periods, datasets, versions and explanations as tables for programs."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from volbench.report.ranking.boards import Board, Place, Ranking, rankings_of
from volbench.report.ranking.explanation import Duel
from volbench.report.ranking.side_by_side import in_periods, leagues
from volbench.report.ranking.versions import VersionRanking
from volbench.report.results import Results
from volbench.report.stored.versions import changes

if TYPE_CHECKING:
    import pandas as pd

_TYPES = {
    "string": "dataset portfolio ranked_by model against period changed changes label run_id versus note test given "
    "part asset",
    "Int64": "rank days version datasets wins sets window",
    "boolean": "in_sample in_set current main",
    "datetime64[us]": "date first_date last_date first_run_at",
}
_QUESTION = "dataset in_sample portfolio level ranked_by"
_PAIR = f"{_QUESTION} model against"


def _frame(rows: Iterable[dict[str, Any]], columns: str) -> "pd.DataFrame":
    import pandas as pd

    types = {column: kind for kind, names in _TYPES.items() for column in names.split()}
    names = columns.split()
    return pd.DataFrame(list(rows), columns=names).astype({name: types.get(name, "float64") for name in names})


def _question(ranking: Ranking) -> dict[str, Any]:
    values = ranking.group.dataset, ranking.group.in_sample, *ranking.scope, ranking.by and ranking.by.name
    return dict(zip(_QUESTION.split(), values, strict=True))


def periods_frame(results: Results, tables: Sequence[list[Board]], top: int | None = None) -> "pd.DataFrame":
    rows = (
        _question(ranking) | column._asdict() | {"period": column.name} | vars(place)
        for boards in tables
        for ranking in rankings_of(boards)
        for column in in_periods(results, ranking)
        for place in list(column.places.values())[:top]
    )
    return _frame(rows, f"{_QUESTION} period first_date last_date days rank model loss mcs_p in_set")


def datasets_frame(tables: Sequence[list[Board]], top: int | None = None) -> "pd.DataFrame":
    rows = (
        _question(ranking) | record._asdict() | {"sets": record.in_set, "days": column.days} | vars(place)
        for league in leagues(tables)
        for record in league.records[:top]
        for ranking, column in zip(league.rankings, league.columns, strict=True)
        if (place := column.places.get(record.model))
    )
    own = "dataset days rank loss mcs_p in_set"
    return _frame(rows, f"in_sample portfolio level ranked_by model datasets mean_rank wins sets {own}")


def versions_frame(rankings: Sequence[VersionRanking], top: int | None = None) -> "pd.DataFrame":
    rows = []
    for ranking in rankings:
        span = {"days": len(ranking.dates)}
        span |= dict(zip(("first_date", "last_date"), ranking.dates[[0, -1]], strict=True)) if span["days"] else {}
        for before, own in list(pairwise([None, *ranking.standings]))[-(top or 0) :]:
            assert own is not None
            row = _question(ranking.like) | vars(own.place or Place("")) | own._asdict() | own.version._asdict()
            row |= {"changes": (changes(before.version, own.version) or None) if before else None}
            rows.append(row | (span if own.place else {}) | (own.gain._asdict() if own.gain else {}))
    what = "model version current changed changes label run_id first_run_at"
    tested = "rank loss mcs_p in_set versus gain gain_low gain_high p_value"
    return _frame(rows, f"{_QUESTION} {what} first_date last_date days {tested} note")


def _pair(duel: Duel) -> dict[str, Any]:
    return _question(duel.ranking) | {"model": duel.model, "against": duel.against}


def _dated(duel: Duel, **columns: Any) -> Iterable[dict[str, Any]]:
    pair = _pair(duel)
    return (pair | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def split_frame(duels: Sequence[Duel]) -> "pd.DataFrame":
    rows = (
        _pair(duel) | {"part": part, "asset": asset, "gain": gain, "share": gain / (duel.gain.gain or np.nan)}
        for duel in duels
        for part, asset, gain in duel.parts
    )
    return _frame(rows, f"{_PAIR} part asset gain share")


def days_frame(duels: Sequence[Duel]) -> "pd.DataFrame":
    rows: list[dict[str, Any]] = []
    for duel in duels:
        variances = duel.split.variances if duel.split else np.full(len(duel.dates), np.nan)
        main, path = np.isin(np.arange(len(duel.dates)), duel.main_days), np.full(len(duel.dates), np.nan)
        if duel.fluctuation:
            path[duel.fluctuation.window - 1 :] = duel.fluctuation.path
        parts = {"variances": variances, "correlations": duel.gains - variances}
        rows += _dated(duel, date=duel.dates, gain=duel.gains, **parts, main=main, fluctuation=path)
    return _frame(rows, f"{_PAIR} date gain variances correlations main fluctuation")


def tests_frame(duels: Sequence[Duel]) -> "pd.DataFrame":
    rows = []
    for duel in duels:
        if test := duel.fluctuation:
            own = {"test": "fluctuation", "days": len(duel.dates), "statistic": test.statistic}
            rows.append(_pair(duel) | own | test._asdict())
        for given, conditional, days, low, high in duel.conditions:
            own = {"test": "conditional", "given": given, "days": days, "gain_if_low": low, "gain_if_high": high}
            rows.append(_pair(duel) | own | conditional._asdict())
    own_columns = "window critical slope slope_p gain_if_low gain_if_high"
    return _frame(rows, f"{_PAIR} test given days statistic p_value {own_columns}")
