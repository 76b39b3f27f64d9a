"""The command line. Each command is a module that imports the heavy parts inside its function."""

import logging
from importlib import import_module
from typing import Any

import click

from volbench import __version__
from volbench.api.errors import InputError, VolbenchError

_COMMANDS = (
    "demo",
    "init",
    "describe",
    "fit",
    "run",
    "compare",
    "report",
    "evaluate",
    "sql",
    "list",
    "plugins",
    "store",
)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"volbench.cli.{cmd_name}_command").command if cmd_name in _COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("volbench"), _Notices()
        logger.addHandler(handler)
        try:
            return super().invoke(ctx)
        except VolbenchError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)
        finally:
            logger.removeHandler(handler)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="volbench")
def main() -> None:
    """Backtest multivariate volatility models and keep every result in DuckDB.

    Start with `volbench demo`.
    """
