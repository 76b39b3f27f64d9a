"""Issued forecasts: which model to mark, and their tables."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import InputError, printable
from volbench.api.wording import day
from volbench.report.ranking.boards import make_boards
from volbench.report.ranking.recommend import answers
from volbench.report.results import Results
from volbench.report.text import words
from volbench.report.text.tables import Cell, Table, number_texts
from volbench.report.text.terminal import grid_lines
from volbench.store.store import StoreLike

if TYPE_CHECKING:
    import pandas as pd

KEY = "* marks the model that the verdict recommends for that VaR, if it recommends one."
_PARTS = "Each asset's contribution"
_ASSETS = 6


def recommended_models(
    store: StoreLike, campaign: str, horizons: Sequence[int]
) -> dict[tuple[str, str | None, float | None, int], str | None]:
    """By dataset, portfolio, level and horizon. Where a horizon's periods cannot tell, the verdict of one day holds."""
    found: dict[tuple[str, str | None, float | None, int], str | None] = {}
    for horizon in sorted({1, *horizons}):
        found |= {(*key[:3], horizon): model for key, model in found.items() if key[3] == 1}
        try:
            results = Results(store, campaign, horizon=horizon)
        except InputError:  # No run was backtested at this horizon.
            continue
        for group in (group for group in results.groups if not group.in_sample):
            for answer in answers(make_boards(results, group, None, None, None, 0.9)):
                if answer.question == "var" and answer.outcome in ("use", "doubtful", "none"):
                    found[group.dataset, *answer.scope, horizon] = answer.model
    return found


def amounts(values: Sequence[float], money: bool) -> list[str]:
    return [f"{value:,.2f}" for value in values] if money else number_texts(values, 4)


def outlook_tables(outlook: "pd.DataFrame", contributions: "pd.DataFrame") -> Iterator[Table]:
    """For each portfolio and horizon, its forecasts and then the assets' parts in them."""
    keys = ["dataset", "portfolio", "horizon"]
    parts: dict[Any, pd.DataFrame] = dict(iter(contributions.groupby(keys)))
    for key, rows in outlook.sort_values("horizon", kind="stable").groupby(keys, sort=False):
        rows = rows.sort_values("level", kind="stable")
        first, money = rows.iloc[0], bool(rows["money"].any())
        where = f"{first['dataset']}: " * (outlook["dataset"].nunique() > 1)
        after = day(first["origin"])
        title = f"{where}Portfolio {first['portfolio']}, horizon {first['horizon']}, after {after}"
        names = [
            [Cell(model, "kept" if chosen else ""), Cell(words.percent(level))]
            for model, level, chosen in zip(rows["model"], rows["level"], rows["recommended"], strict=True)
        ]
        columns = [*(amounts(rows[name].tolist(), money) for name in ("var", "es", "sigma")), rows["method"]]
        cells = [[*own, *map(Cell, texts)] for own, *texts in zip(names, *columns, strict=True)]
        yield Table(title + ", in money" * money, ["model", "level", "VaR", "ES", "sigma", "method"], cells, (0, 5))
        yield _contributions(parts[key], rows, names, money)


def outlook_lines(outlook: "pd.DataFrame", contributions: "pd.DataFrame", width: int) -> Iterator[str]:
    for table in outlook_tables(outlook, contributions):
        yield click.style(printable(table.title), bold=True)
        yield from grid_lines(table, width)
        yield ""
    yield click.style(KEY, dim=True)


def _contributions(parts: "pd.DataFrame", rows: "pd.DataFrame", names: list[list[Cell]], money: bool) -> Table:
    sizes = parts["es"].abs().groupby(parts["asset"], sort=False).max()
    shown = [asset for asset in sizes.index if sizes[asset] and asset in sizes.nlargest(_ASSETS).index]
    order, others = list(zip(rows["model"], rows["level"], strict=True)), int((sizes > 0).sum()) - len(shown)
    cells = []
    for measure, label in ("var", "VaR"), ("es", "ES"):
        table = parts.pivot(index=["model", "level"], columns="asset", values=measure).loc[order]
        columns = [table[asset] for asset in shown] + [table.drop(columns=shown).sum(axis=1)] * (others > 0)
        texts = [amounts(column.tolist(), money) for column in columns]
        cells += [[*own, Cell(label), *map(Cell, row)] for own, *row in zip(names, *texts, strict=True)]
    return Table(_PARTS, ["model", "level", "to", *shown, *[f"{others:,} others"] * (others > 0)], cells, (0,))
