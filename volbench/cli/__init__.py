"""The command line. Each command is a module that imports the heavy parts inside its function."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import click

from volbench import __version__
from volbench.api.errors import DoubtError, InputError, VolbenchError, machine_fault, printable
from volbench.api.interruptions import ExitCalled, exit_refused, interruptible
from volbench.cli.guard import guarded
from volbench.engine.scoring.clock import Clock, running

_COMMANDS = (
    "demo",
    "init",
    "describe",
    "fit",
    "connectedness",
    "study",
    "run",
    "compare",
    "forecast",
    "stress",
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


@contextmanager
def _exit_status() -> Iterator[None]:
    """Give each way of failing its message and its exit status."""
    try:
        with interruptible(), exit_refused():
            yield
    except KeyboardInterrupt as interrupt:
        click.echo(" ".join(["Interrupted.", *map(str, interrupt.args)]), err=True)
        raise click.exceptions.Exit(130) from None
    except click.UsageError as error:
        if isinstance(error, click.exceptions.NoArgsIsHelpError) or error.message == printable(error.message):
            raise
        raise click.UsageError(printable(error.format_message()), error.ctx) from None
    except VolbenchError as error:
        click.echo(f"Error: {error}", err=True)
        raise click.exceptions.Exit(
            2 if isinstance(error, InputError) and not isinstance(error, DoubtError) else 1
        ) from None
    except (Exception, ExitCalled) as error:
        if isinstance(error, ExitCalled):
            message = f"in a plugin, {error}. Raise an exception there instead."
        elif isinstance(error, MemoryError):
            message = "memory ran out. Free some, or use fewer jobs, assets or days, and repeat the command."
        elif machine_fault(error):
            message = f"{type(error).__name__}: {error}. Mend the cause, and repeat the command."
        else:
            raise
        click.echo(f"Error: {printable(message)}", err=True)
        raise click.exceptions.Exit(1) from None


@cache
def _command(name: str) -> click.Command:
    return guarded(import_module(f"volbench.cli.{name}_command").command)


class _Commands(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        try:
            with interruptible():
                # A character that the terminal's encoding lacks is spelt out.
                if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
                    sys.stdout.reconfigure(errors="backslashreplace")
                # On Windows click expands wildcards and %NAMES%, which would rewrite a query's LIKE '%path%'.
                options.setdefault("windows_expand_args", sys.argv[1:2] != ["sql"])
                return super().main(*args, **options)
        except KeyboardInterrupt:  # Just before or after a command, click would exit with 1.
            sys.exit(130)

    def make_context(self, *args: Any, **options: Any) -> click.Context:
        with _exit_status():
            return super().make_context(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in _COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("volbench"), _Notices()
        logger.addHandler(handler)
        try:
            with _exit_status(), running(Clock()):
                return super().invoke(ctx)
        finally:
            logger.removeHandler(handler)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="volbench")
def main() -> None:
    """Backtest multivariate volatility models and keep every result in DuckDB.

    Start with `volbench demo`.
    """
