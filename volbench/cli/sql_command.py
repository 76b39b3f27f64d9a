"""`volbench sql`."""

import sys
from pathlib import Path

import click

from volbench.cli.options import store_option
from volbench.cli.output import emit_stream, output_options, resolve_format


@click.command("sql")
@click.argument("query")
@store_option
@output_options
def command(query: str, store: Path, format: str | None, output: Path | None) -> None:
    """Query the store, read-only.

    With - as QUERY it is read from standard input. The main views are leaderboard, scores, losses, risk, forecasts,
    fits, parameters, returns, runs and campaign_runs.

    \b
        volbench sql "SELECT model, level, hits, tick FROM leaderboard"
        volbench sql "DESCRIBE risk"
        volbench sql "FROM forecasts" -o forecasts.parquet
    """
    from volbench.store import Store

    resolve_format(format, output)
    text = sys.stdin.read().removeprefix("\ufeff") if query == "-" else query
    with Store(store).stream(text) as reader:
        emit_stream(reader, format, output)
