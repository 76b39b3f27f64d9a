"""`volbench compare`: the leaderboard and the verdict."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from volbench.api.errors import InputError
from volbench.cli.options import plugin_option, store_option
from volbench.cli.output import output_options, resolve_format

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
    click.option(
        "--against",
        metavar="MODEL",
        help="Add each model's gain over this one, and explain the best. For portfolios it may be equal.",
    ),
    click.option(
        "--given",
        multiple=True,
        metavar="NAME",
        help="Test whether that gain depends on this input or period, in place of volatility. Repeatable.",
    ),
    click.option("--versions", is_flag=True, help="Rank the versions of each model that has changed."),
    click.option("--start", metavar="DATE", help="Score only the forecasts from this year, month or day on."),
    click.option("--end", metavar="DATE", help="Score only the forecasts up to the end of this year, month or day."),
    click.option(
        "--period",
        multiple=True,
        metavar="NAME",
        help="Score only this one of the campaign's [periods], or one given as NAME=A:B. Several stand side by side.",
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
@click.argument("campaigns", metavar="[CAMPAIGN]...", nargs=-1)
@store_option
@selection_options
@click.option("--model", metavar="MODEL", help="Explain this model's gain over its rival, or show only its versions.")
@click.option("--portfolio", metavar="NAME", help="Show one portfolio.")
@click.option("--level", type=float, help="Show one tail probability.")
@click.option(
    "--table",
    type=click.Choice(["leaderboard", "performance", "years", "periods", "datasets", "split", "days", "tests"]),
    help="Show only this: the portfolios' performance or its years, the ranks by period or by dataset, or the split, "
    "days or tests of a gain.",
)
@click.option("--top", type=click.IntRange(0), metavar="N", help=f"Models in each table; 0 for all.  [default: {_TOP}]")
@output_options
def command(
    campaigns: tuple[str, ...],
    store: Path,
    versions: bool,
    model: str | None,
    given: tuple[str, ...],
    table: str | None,
    top: int | None,
    format: str | None,
    output: Path | None,
    **selection: Any,
) -> None:
    """Rank a campaign's models and say which to use.

    CAMPAIGN is by default the one that ran last. Several are ranked together if their data agree. Nothing is refitted.
    Formats other than a table list every model unless --top is given, and the verdict then goes to standard error.
    """
    from volbench.cli.compare_output import Output
    from volbench.report.comparison import compare
    from volbench.store.store import kept_open

    format = resolve_format(format, output)
    if versions and (table or given):
        raise InputError("--versions has tables of its own. Leave out --table and --given.")
    if not (table or versions) and len(set(selection["period"])) > 1:
        table = "periods"
    top = _TOP if top is None and format == "table" else top or None
    with kept_open(store) as opened:
        asked = Output(
            *compare(opened, campaigns, side_by_side=table == "periods", **selection),
            model,
            selection["against"],
            given,
            top,
            format,
            output,
        )
        if versions:
            shown = asked.versions()
        elif table in ("performance", "years"):
            shown = asked.portfolios(selection["portfolio"], years=table == "years")
        elif table == "periods":
            shown = asked.periods()
        elif table == "datasets":
            shown = asked.datasets()
        elif table is None or table == "leaderboard":
            shown = asked.leaderboard(alone=bool(table))
        else:
            shown = asked.explanation(table)
    shown.write(format, output)


def show_leaderboard(store: Path, campaign: str, horizon: int = 1) -> None:
    """Print what `volbench compare CAMPAIGN` prints."""
    click.get_current_context().invoke(command, campaigns=(campaign,), store=store, horizon=horizon)
