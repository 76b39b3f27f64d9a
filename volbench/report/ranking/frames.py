"""The leaderboard as a table for programs."""

from typing import TYPE_CHECKING, Any

from volbench.report.groups import COVARIANCE, Scores
from volbench.report.ranking.boards import Board
from volbench.report.ranking.coverage import coverage
from volbench.report.ranking.gains import Gain, gains
from volbench.report.results import Results

if TYPE_CHECKING:
    import pandas as pd

# These four columns are there whichever evaluators ran. Any other test adds one of its own.
_TEST_COLUMNS = {
    ("kupiec-pof", "lr"): "kupiec_p",
    ("christoffersen", "conditional"): "christoffersen_p",
    ("dynamic-quantile", "dq"): "dq_p",
    ("expected-shortfall", "acerbi-szekely"): "es_p",
}
_COLUMNS = {
    "dataset": "string",
    "scheme": "string",
    "portfolio": "string",
    "level": "float64",
    "rank": "Int64",
    "model": "string",
    "ranked_by": "string",
    "loss": "float64",
    "shared_days": "int64",
    "mcs_p": "float64",
    "in_set": "boolean",
    "days": "int64",
    "hits": "Int64",
    "hit_rate": "float64",
    **dict.fromkeys(_TEST_COLUMNS.values(), "float64"),
    "rejected": "boolean",
    "troubled_fits": "int64",
    "red_zone": "boolean",
    "collapsed": "Int64",
    "exploded": "Int64",
    "condemned_from": "datetime64[us]",
}


def _column(test: Scores) -> str:
    return _TEST_COLUMNS.get((test.evaluator.partition(":")[0], test.metric), f"{test.evaluator}/{test.metric}_p")


def to_frame(results: Results, boards: list[Board], against: str | None, top: int | None = None) -> "pd.DataFrame":
    """One row per model of each table and level."""
    import pandas as pd

    rows: list[dict[str, Any]] = []
    columns = _COLUMNS | dict.fromkeys(Gain._fields if against else (), "float64")
    for board in boards:
        ranking, group = board.ranking, board.ranking.group
        shared: dict[str, Any] = {"dataset": group.dataset, "ranked_by": ranking.by and ranking.by.name}
        days = group.days_of(board.portfolio)
        shared["shared_days"] = days
        gained = gains(results, ranking, against)
        for case in board.cases or [COVARIANCE]:
            tested, zoned = coverage(group, case), bool(group.with_role(case, "zone"))
            for place in ranking.places[:top]:
                run, own = group.runs[place.model], tested[place.model]
                p_values = {_column(test): p for test, p in own.tests.items()}
                columns |= dict.fromkeys(p_values, "float64")
                row = {"portfolio": case[0], "level": case[1], **run._asdict(), **shared, **vars(place), **p_values}
                row |= {
                    "days": run.n_days if days == group.days else days,
                    "troubled_fits": run.not_converged + run.carried,
                }
                row |= {"hits": own.hits, "hit_rate": None if own.hits is None else own.hits / days}
                row |= {"rejected": own.rejected, "red_zone": own.in_red_zone if zoned else None}
                rows.append(row | (gained[run.model]._asdict() if run.model in gained else {}))
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)
