"""`volbench sql`."""

import sys
from contextlib import suppress
from pathlib import Path

import click

from volbench.api.errors import InputError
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
    text = _standard_input() if query == "-" else query
    with Store(store).stream(text) as reader:
        emit_stream(reader, format, output)


def _standard_input() -> str:
    """A file of SQL is UTF-8 or, from Windows's tools, UTF-16, whatever the console's own encoding."""
    content = sys.stdin.buffer.read()
    for encoding in ("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", sys.stdin.encoding):
        with suppress(UnicodeError):
            return content.decode(encoding)
    raise InputError("the query on standard input is not UTF-8 text. Save it as UTF-8.")
