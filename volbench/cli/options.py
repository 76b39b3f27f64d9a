"""Options that several commands share."""

from pathlib import Path

import click

store_option = click.option(
    "--store",
    type=click.Path(path_type=Path),
    default="volbench.duckdb",
    envvar="VOLBENCH_STORE",
    show_default=True,
    show_envvar=True,
    help="The DuckDB file.",
)

plugin_option = click.option(
    "--plugin",
    "plugins",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="FILE.py",
    help="Load a local plugin file. Repeatable.",
)
