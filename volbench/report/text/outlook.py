"""The tables of issued forecasts."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import printable
from volbench.api.wording import day
from volbench.report.tables.cells import Cell, TextTable, number_texts
from volbench.report.tables.plain_text import table_lines
from volbench.report.text import words

if TYPE_CHECKING:
    import pandas as pd

KEY = "* marks the model that the verdict names for that VaR, if it names one."
_PARTS = "Each asset's contribution"
_ERRORS = "The errors are the standard errors that the simulation leaves, as shares of VaR and ES."
_ASSETS = 6
_OUTCOMES = {
    "use": "{model} passes",
    "doubtful": "no model passes, and {model} is only the least bad",
    "none": "every model fails",
    "too-few": "too few days to tell",
    "untested": "not tested",
}


def amounts(values: Sequence[float], money: bool) -> list[str]:
    return [f"{value:,.2f}" for value in values] if money else number_texts(values, 4)


def outlook_tables(outlook: "pd.DataFrame", contributions: "pd.DataFrame") -> Iterator[TextTable]:
    """For each portfolio and horizon, its forecasts and then the assets' parts in them."""
    keys = ["dataset", "portfolio", "horizon"]
    parts: dict[Any, pd.DataFrame] = dict(iter(contributions.groupby(keys)))
    for key, rows in outlook.sort_values("horizon", kind="stable").groupby(keys, sort=False):
        rows = rows.sort_values("level", kind="stable")
        first, money = rows.iloc[0], bool(rows["money"].any())
        where = f"{first['dataset']}: " if outlook["dataset"].nunique() > 1 else ""
        after = day(first["origin"])
        title = f"{where}Portfolio {first['portfolio']}, horizon {first['horizon']}, after {after}"
        names = [
            [Cell(model, "kept" if chosen else ""), Cell(words.percent(level))]
            for model, level, chosen in zip(rows["model"], rows["level"], rows["recommended"], strict=True)
        ]
        columns, notes = _figures(rows, money), list(_verdicts(rows))
        if "VaR error" in columns:
            notes.append(_ERRORS)
        cells = [[*own, *map(Cell, texts)] for own, *texts in zip(names, *columns.values(), strict=True)]
        headers = ["model", "level", *columns]
        yield TextTable(f"{title}, in money" if money else title, headers, cells, (0, len(headers) - 1), notes)
        yield _contributions(parts[key], rows, names, money)


def _figures(rows: "pd.DataFrame", money: bool) -> dict[str, list[str]]:
    """The columns by their headers. Simulated figures come with their errors."""
    columns = {}
    for name, header in ("var", "VaR"), ("es", "ES"):
        columns[header] = amounts(rows[name].tolist(), money)
        if (rows["var_error"] > 0).any() or (rows["es_error"] > 0).any():
            shares = (rows[f"{name}_error"] / rows[name].abs()).tolist()
            columns[f"{header} error"] = [f"{share:.1%}" if math.isfinite(share) else "" for share in shares]
    return columns | {"sigma": amounts(rows["sigma"].tolist(), money), "method": rows["method"].tolist()}


def _verdicts(rows: "pd.DataFrame") -> Iterator[str]:
    for level, own in rows.dropna(subset="outcome").groupby("level"):
        row = own.loc[own["recommended"].idxmax()]
        model = row["model"] if row["recommended"] else "a model that has no forecast here"
        other = (
            ""
            if row["verdict_horizon"] == row["horizon"]
            else " That is the verdict of one day: this horizon has none."
        )
        yield f"{words.percent(level)} VaR: {_OUTCOMES[row['outcome']].format(model=model)}.{other}"


def outlook_lines(
    outlook: "pd.DataFrame",
    contributions: "pd.DataFrame",
    notes: Sequence[str],
    width: int,
    further: Iterable[TextTable] = (),
) -> Iterator[str]:
    """`notes` are those on the data. The `further` tables follow those of the forecasts."""
    for table in (*outlook_tables(outlook, contributions), *further):
        yield click.style(printable(table.title), bold=True)
        yield from table_lines(table, width)
        yield from map(printable, table.notes)
        yield ""
    yield click.style(KEY, dim=True)
    for note in notes:
        yield from textwrap.wrap(printable(note), max(width, 20), subsequent_indent="  ", break_on_hyphens=False)


def _contributions(parts: "pd.DataFrame", rows: "pd.DataFrame", names: list[list[Cell]], money: bool) -> TextTable:
    sizes = parts["es"].abs().groupby(parts["asset"], sort=False).max()
    shown = [asset for asset in sizes.index if sizes[asset] and asset in sizes.nlargest(_ASSETS).index]
    order, others = list(zip(rows["model"], rows["level"], strict=True)), int((sizes > 0).sum()) - len(shown)
    cells = []
    for measure, label in ("var", "VaR"), ("es", "ES"):
        table = parts.pivot(index=["model", "level"], columns="asset", values=measure).loc[order]
        columns = [table[asset] for asset in shown]
        if others > 0:
            columns.append(table.drop(columns=shown).sum(axis=1))
        texts = [amounts(column.tolist(), money) for column in columns]
        cells += [[*own, Cell(label), *map(Cell, row)] for own, *row in zip(names, *texts, strict=True)]
    headers = ["model", "level", "to", *shown]
    if others > 0:
        headers.append(f"{others:,} others")
    return TextTable(_PARTS, headers, cells)
