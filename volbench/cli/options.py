"""Options that several commands share."""

import os
from pathlib import Path
from typing import Any

import click

DEFAULT_STORE = "volbench.duckdb"


class UserPath(click.Path):
    """A path that may begin with ~. Shells do not expand ~ after `=`, and on Windows they never do."""

    def __init__(self, **options: Any) -> None:
        super().__init__(path_type=Path, **options)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(os.path.expanduser(value), param, ctx)


store_option = click.option(
    "--store",
    type=UserPath(),
    default=DEFAULT_STORE,
    envvar="VOLBENCH_STORE",
    show_default=True,
    show_envvar=True,
    help="The DuckDB file.",
)

plugin_option = click.option(
    "--plugin",
    "plugins",
    type=UserPath(),
    multiple=True,
    metavar="FILE.py",
    help="Load a local plugin file. Repeatable.",
)
