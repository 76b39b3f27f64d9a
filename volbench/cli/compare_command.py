"""`volbench compare`: the leaderboard and the verdict."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from volbench.cli.options import plugin_option, store_option
from volbench.cli.output import emit, emit_paper, output_options, printable, resolve_format
from volbench.cli.targets import write_text

_TOP = 20
_SELECTION = (
    click.option(
        "--by",
        metavar="LOSS",
        help="Rank by qlike, frobenius, log-score, tick, fz0, realized-variance or a plugin's loss.",
    ),
    click.option("--dataset", metavar="NAME", help="Show one dataset."),
    click.option(
        "--horizon", type=int, default=1, show_default=True, metavar="DAYS", help="Show this backtested horizon."
    ),
    click.option("--against", metavar="MODEL", help="Add each model's gain over this one, with an interval."),
    click.option("--start", metavar="DATE", help="Score only the forecasts from this year, month or day on."),
    click.option("--end", metavar="DATE", help="Score only the forecasts up to the end of this year, month or day."),
    click.option(
        "--period",
        multiple=True,
        metavar="NAME",
        help="Score only this one of the campaign's [periods], or one given as NAME=A:B.",
    ),
    click.option(
        "--confidence",
        type=float,
        default=0.9,
        show_default=True,
        help="The confidence level of the model confidence set and of the intervals.",
    ),
    plugin_option,
)


def selection_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The flags that `compare` and `report` share."""
    for option in reversed(_SELECTION):
        command = option(command)
    return command


@click.command()
@click.argument("campaign", required=False)
@store_option
@selection_options
@click.option("--portfolio", metavar="NAME", help="Show one portfolio.")
@click.option("--level", type=float, help="Show one tail probability.")
@click.option("--top", type=click.IntRange(0), metavar="N", help=f"Models in each table; 0 for all.  [default: {_TOP}]")
@output_options
def command(
    campaign: str | None, store: Path, top: int | None, format: str | None, output: Path | None, **selection: Any
) -> None:
    """Rank a campaign's models and say which to use.

    CAMPAIGN is by default the one that ran last. Nothing is refitted. Formats other than a table list every model
    unless --top is given, and the verdict then goes to standard error.
    """
    from volbench.report.comparison import compare
    from volbench.report.ranking.frames import to_frame
    from volbench.report.tables.plain_text import WIDTH
    from volbench.report.text.notes import cautions, group_notes
    from volbench.report.text.paper_boards import paper_boards
    from volbench.report.text.terminal import leaderboard_lines, terminal_width
    from volbench.report.text.verdict import verdict_lines

    chosen, against = resolve_format(format, output), selection["against"]
    results, tables = compare(store, campaign, **selection)
    if chosen != "table":
        if chosen in ("latex", "markdown"):
            emit_paper(paper_boards(results, tables, top or None, against), chosen, output)
        else:
            emit(to_frame(results, [b for boards in tables for b in boards], against, top or None), format, output)
        notes = [note for boards in tables for note in group_notes(boards)]
        for line in notes + cautions(results) + verdict_lines(tables):
            click.echo(printable(line), err=True)
        return
    top = _TOP if top is None else top or None
    lines = leaderboard_lines(results, tables, top, against, WIDTH if output else terminal_width())
    write_text("\n".join(lines), output)


def show_leaderboard(store: Path, campaign: str, horizon: int = 1) -> None:
    """Print what `volbench compare CAMPAIGN` prints."""
    click.get_current_context().invoke(command, campaign=campaign, store=store, horizon=horizon)
