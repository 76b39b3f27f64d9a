"""The statistics of `volbench describe`: as rows of data, as tables for a paper, and on the screen."""

import math
from dataclasses import replace
from typing import Any

import click
import pandas as pd

from volbench.api.wording import day
from volbench.data.gaps import LONGEST_HOLE, presence
from volbench.data.granger import granger
from volbench.data.statistics import FEWEST, summary
from volbench.report.tables.cells import STARS, Cell, TextTable, stars
from volbench.report.tables.plain_text import table_lines

# Beyond this many series a table with a column for each no longer fits a screen.
_SIDE_BY_SIDE = 12
_MOST_GRANGER = 1000
_IN_BRIEF = ("First", "Last", "Returns", "Holes", "Breaks", "Mean", "Max", "Min", "Std. dev.")
# The tests that have a classical statistic and a robust one, and what the second is called.
_ROBUST = {"ARCH": "Rank", "Q": "Robust", "Q2": "Rank"}
_GRANGER = "Granger causality at lag 1"
_CLASSICAL = "Classical statistics have no stars, since their laws fail under clustered volatility or fat tails."


def tidy(returns: pd.DataFrame) -> pd.DataFrame:
    parts = [summary(returns).assign(cause=None)]
    if returns.shape[1] > _MOST_GRANGER:
        click.echo(f"Granger tests are left out for more than {_MOST_GRANGER:,} series.", err=True)
    elif returns.shape[1] > 1 and len(returns) >= FEWEST:
        pairs = pd.MultiIndex.from_product([returns.columns] * 2, names=["series", "cause"]).to_frame(index=False)
        found = {column: matrix.ravel() for column, matrix in granger(returns)._asdict().items()}
        pairs = pairs.assign(statistic="Granger(1)", **found)
        parts.append(pairs[pairs["series"] != pairs["cause"]])
    table = pd.concat(parts, ignore_index=True)[["series", "statistic", "cause", "value", "p_value", "robust"]]
    if returns.isna().any(axis=None):
        table = table.join(presence(returns).rename(columns={"values": "returns"}), on="series")
    return table


def paper_tables(returns: pd.DataFrame, tests: bool = True) -> list[TextTable]:
    """The moments and the starred tests, and after them the classical statistics."""
    names = list(returns.columns)
    # Four decimals suit percent returns; decimal returns need more.
    spread = float(returns.std(ddof=0).median())
    places = 4 if spread == 0 else min(12, max(4, 3 - math.floor(math.log10(spread))))
    shown: dict[str, list[Cell]] = {}
    classical: dict[str, list[Cell]] = {}
    note = f"{STARS} Q2 is the Ljung-Box test of squared returns. The robust Q allows for clustered volatility."
    note = note if len(returns) >= FEWEST else f"The tests need at least {FEWEST} returns."
    if returns.isna().any(axis=None):
        spans = map(list, zip(*_spans(returns), strict=True))
        shown = dict(zip(("First", "Last", "Returns", "Holes", "Breaks"), spans, strict=True))
        note += f" {_own_days()}"
    for _, name, value, p_value, robust in summary(returns, tests).itertuples(index=False):
        if kind := _ROBUST.get(name.partition("(")[0]):
            shown.setdefault(f"{kind} {name}", []).append(_cell(robust, p_value, 1))
            classical.setdefault(name, []).append(_cell(value, math.nan, 1))
        else:
            digits = 4 if name in ("Skewness", "Excess kurtosis") else places if math.isnan(p_value) else 1
            shown.setdefault(name, []).append(_cell(value, p_value, digits))

    def by_series(title: str, cells: dict[str, list[Cell]], note: str) -> TextTable:
        if len(names) > _SIDE_BY_SIDE:
            return _labelled(title, names, list(cells), zip(*cells.values(), strict=True), note)
        return _labelled(title, list(cells), names, cells.values(), note)

    starred = [by_series("Summary statistics", shown, note)]
    plain = [by_series("Classical statistics", classical, _CLASSICAL)] if classical else []
    if 1 < len(names) <= _SIDE_BY_SIDE and len(returns) >= FEWEST:
        found = granger(returns)
        pairs = zip(found.robust, found.p_value, strict=True)
        rows = [[_cell(value, p, 3) for value, p in zip(*row, strict=True)] for row in pairs]
        title = f"{_GRANGER} (robust score test): does the column's past help to predict the row?"
        starred.append(_labelled(title, names, names, rows, STARS))
        rows = [[_cell(value, math.nan, 3) for value in row] for row in found.value]
        plain.append(_labelled(f"{_GRANGER} (classical likelihood ratio)", names, names, rows, _CLASSICAL))
    return starred + plain


def _labelled(title: str, labels: list[str], heads: list[str], rows: Any, note: str) -> TextTable:
    return TextTable(
        title, ["", *heads], [[Cell(name), *row] for name, row in zip(labels, rows, strict=True)], notes=[note]
    )


def _own_days() -> str:
    return f"Each series is taken over its own days. A hole is a gap of up to {LONGEST_HOLE} rows; a break is longer."


def _spans(returns: pd.DataFrame) -> list[list[Cell]]:
    """For each series: its first and last date, and how many returns, holes and breaks it has."""
    rows = []
    for first, last, *counts in presence(returns).itertuples(index=False):
        dates = [Cell(day(date) if counts[0] else "-") for date in (first, last)]
        rows.append([*dates, *(_cell(n, math.nan, 0) for n in counts)])
    return rows


def print_statistics(returns: pd.DataFrame) -> None:
    # With the dates, all the statistics would make a line twice as wide as a screen.
    brief = returns.shape[1] > _SIDE_BY_SIDE and bool(returns.isna().any(axis=None))
    first, *others = paper_tables(returns, tests=not brief)
    if brief:
        kept = [at for at, head in enumerate(first.headers) if not at or head in _IN_BRIEF]
        rows = [[row[at] for at in kept] for row in first.rows]
        _print_table(replace(first, headers=[first.headers[at] for at in kept], rows=rows), room=1)
        click.echo(f"\n{_own_days()} For the other statistics and the tests, add --format csv.")
        return
    _print_table(first)
    if returns.shape[1] > _SIDE_BY_SIDE and others:
        click.echo(f"\nFor classical statistics and Granger tests of over {_SIDE_BY_SIDE} series, add --format csv.")
        others = []
    for table in others:
        click.echo(f"\n{table.title}")
        _print_table(table)
    click.echo(f"\n{first.notes[0]}")
    if others:
        click.echo(_CLASSICAL)


def _cell(value: float, p_value: float, places: int) -> Cell:
    return Cell("-") if math.isnan(value) else Cell.number(f"{value:.{places}f}", value, stars(p_value))


def _print_table(table: TextTable, room: int = 3) -> None:
    """Figures flush right, with their stars in the gap between the columns."""
    click.echo("\n" + "\n".join(table_lines(table, ruled=False, gap=" ", room=room)))
