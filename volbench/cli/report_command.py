"""`volbench report`: one HTML file, and its figures as files."""

from pathlib import Path
from typing import Any

import click

from volbench.api.errors import InputError
from volbench.cli.compare_command import selection_options
from volbench.cli.options import UserPath, store_option
from volbench.cli.output import printable
from volbench.cli.targets import replacing


@click.command()
@click.argument("campaigns", metavar="[CAMPAIGN]...", nargs=-1)
@store_option
@click.option(
    "-o",
    "--output",
    type=UserPath(dir_okay=False),
    default="volbench-report.html",
    show_default=True,
    metavar="FILE.html",
    help="The page to write.",
)
@selection_options
@click.option(
    "--model", metavar="MODEL", help="Validate this model in place of comparing all, or show only its versions."
)
@click.option(
    "--portfolio", metavar="NAME", help="Validate the VaR of this portfolio, by default the approved model's."
)
@click.option("--figures", type=UserPath(file_okay=False), metavar="FOLDER", help="Also save each figure here.")
@click.option("--figure-format", type=click.Choice(["png", "pdf", "svg"]), help="The figures' format.  [default: png]")
def command(
    campaigns: tuple[str, ...],
    store: Path,
    output: Path,
    figures: Path | None,
    figure_format: str | None,
    **selection: Any,
) -> None:
    """Write a campaign's verdict, tables and figures as one HTML file.

    CAMPAIGN is by default the one that ran last, and several are ranked together. The file needs no network. With
    --model or --portfolio it is a validation: Basel's zone, the forecasts as issued, each breach, the positions and
    the data's events.
    """
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"the report is a web page, so {output} must end in .html. For PNG or PDF add --figures FOLDER."
        )
    if figure_format and figures is None:
        raise InputError("--figure-format needs a place for the files. Add --figures FOLDER.")
    from volbench.report import write_html

    with replacing(output) as path:
        write_html(
            store,
            path,
            campaigns,
            figures=figures,
            figure_format=figure_format or "png",
            **selection,
        )
    click.echo(printable(f"Wrote {output}" + (f", and its figures to {figures}." if figures else ".")), err=True)
