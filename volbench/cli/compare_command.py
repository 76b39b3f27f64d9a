"""`volbench compare`: the leaderboard and the verdict."""

from pathlib import Path

import click

from volbench.cli.leaderboard import CONFIDENCE, TOP, WIDTH, leaderboard_lines, terminal_width
from volbench.cli.options import store_option
from volbench.cli.output import emit, output_options, printable, resolve_format
from volbench.cli.targets import replacing


@click.command()
@click.argument("campaign", required=False)
@store_option
@click.option("--by", metavar="LOSS", help="Rank by qlike, frobenius, tick, fz0, realized-variance or a plugin's loss.")
@click.option("--dataset", metavar="NAME", help="Show one dataset.")
@click.option("--portfolio", metavar="NAME", help="Show one portfolio.")
@click.option("--level", type=float, help="Show one tail probability.")
@click.option("--confidence", type=float, default=CONFIDENCE, show_default=True, help="Of the model confidence set.")
@click.option("--top", type=click.IntRange(0), metavar="N", help=f"Models in each table; 0 for all.  [default: {TOP}]")
@output_options
def command(
    campaign: str | None,
    store: Path,
    by: str | None,
    dataset: str | None,
    portfolio: str | None,
    level: float | None,
    confidence: float,
    top: int | None,
    format: str | None,
    output: Path | None,
) -> None:
    """Rank a campaign's models and say which wins.

    CAMPAIGN is by default the one that ran last. CSV, JSON and Parquet hold every model unless --top is given, and
    leave the verdict on standard error.
    """
    from dataclasses import replace

    from volbench.report import wording
    from volbench.report.ranking import make_boards, to_frame
    from volbench.report.results import Results

    chosen = resolve_format(format, output)
    results = Results(store, campaign, dataset)
    tables = [make_boards(results, group, by, portfolio, level, confidence) for group in results.groups]
    if chosen != "table":
        boards = [board for boards in tables for board in boards]
        cut = [replace(b, ranking=replace(b.ranking, places=b.ranking.places[: top or None])) for b in boards]
        emit(to_frame(cut), format, output)
        for line in wording.cautions(results) + wording.verdict_lines(tables, confidence):
            click.echo(printable(line), err=True)
        return
    top = TOP if top is None else top or None
    if output is None:
        click.echo("\n".join(leaderboard_lines(results, tables, confidence, top, terminal_width())))
    else:
        with replacing(output) as path:
            text = "\n".join(leaderboard_lines(results, tables, confidence, top, WIDTH))
            path.write_text(click.unstyle(text) + "\n", encoding="utf-8")
