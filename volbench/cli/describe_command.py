"""`volbench describe`: what was read, and its summary statistics."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import InputError, unknown
from volbench.cli.data_options import data_options, data_spec
from volbench.cli.options import UserPath
from volbench.cli.output import PAPER, emit, emit_paper, output_options, printable, resolve_format
from volbench.cli.targets import spare_inputs

if TYPE_CHECKING:
    import pandas as pd

    from volbench.data import Dataset
    from volbench.report.text.paper import Cell, PaperTable

# Beyond this many series a table with a column for each no longer fits a screen.
_SIDE_BY_SIDE = 12
_MOST_GRANGER = 1000


@click.command("describe")
@click.argument("files", nargs=-1, required=True, type=UserPath(), metavar="FILE...")
@click.option("--returns", "as_returns", is_flag=True, help="Write the returns themselves, not their statistics.")
@click.option("--dataset", metavar="NAME", help="Which of a campaign's datasets to describe.")
@output_options
@data_options
def command(
    files: tuple[Path, ...],
    as_returns: bool,
    dataset: str | None,
    format: str | None,
    output: Path | None,
    data: dict[str, Any],
) -> None:
    """Say how data files are read, and summarise their returns.

    Several files are joined on date. Given a campaign file, describes its [data]; flags then override its keys.
    """
    chosen = resolve_format(format, output)
    found = _read(files, dataset, data, output)
    for_reading = chosen == "table" and output is None and not as_returns
    for fact in found.facts:
        click.echo(printable(fact), err=not for_reading)
    if as_returns:
        emit(found.returns, format, output)
    elif for_reading:
        _print(found.returns)
    elif chosen in PAPER:
        emit_paper(_paper_tables(found.returns), chosen, output)
    else:
        emit(_tidy(found.returns), format, output)


def _read(files: tuple[Path, ...], dataset: str | None, flags: dict[str, Any], output: Path | None) -> "Dataset":
    from volbench.data import DataSpec, load
    from volbench.data.readers.files import full_path

    if any(file.suffix.lower() == ".toml" for file in files):
        if len(files) > 1:
            raise InputError("give either one campaign file or data files, not both.")
        spec, base = DataSpec.parse(_data_table(files[0], dataset) | flags, f"{files[0]}, [data]"), files[0].parent
    elif dataset is not None:
        raise InputError("--dataset picks one of a campaign's [[data]] tables, and no campaign file is given.")
    else:
        spec, base = data_spec(files, flags), Path(".")
    spare_inputs(output, [*files, *(full_path(path, base) for path in spec.path)])
    return load(spec, base)


def _data_table(file: Path, name: str | None) -> dict[str, Any]:
    """Only [data] is read, so that the data can be checked before any model is chosen or any plugin runs."""
    from volbench.campaign.spec.file import read_file

    tables = read_file(file)[1].get("data")
    tables = tables if isinstance(tables, list) else [tables]
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f'{file}: there is no [data] table. Add one, with path = "prices.csv".')
    names = [str(table.get("name", at)) for at, table in enumerate(tables, 1)]
    if name is None and len(tables) > 1:
        raise InputError(f"{file} has several datasets ({', '.join(names)}). Pick one with --dataset.")
    if name is not None and name not in names:
        raise InputError(f"{file}: {unknown('dataset', name, names)}")
    return tables[0 if name is None else names.index(name)]


def _tidy(returns: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    from volbench.data.statistics import FEWEST, granger, summary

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
    return pd.concat(parts, ignore_index=True)[["series", "statistic", "cause", "value", "p_value"]]


def _paper_tables(returns: "pd.DataFrame") -> list["PaperTable"]:
    from volbench.data.statistics import FEWEST, granger, summary
    from volbench.report.text.paper import STARS, PaperTable

    names, table = list(returns.columns), summary(returns)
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
    if len(names) > _SIDE_BY_SIDE:
        return [labelled("Summary statistics", names, statistics, by_series, note)]
    tables = [labelled("Summary statistics", statistics, names, zip(*by_series, strict=True), note)]
    if len(names) > 1 and len(returns) >= FEWEST:
        pairs = zip(*(frame.to_numpy() for frame in granger(returns)), strict=True)
        rows = [[_cell(value, p, 3) for value, p in zip(*row, strict=True)] for row in pairs]
        title = "Granger causality at lag 1 (likelihood ratio): does the column's past help to predict the row?"
        tables.append(labelled(title, names, names, rows, STARS))
    return tables


def _print(returns: "pd.DataFrame") -> None:
    from volbench.data.statistics import FEWEST

    first, *others = _paper_tables(returns)
    _print_table(first)
    if returns.shape[1] > _SIDE_BY_SIDE and len(returns) >= FEWEST:
        click.echo(f"\nFor Granger tests of more than {_SIDE_BY_SIDE} series, add --format csv.")
    for table in others:
        click.echo(f"\n{table.title}")
        _print_table(table)
    click.echo(f"\n{first.notes[0]}")


def _cell(value: float, p_value: float, places: int) -> "Cell":
    from volbench.report.text.paper import Number, stars

    return "-" if math.isnan(value) else Number(f"{value:.{places}f}", value, stars(p_value))


def _print_table(table: "PaperTable") -> None:
    """Figures flush right, with their stars in the gap between the columns."""
    from volbench.grid import Grid

    lines = [["", *(printable(head) + "   " for head in table.headers[1:])]]
    lines += [
        [printable(str(label)), *(str(cell) + " " * (3 - getattr(cell, "stars", 0)) for cell in row)]
        for label, *row in table.rows
    ]
    grid = Grid([False] + [True] * (len(table.headers) - 1), gap=" ").measure(zip(*lines, strict=True))
    click.echo("\n" + "\n".join(text for line in lines for text in grid.lines(line)))
