"""The tables of stress scenarios, and of stressed VaR and ES."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from volbench.api.wording import day
from volbench.report.tables.cells import Cell, Page, TextTable, figure, places_for
from volbench.report.text import words

if TYPE_CHECKING:
    import pandas as pd

_ACROSS, _FEW_ASSETS = 3, 30
_MOVES = "A move is a return in the data's unit, by default percent, or the change of a series in differences."
_KINDS = {
    "shock": "Under a shock the other assets move by their conditional means.",
    "mes": "MES is the mean result of one day on which that asset is at or below its VaR, and CoVaR the VaR on such a "
    "day. Standalone CoVaR is that of each position alone, so its sum knows no diversification.",
}


class StressedPortfolio(NamedTuple):
    """A portfolio's positions, and by label the rows of each scenario, indexed by asset."""

    title: str
    scenarios: dict[str, "pd.DataFrame"]


def by_portfolio(rows: "pd.DataFrame") -> Iterator[StressedPortfolio]:
    """From rows of the view `stress`. What is the same under all models is given once."""
    for (dataset, portfolio, origin), own in rows.groupby(["dataset", "portfolio", "origin"], sort=False):
        title = f"Portfolio {portfolio}" + f" on {dataset}" * (rows["dataset"].nunique() > 1)
        after = f" after {day(origin)}" + ", in money" * bool(own["money"].iloc[0])
        if (own.groupby("asset")["position"].nunique() == 1).all():
            yield StressedPortfolio(title + after, _scenarios(own))
        else:
            for model, part in own.groupby("model", sort=False):
                yield StressedPortfolio(f"{title} under {model}{after}", _scenarios(part))


def _scenarios(rows: "pd.DataFrame") -> dict[str, "pd.DataFrame"]:
    found = {}
    for scenario, own in rows.groupby("scenario", sort=False):
        alike = (own.groupby("asset")["move"].nunique() == 1).all()
        for model, part in own.groupby("model", sort=False):
            found[str(scenario) if alike else f"{scenario} ({model})"] = part.set_index("asset")
    return found


def dates_of(rows: "pd.DataFrame") -> str:
    """Those of a scenario's past period, unless it has none or is named after them."""
    first = rows.iloc[0]
    dated = first["kind"] != "period" and rows["first_date"].notna().all()
    return " to ".join(dict.fromkeys(map(day, first[["first_date", "last_date"]]))) if dated else ""


def stress_page(rows: "pd.DataFrame") -> Page:
    tables = [table for portfolio in by_portfolio(rows) for table in _tables(portfolio)]
    models = list(rows["model"].unique())
    notes = [text for kind, text in _KINDS.items() if kind in set(rows["kind"])]
    notes += [f"CoVaR and MES come from {method}." for method in rows["method"].unique() if "simulation" in method]
    if joined := list(rows.loc[rows["method"] == "Student copula", "model"].unique()):
        notes.append(f"Under {words.listed(joined)}, Student's copula joins each portfolio to the asset in distress.")
    return Page(f"{rows['campaign'].iloc[0]}: stress under {words.listed(models)}", tables, [_MOVES, *notes])


def _tables(portfolio: StressedPortfolio) -> Iterator[TextTable]:
    scenarios = list(portfolio.scenarios.items())
    places = places_for([own["result"].abs().max() for _, own in scenarios])
    dated = any(dates_of(own) for _, own in scenarios)
    summary = []
    for number, (label, own) in enumerate(scenarios, 1):
        worst, loss = own["result"].idxmin(), own["result"].min()
        names = [Cell(f"{number}. {label}"), Cell(dates_of(own))] if dated else [Cell(f"{number}. {label}")]
        largest = [Cell(str(worst)), figure(loss, places)] if loss < 0 else [Cell(), Cell()]
        summary.append([*names, figure(own["result"].sum(), places), *largest])
    headers = ["scenario", "days"] if dated else ["scenario"]
    text_columns = [*range(len(headers)), len(headers) + 1]
    yield TextTable(portfolio.title, [*headers, "result", "worst asset", "its result"], summary, text_columns)
    yield from _by_asset([own for _, own in scenarios], places)


def _by_asset(scenarios: list["pd.DataFrame"], places: int) -> Iterator[TextTable]:
    """The moves of the assets that are not held are listed too, unless they are many."""
    positions = {asset: position for own in scenarios for asset, position in own["position"].items()}
    assets = [asset for asset, position in positions.items() if position or len(positions) <= _FEW_ASSETS]
    position_places = places_for(positions.values())
    for first in range(0, len(scenarios), _ACROSS):
        columns = {"asset": [*map(Cell, map(str, assets)), Cell("total")]}
        columns["position"] = [*(figure(positions[asset], position_places) for asset in assets), Cell()]
        for number, own in enumerate(scenarios[first : first + _ACROSS], first + 1):
            moves, results = (own[name].reindex(assets) for name in ("move", "result"))
            move_places = max(places_for(moves) - 1, 2)
            columns[f"move {number}"] = [*(figure(move, move_places, "+") for move in moves), Cell()]
            columns[f"result {number}"] = [figure(result, places) for result in (*results, results.sum())]
        cells = [list(row) for row in zip(*columns.values(), strict=True)]
        yield TextTable("By asset" + ", continued" * (first > 0), list(columns), cells, rules=[len(assets)])


def stressed_tables(stressed: "pd.DataFrame | None") -> Iterator[TextTable]:
    """From `Forecast.stressed`. Models that hold the same have the same figures, and so need no column."""
    if stressed is None:
        return
    for (dataset, portfolio), own in stressed.groupby(["dataset", "portfolio"], sort=False):
        distinct = own.drop_duplicates(["level", "horizon", "var", "es"]).sort_values(["horizon", "level"])
        places = places_for(distinct["var"])
        columns = {"model": list(map(Cell, distinct["model"]))} if distinct["model"].nunique() > 1 else {}
        columns |= {
            "level": [Cell.number(words.percent(level), level) for level in distinct["level"]],
            "horizon": [Cell.number(str(horizon), horizon) for horizon in distinct["horizon"]],
            "VaR": [figure(value, places) for value in distinct["var"]],
            "ES": [figure(value, places) for value in distinct["es"]],
            "from": [Cell(day(date)) for date in distinct["first_date"]],
            "to": [Cell(day(date)) for date in distinct["last_date"]],
        }
        title = f"Stressed VaR and ES of {portfolio}" + f" on {dataset}" * (stressed["dataset"].nunique() > 1)
        cells = [list(row) for row in zip(*columns.values(), strict=True)]
        yield TextTable(title, list(columns), cells, [0] if "model" in columns else [])
