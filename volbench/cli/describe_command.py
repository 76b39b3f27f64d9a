"""`volbench describe`: what was read, and its summary statistics."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import InputError, unknown
from volbench.cli.data_options import data_options, data_spec
from volbench.cli.options import UserPath
from volbench.cli.output import PAPER, emit, emit_paper, output_options, printable, resolve_format

if TYPE_CHECKING:
    from volbench.data import Dataset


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
    from volbench.cli.describe_output import paper_tables, print_statistics, tidy

    found = _read(files, dataset, data)
    for_reading = chosen == "table" and output is None and not as_returns
    for fact in found.facts:
        click.echo(printable(fact), err=not for_reading)
    if as_returns:
        emit(found.returns, format, output)
    elif for_reading:
        print_statistics(found.returns)
    elif chosen in PAPER:
        emit_paper(paper_tables(found.returns), chosen, output)
    else:
        emit(tidy(found.returns), format, output)
    for line in _doubt_lines(found):  # Last, so that a long table does not push them off the screen.
        click.echo(printable(line), err=True)


def _doubt_lines(dataset: "Dataset") -> list[str]:
    from volbench.api.wording import count
    from volbench.data.doubt_policy import doubt_lines, is_accepted
    from volbench.data.messages import option

    spec = dataset.spec
    if not (doubts := [doubt for doubt in dataset.doubts() if not is_accepted(doubt, spec.accept)]):
        return []
    lines = [f"{count(len(doubts), 'doubt')} about the data would stop a fit, a backtest or a forecast:"]
    lines += doubt_lines(doubts)
    # A wrong price spoils the return after it too.
    wrong = [f"{d.subject}@{date}" for d in doubts for date in d.span[: -1 if dataset.kind == "prices" else None]]
    if wrong and not spec.frequency:
        keep = f" Add {option('missing', 'ragged')} to keep those dates for the other series." * (
            spec.missing == "drop"
        )
        lines.append(f"To leave out all the spikes: {option('exclude_prices', [*spec.exclude_prices, *wrong])}.{keep}")
    return lines


def _read(files: tuple[Path, ...], dataset: str | None, flags: dict[str, Any]) -> "Dataset":
    from volbench.data import DataSpec, load

    if any(file.suffix.lower() == ".toml" for file in files):
        if len(files) > 1:
            raise InputError("give either one campaign file or data files, not both.")
        spec, base = DataSpec.parse(_data_table(files[0], dataset) | flags, f"{files[0]}, [data]"), files[0].parent
    elif dataset is not None:
        raise InputError("--dataset picks one of a campaign's [[data]] tables, and no campaign file is given.")
    else:
        spec, base = data_spec(files, flags), Path(".")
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
