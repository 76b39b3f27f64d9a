"""The leaderboard as a table for programs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from volbench.report.ranking.boards import Board
from volbench.report.ranking.coverage import coverage, has_basel_zones
from volbench.report.ranking.gains import Gain, gains
from volbench.report.ranking.years import Year, by_year
from volbench.report.results import Results
from volbench.report.stored.groups import Group
from volbench.report.stored.portfolios import BREAK_EVEN, FEE, FIGURES, SHARPE, VARIANCE, PortfolioPerformance
from volbench.report.stored.scores import Scores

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
_LEDGER_COLUMNS = {
    **dict.fromkeys(FIGURES.values(), "float64"),
    "versus": "string",
    VARIANCE: "float64",
    "variance_p": "float64",
    "holes": "Int64",
    "exits": "Int64",
    **dict.fromkeys([SHARPE, "sharpe_p", FEE, BREAK_EVEN], "float64"),
}
_NAMES = ("dataset", "scheme", "portfolio", "model")
_P_VALUES = {VARIANCE: "variance_p", SHARPE: "sharpe_p"}


def _column(test: Scores) -> str:
    return _TEST_COLUMNS.get((test.evaluator.partition(":")[0], test.metric), f"{test.evaluator}/{test.metric}_p")


def to_frame(results: Results, boards: list[Board], against: str | None, top: int | None = None) -> "pd.DataFrame":
    """One row per model of each table and level."""
    import pandas as pd

    rows: list[dict[str, Any]] = []
    columns = _COLUMNS | dict.fromkeys(Gain._fields if against else (), "float64")
    ledger_columns: dict[str, str] = {}
    for board in boards:
        ranking, group = board.ranking, board.ranking.group
        shared: dict[str, Any] = {"dataset": group.dataset, "ranked_by": ranking.by and ranking.by.name}
        days = group.days_of(board.portfolio)
        shared["shared_days"] = days
        gained = gains(results, ranking, against)
        for case in board.cases or [(board.portfolio, None)]:
            tested, zoned = coverage(group, case), has_basel_zones(group, case) and group.with_role(case, "zone")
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
                row |= gained[run.model]._asdict() if run.model in gained else {}
                if performance := (group.performance or {}).get(board.portfolio or ""):
                    # A VaR test and a ledger's test may share their evaluator and metric.
                    figures = {
                        f"ledger/{k}" if k in p_values else k: x for k, x in _figures(performance, run.model).items()
                    }
                    ledger_columns |= {name: _LEDGER_COLUMNS.get(name, "float64") for name in figures}
                    row |= figures
                rows.append(row)
    if ledger_columns:
        columns |= _LEDGER_COLUMNS | ledger_columns
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _ledgers(
    portfolios: list[tuple[Group, PortfolioPerformance]], rivals: bool
) -> Iterator[tuple[dict[str, Any], PortfolioPerformance, str]]:
    """Each model of each portfolio and perhaps its `rivals`, with the columns that name it."""
    for group, own in portfolios:
        names = {"dataset": group.dataset, "scheme": group.runs[own.first].scheme, "portfolio": own.portfolio}
        for model in own.terms:
            yield names | {"scheme": group.runs[model].scheme, "model": model if own.own_weights else None}, own, model
        for rival in own.rivals if rivals else ():
            yield names | {"model": rival.label}, replace(rival, versus=own.versus), rival.first


def performance_frame(portfolios: list[tuple[Group, PortfolioPerformance]], rivals: bool) -> "pd.DataFrame":
    """One row per portfolio and model, or per portfolio if its weights are the same under every model."""
    import pandas as pd

    rows = [names | own.terms[m]._asdict() | _figures(own, m) for names, own, m in _ledgers(portfolios, rivals)]
    columns = dict.fromkeys(_NAMES, "string") | {"days": "int64"} | _LEDGER_COLUMNS
    columns |= {"rebalance_every": "int64", "cost": "float64", "method": "string", "whole": "float64", "money": "bool"}
    columns["calendar"] = "string"
    columns |= {name: "float64" for row in rows for name in row if name not in columns}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def years_frame(portfolios: list[tuple[Group, PortfolioPerformance]]) -> "pd.DataFrame":
    """One row per portfolio, model or rival, and year."""
    import pandas as pd

    rows = [names | year._asdict() for names, own, model in _ledgers(portfolios, True) for year in by_year(own, model)]
    kinds = ("int64", "datetime64[us]", "datetime64[us]", "int64", "float64", "float64")
    columns = dict.fromkeys(_NAMES, "string") | dict(zip(Year._fields, kinds, strict=True))
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _figures(performance: PortfolioPerformance, model: str) -> dict[str, Any]:
    model = model if performance.own_weights else performance.first
    if model not in performance.terms:
        return {}
    terms = performance.terms[model]
    row: dict[str, Any] = {"versus": performance.versus, "holes": terms.holes, "exits": terms.exits}
    for name, scores in performance.scores.items():
        row[name] = scores[model].value
        if any(value.p_value is not None for value in scores.by_model.values()):
            row[_P_VALUES.get(name, f"{name}_p")] = scores[model].p_value
    return row
