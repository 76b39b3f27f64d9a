"""How a model's VaR has held of late, and whether a rival beats it."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from volbench.report.ranking.boards import make_boards
from volbench.report.ranking.coverage import YEAR, coverage, has_basel_zones, zone_of
from volbench.report.ranking.recommend import answers
from volbench.report.results import Results
from volbench.report.stored.groups import Group

if TYPE_CHECKING:
    import pandas as pd


class LatestYear(NamedTuple):
    """The last day's `result` against its `var`, and the `hits` of the last `days`, of which so many were issued.

    zone: Basel's, for a daily VaR at 1%. coverage, outcome: as in the view `outlook`, over the whole backtest.
    var_rival, es_rival: the model that the verdict names, if it rules this one out.
    """

    level: float
    date: datetime
    result: float
    var: float
    issued: bool
    hit: bool
    hits: int
    days: int
    issued_days: int
    zone: str | None
    coverage: str
    outcome: str
    var_rival: str | None
    es_rival: str | None


def latest_years(
    results: Results, group: Group, model: str, portfolio: str, record: "pd.DataFrame", levels: Sequence[float]
) -> Iterator[LatestYear]:
    """For each level that has any of the `record`, the days of a `TrackRecord`."""
    if portfolio not in group.portfolios:  # A book that was held on none of the days.
        return
    found = {a.scope[1]: a for a in answers(make_boards(results, group, portfolio=portfolio)) if a.question == "var"}
    for level in levels:
        if (year := record[record["level"] == level].tail(YEAR)).empty:
            continue
        case, answer, last = (portfolio, level), found[level], year.iloc[-1]
        hits, issued = int(year["hit"].sum()), year["issued"]
        yield LatestYear(
            level,
            last["date"],
            last["result"],
            last["var"],
            bool(issued.iloc[-1]),
            bool(last["hit"]),
            hits,
            len(year),
            int(issued.sum()),
            zone_of(hits, level, len(year)) if has_basel_zones(group, case) else None,
            "fails" if group.condemned(model) else coverage(group, case)[model].state,
            answer.outcome,
            answer.beats(model),
            answer.es.beats(model) if answer.es else None,
        )
