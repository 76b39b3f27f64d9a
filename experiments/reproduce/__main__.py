"""Reproduce a paper: `python -m experiments.reproduce STUDY [DATA]`."""

from collections.abc import Iterator
from pathlib import Path

import click
import pandas as pd

import volbench as vb
from experiments.reproduce import ballestra_simulation, discrepancies, hafner_figures, hafner_simulation, studies
from experiments.study import RESULTS

SIMULATIONS = {"ballestra-simulation": ballestra_simulation, "hafner-simulation": hafner_simulation}


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("study", type=click.Choice([*studies.CAMPAIGNS, *SIMULATIONS]))
@click.argument("data", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default=RESULTS,
    help="The folder for the tables, figures and stores.  [default: experiments/results]",
)
@click.option("-j", "--jobs", type=click.IntRange(1), help="Worker processes. By default the cores available.")
@click.option(
    "--replications",
    type=click.IntRange(2),
    help=f"Of a simulation. By default {ballestra_simulation.REPLICATIONS} for Ballestra's and "
    f"{hafner_simulation.REPLICATIONS} for Hafner's.",
)
def main(study: str, data: Path | None, output: Path, jobs: int | None, replications: int | None) -> None:
    """Run a study, print its tables, and save them as STUDY.txt.

    DATA is the folder with the data files, which docs/reproductions.md lists. The simulations need none.
    """
    if study in SIMULATIONS:
        parts = _simulated(study, replications, jobs)
    elif data is None:
        raise click.UsageError(f"{study} needs DATA, the folder with the data files.")
    elif replications is not None:
        raise click.UsageError(f"--replications is for {' and '.join(SIMULATIONS)}.")
    else:
        parts = _observed(study, data, output, jobs)
    try:
        text = "\n".join(parts)
    except vb.InputError as error:
        raise click.UsageError(str(error)) from None
    except vb.VolbenchError as error:
        raise click.ClickException(str(error)) from None
    click.echo(text, nl=False)
    output.mkdir(parents=True, exist_ok=True)
    (output / f"{study}.txt").write_text(text, encoding="utf-8")


def _simulated(study: str, replications: int | None, jobs: int | None) -> Iterator[str]:
    simulation = SIMULATIONS[study]
    count = replications or simulation.REPLICATIONS
    yield _section(f"{simulation.TITLE} ({count} replications)", simulation.table(count, jobs))


def _observed(study: str, data: Path, output: Path, jobs: int | None) -> Iterator[str]:
    store = studies.run(study, data, output, jobs)
    if study == "ballestra":
        yield "## Tables 3 and 4. The returns\n\n" + studies.description("ballestra-series", data, output)
    for title, rows in studies.tables(study, store):
        yield _section(title, rows)
    if study == "ballestra":
        returns = discrepancies.stored_returns(store, study, "AUD")
        yield _section("Scalar CH-BEKK for AUD with a delayed forcing term", discrepancies.delayed_forcing(returns))
    if study == "hafner":
        returns = discrepancies.stored_returns(store, study, "americas")
        yield _section("The paper's estimates on these returns", discrepancies.printed_bekk(returns))
        yield "## Figures 1 and 2\n\n" + "".join(f"{file}\n" for file in hafner_figures.draw(store, output))


def _section(title: str, rows: pd.DataFrame) -> str:
    return f"## {title}\n\n{rows.to_string(index=False, na_rep='-')}\n"


if __name__ == "__main__":
    main()
