"""The tables of the morning sheet, and of a trade that is tried."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from volbench.api.wording import count, day
from volbench.report.tables.cells import Cell, Page, TextTable, figure, places_for
from volbench.report.text import words

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = {"var": "VaR", "es": "ES"}
_STEPS = ["market", "refit", "positions"]
_TESTS = {"holds": Cell("pass"), "doubtful": Cell("in doubt", "warned"), "fails": Cell("fail", "rejected")}
_ZONES = {"green": Cell("green"), "yellow": Cell("yellow", "warned"), "red": Cell("red", "rejected")}
_NO_VERDICT = {"too-few": "too soon", "untested": "not tested", "none": "none: all fail"}
_SIGNS = "VaR and ES are results, so a loss is negative, and so is a change toward more risk."


def _share(value: float) -> Cell:
    return Cell() if math.isnan(value) else Cell.number(f"{value:z.1%}", float(value))


def _level(level: float) -> Cell:
    return Cell.number(words.percent(level), level)


def _named(rows: "pd.DataFrame", among: "pd.DataFrame") -> str:
    first = rows.iloc[0]
    return f"Portfolio {first['portfolio']}" + (f" on {first['dataset']}" if among["dataset"].nunique() > 1 else "")


def _after(rows: "pd.DataFrame") -> str:
    return f"after {day(rows['origin'].iloc[0])}" + (", in money" if rows["money"].iloc[0] else "")


def sheet_page(
    title: str,
    risk: "pd.DataFrame",
    positions: "pd.DataFrame",
    backtest: "pd.DataFrame",
    notes: Sequence[str],
    period: str,
    most_positions: int | None,
) -> Page:
    """From the frames of a `Sheet`."""
    tables = []
    for (dataset, portfolio), rows in risk.groupby(["dataset", "portfolio"], sort=False):
        held, past = (f[(f["dataset"] == dataset) & (f["portfolio"] == portfolio)] for f in (positions, backtest))
        places = places_for(rows["value"][rows["horizon"] == 1].tolist() + rows["previous"].tolist()[:1])
        tables.append(_risk_table(f"{_named(rows, risk)}, {_after(rows)}", rows, places, period))
        if not held.empty:
            lowest = held[held["level"] == held["level"].min()]
            tables.append(_positions_table(lowest, rows["money"].all(), places, period, most_positions))
        if not past.empty:
            tables.append(_backtest_table(past, places, period))
    return Page(title, tables, [_SIGNS, *notes])


def _risk_table(title: str, rows: "pd.DataFrame", places: int, period: str) -> TextTable:
    rows, days = rows.sort_values(["horizon", "level"], kind="stable"), rows["since"].dropna().unique()
    columns = {"": [Cell(f"{words.percent(row.level)} {_MEASURES[row.measure]}") for row in rows.itertuples()]}
    columns[f"{period}s"] = [Cell.number(str(horizon), horizon) for horizon in rows["horizon"]]
    columns["today"] = [figure(value, places) for value in rows["value"]]
    if (rows["error"] > 0).any():
        columns["error"] = list(map(_share, rows["error"].where(rows["error"] > 0) / rows["value"].abs()))
    if len(days) > 1:
        columns["since"] = [Cell(day(since) if since in days else "") for since in rows["since"]]
    if len(days):
        columns[day(days[0]) if len(days) == 1 else "then"] = [figure(value, places) for value in rows["previous"]]
        columns |= {name: [figure(value, places, "+") for value in rows[name]] for name in ("change", *_STEPS)}
    notes = [] if len(days) else ["Nothing was issued before, so there is no change to show."]
    for row in rows[rows["revised_in"].notna()].head(1).itertuples():
        cause = "Past data was revised" if row.revised_in == "market" else "The model's settings have changed"
        notes.append(
            f"{cause}, so the {words.percent(row.level)} {_MEASURES[row.measure]} of {day(row.since)} would now be "
            f"{figure(row.previous + row.revised, places)}. The difference counts as {row.revised_in}."
        )
    return TextTable(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)], (0,), notes)


def _positions_table(held: "pd.DataFrame", money: bool, places: int, period: str, most: int | None) -> TextTable:
    """Each desk's positions from the riskiest down, and then their sum."""
    desks, shares = bool(held["desk"].notna().any()), bool(held["shares"].notna().any())
    held = held.assign(desk=held["desk"].fillna("")).sort_values("es", kind="stable")
    listed = held["es"].abs().nlargest(most or len(held)).index
    amount_places = places_for(held["amount"])
    share_places = 0 if (held["shares"].dropna() % 1 == 0).all() else 4

    def row(desk: str, name: str, lines: "pd.DataFrame", single: bool = False) -> list[Cell]:
        sums = lines[["shares", "amount", "var", "var_share", "es", "es_share"]].sum(min_count=1)
        # Money and sensitivities have no sum.
        amount = figure(sums["amount"], amount_places) if lines["sensitivity"].nunique() == 1 else Cell()
        names = [Cell(desk), Cell(name)] if desks else [Cell(name)]
        number = [figure(sums["shares"], share_places) if single else Cell()] if shares else []
        parts = [cell for m in _MEASURES for cell in (figure(sums[m], places), _share(sums[f"{m}_share"]))]
        return [*names, *number, amount, *parts]

    rows, totals = list[list[Cell]](), []
    for desk in held.groupby("desk")["es"].sum().sort_values(kind="stable").index:
        own = held[held["desk"] == desk]
        rows += [row(desk, own.at[i, "asset"], own.loc[[i]], single=True) for i in own.index if i in listed]
        if len(others := own.drop(index=listed, errors="ignore")):
            rows.append(row(desk, count(len(others), "other"), others))
        if desks:
            totals.append(len(rows))
            rows.append(row(desk, "subtotal", own))
    rows.append(row("total", "", held) if desks else row("", "total", held))
    headers = ["desk"] if desks else []
    headers += ["asset", "shares"] if shares else ["asset"]
    title = (
        f"Positions, and their contributions to the {words.percent(held['level'].iloc[0])} VaR and ES of one {period}"
    )
    notes = []
    if len(listed) < len(held):
        notes.append(
            f"The {len(listed)} largest contributions are listed. A file, such as -o sheet.html, has them all."
        )
    if sensitive := list(dict.fromkeys(held["asset"][held["sensitivity"]])):
        notes.append(f"The amounts of {words.listed(sensitive)} are sensitivities: the result of a rise by one unit.")
    headers += ["amount" if money else "weight", "VaR", "share", "ES", "share"]
    return TextTable(title, headers, rows, range(1 + desks), notes, [len(rows) - 1], [*totals, len(rows) - 1])


def _tests(coverage: str, outcome: str) -> Cell:
    """A few days can fail a VaR, but not pass it."""
    return Cell("too soon") if (coverage, outcome) == ("holds", "too-few") else _TESTS.get(coverage, Cell("untested"))


def _rivals(var_rival: Any, es_rival: Any, outcome: str) -> Cell:
    named = {measure: rival for measure, rival in (("VaR", var_rival), ("ES", es_rival)) if isinstance(rival, str)}
    if not named:
        return Cell(_NO_VERDICT.get(outcome, "no rival"))
    if len(named) == 2 and var_rival == es_rival:
        named = {"VaR and ES": var_rival}
    return Cell(", ".join(f"{rival} ({measure})" for measure, rival in named.items()), "warned")


def _backtest_table(past: "pd.DataFrame", places: int, period: str) -> TextTable:
    first = past.iloc[0]
    rows = [
        [
            _level(row.level),
            figure(row.result, places),
            figure(row.var, places),
            Cell("issued" if row.issued else "backtest"),
            Cell("HIT", "rejected") if row.hit else Cell("no"),
            Cell.number(str(row.hits), row.hits),
            _ZONES.get(row.zone, Cell()),
            _tests(row.coverage, row.outcome),
            _rivals(row.var_rival, row.es_rival, row.outcome),
        ]
        for row in past.itertuples()
    ]
    headers = ["level", "result", "VaR", "from", "hit", f"hits in {first['days']}", "Basel zone", "tests", "beaten by"]
    notes = []
    if not (issued := past["issued_days"].min()):
        notes.append("The hits are those of the backtest's VaR.")
    elif issued < first["days"]:
        notes.append(
            f"The hits are of the VaR as issued on {count(issued, period)}, and of the backtest's on the rest."
        )
    return TextTable(f"The result of {day(first['date'])} against its VaR", headers, rows, (3, 4, 6, 7, 8), notes)


def trade_page(frame: "pd.DataFrame", amounts: dict[str, float]) -> Page:
    """From the rows of `volbench.what_if`."""
    trade = words.listed([f"{asset} {amount:+,.15g}" for asset, amount in amounts.items()], 6)
    hedge = "The best hedge is the trade in that asset alone which leaves today's positions the least variance."
    title = f"{frame['campaign'].iloc[0]}: what if you trade {trade}"
    return Page(title, list(_trade_tables(frame)), [hedge, _SIGNS, "Nothing was issued."])


def _trade_tables(frame: "pd.DataFrame") -> Iterator[TextTable]:
    for (*_, model), own in frame.groupby(["dataset", "portfolio", "model"], sort=False):
        places, amount_places = places_for(own["var"][own["horizon"] == 1]), places_for(own["amount"])
        rows = [
            [
                _level(row.level),
                Cell.number(str(row.horizon), row.horizon),
                Cell(f"{row.case} in {row.asset}" if row.case == "best hedge" else row.case),
                figure(row.amount, amount_places, "+"),
                *(
                    cell
                    for value, change in ((row.var, row.var_change), (row.es, row.es_change))
                    for cell in (figure(value, places), Cell() if row.case == "before" else figure(change, places, "+"))
                ),
            ]
            for row in own.itertuples()
        ]
        headers = ["level", "horizon", "", "trade", "VaR", "change", "ES", "change"]
        rules = [i for i, case in enumerate(own["case"]) if case == "before"]
        yield TextTable(f"{_named(own, frame)} under {model}, {_after(own)}", headers, rows, (2,), rules=rules)
