"""The statistics of `volbench describe`: as rows of data, as tables for a paper, and on the screen."""

import math
from dataclasses import replace
from typing import Any

import click
import pandas as pd

from volbench.api.errors import printable
from volbench.data.gaps import LONGEST_HOLE, presence
from volbench.data.messages import iso_date
from volbench.data.statistics import FEWEST, granger, summary
from volbench.grid import Grid
from volbench.report.text.paper import STARS, Number, PaperCell, PaperTable, stars

# Beyond this many series a table with a column for each no longer fits a screen.
_SIDE_BY_SIDE = 12
_MOST_GRANGER = 1000
_IN_BRIEF = ("First", "Last", "Returns", "Holes", "Breaks", "Mean", "Max", "Min", "Std. dev.")


def tidy(returns: pd.DataFrame) -> pd.DataFrame:

    parts = [summary(returns).assign(cause=None)]
    if returns.shape[1] > _MOST_GRANGER:
        click.echo(f"Granger tests are left out for more than {_MOST_GRANGER:,} series.", err=True)
    elif returns.shape[1] > 1 and len(returns) >= FEWEST:
        values, p_values = granger(returns)
        pairs = pd.MultiIndex.from_product([returns.columns] * 2, names=["series", "cause"]).to_frame(index=False)
        pairs = pairs.assign(
            statistic="Granger(1)", value=values.to_numpy().ravel(), p_value=p_values.to_numpy().ravel()
        )
        parts.append(pairs[pairs["series"] != pairs["cause"]])
    table = pd.concat(parts, ignore_index=True)[["series", "statistic", "cause", "value", "p_value"]]
    if returns.isna().any(axis=None):
        table = table.join(presence(returns).rename(columns={"values": "returns"}), on="series")
    return table


def paper_tables(returns: pd.DataFrame, tests: bool = True) -> list[PaperTable]:

    names, table = list(returns.columns), summary(returns, tests)
    statistics = list(dict.fromkeys(table["statistic"]))
    # Four decimals suit percent returns; decimal returns need more.
    spread = float(returns.std(ddof=0).median())
    places = 4 if spread == 0 else min(12, max(4, 3 - math.floor(math.log10(spread))))
    cells = [
        _cell(value, p_value, 4 if name in ("Skewness", "Excess kurtosis") else places if math.isnan(p_value) else 1)
        for name, value, p_value in zip(table["statistic"], table["value"], table["p_value"], strict=True)
    ]

    def labelled(title: str, labels: list[str], heads: list[str], rows: Any, note: str) -> PaperTable:
        return PaperTable(title, ["", *heads], [[name, *row] for name, row in zip(labels, rows, strict=True)], [note])

    by_series = [cells[at : at + len(statistics)] for at in range(0, len(cells), len(statistics))]
    note = f"{STARS} Q2 is the Ljung-Box test of squared returns."
    note = note if len(returns) >= FEWEST else f"The tests need at least {FEWEST} returns."
    if returns.isna().any(axis=None):
        statistics = ["First", "Last", "Returns", "Holes", "Breaks", *statistics]
        by_series = [[*span, *own] for span, own in zip(_spans(returns), by_series, strict=True)]
        note += f" {_own_days()}"
    if len(names) > _SIDE_BY_SIDE:
        return [labelled("Summary statistics", names, statistics, by_series, note)]
    tables = [labelled("Summary statistics", statistics, names, zip(*by_series, strict=True), note)]
    if len(names) > 1 and len(returns) >= FEWEST:
        pairs = zip(*(frame.to_numpy() for frame in granger(returns)), strict=True)
        rows = [[_cell(value, p, 3) for value, p in zip(*row, strict=True)] for row in pairs]
        title = "Granger causality at lag 1 (likelihood ratio): does the column's past help to predict the row?"
        tables.append(labelled(title, names, names, rows, STARS))
    return tables


def _own_days() -> str:

    return f"Each series is taken over its own days. A hole is a gap of up to {LONGEST_HOLE} rows; a break is longer."


def _spans(returns: pd.DataFrame) -> list[list[PaperCell]]:
    """For each series: its first and last date, and how many returns, holes and breaks it has."""

    return [
        [*(iso_date(date) if counts[0] else "-" for date in (first, last)), *(_cell(n, math.nan, 0) for n in counts)]
        for first, last, *counts in presence(returns).itertuples(index=False)
    ]


def print_statistics(returns: pd.DataFrame) -> None:

    # With the dates, all the statistics would make a line twice as wide as a screen.
    brief = returns.shape[1] > _SIDE_BY_SIDE and bool(returns.isna().any(axis=None))
    first, *others = paper_tables(returns, tests=not brief)
    if brief:
        kept = [at for at, head in enumerate(first.headers) if not at or head in _IN_BRIEF]
        rows = [[row[at] for at in kept] for row in first.rows]
        _print_table(replace(first, headers=[first.headers[at] for at in kept], rows=rows), gap=1)
        click.echo(f"\n{_own_days()} For the other statistics and the tests, add --format csv.")
        return
    _print_table(first)
    if returns.shape[1] > _SIDE_BY_SIDE and len(returns) >= FEWEST:
        click.echo(f"\nFor Granger tests of more than {_SIDE_BY_SIDE} series, add --format csv.")
    for table in others:
        click.echo(f"\n{table.title}")
        _print_table(table)
    click.echo(f"\n{first.notes[0]}")


def _cell(value: float, p_value: float, places: int) -> PaperCell:

    return "-" if math.isnan(value) else Number(f"{value:.{places}f}", value, stars(p_value))


def _print_table(table: PaperTable, gap: int = 3) -> None:
    """Figures flush right, with their stars in the gap between the columns."""

    lines = [["", *(printable(head) + " " * gap for head in table.headers[1:])]]
    lines += [
        [printable(str(label)), *(str(cell) + " " * (gap - getattr(cell, "stars", 0)) for cell in row)]
        for label, *row in table.rows
    ]
    grid = Grid([False] + [True] * (len(table.headers) - 1), gap=" ").measure(zip(*lines, strict=True))
    click.echo("\n" + "\n".join(text for line in lines for text in grid.lines(line)))
