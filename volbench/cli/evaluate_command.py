"""`volbench evaluate`: score a VaR series made elsewhere."""

import textwrap
from pathlib import Path
from typing import Any

import click

from volbench.api.errors import PluginError, printable
from volbench.cli.data_options import file_options
from volbench.cli.options import UserPath, plugin_option
from volbench.cli.output import emit, output_options, resolve_format


@click.command()
@click.argument("file", type=UserPath())
@click.option("--level", type=float, required=True, help="The tail probability of the VaR: 0.01 for 99% VaR.")
@click.option("--return-column", default="return", show_default=True, metavar="NAME", help="The realised returns.")
@click.option("--var-column", default="var", show_default=True, metavar="NAME", help="The VaR for the same day.")
@click.option("--es-column", metavar="NAME", help="The expected shortfall. By default es, if there is such a column.")
@click.option(
    "--sign",
    type=click.Choice(["return", "loss"]),
    help="Whether VaR and ES are returns (negative) or losses (positive). By default inferred.",
)
@click.option("--scale", type=float, help="What to multiply VaR and ES by, to reach the unit of the returns.")
@click.option("--shift", type=int, help="Each VaR is for this many rows after its date: 1 if dated when it was made.")
@click.option(
    "-e",
    "--evaluator",
    "evaluators",
    multiple=True,
    metavar="NAME",
    help="An evaluator. Repeatable. By default all that apply.",
)
@plugin_option
@output_options
@file_options
def command(
    file: Path, level: float, format: str | None, output: Path | None, data: dict[str, Any], **options: Any
) -> None:
    """Score a VaR series made elsewhere.

    FILE has the columns date, return, var and perhaps es. Days with no VaR are left out and counted. A VaR that seems
    to be in another unit, or dated by the wrong day, is refused until --scale or --shift is given.
    """
    from volbench.report.external import evaluate, summary

    chosen = resolve_format(format, output)
    scores = evaluate(file, level, **options, **data)
    emit(scores, format, output)
    on_screen = chosen == "table" and output is None
    click.echo("\n" * on_screen + textwrap.fill(printable(f"Verdict: {summary(scores)}"), 100), err=not on_screen)
    if scores.attrs["errors"]:
        raise PluginError("; ".join(scores.attrs["errors"]))
