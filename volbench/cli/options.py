"""Options that several commands share."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from volbench.api.errors import InputError

DEFAULT_STORE = "volbench.duckdb"
MEAN_HELP = """The mean: zero, constant, "ar(p)", "var(p)", "arma(1,1)" or a plugin's."""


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


def _input_tables(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> Any:
    if not texts:
        return None
    from volbench.campaign.spec.second_inputs import from_flags

    return from_flags(texts)


input_option = click.option(
    "--input",
    "inputs",
    multiple=True,
    callback=_input_tables,
    metavar="NAME=FILE[,KEY=VALUE...]",
    help="A second input, as in rc=rcov.csv,kind=covariance. Repeatable.",
)


def _periods(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> Any:
    from volbench.api.date_ranges import periods_from_flags, read_periods

    periods = periods_from_flags(text for text in texts if not text.endswith(".toml"))
    for path in (Path(text).expanduser() for text in texts if text.endswith(".toml")):
        from volbench.campaign.spec.file import read_file

        if not (found := read_periods(read_file(path)[1].get("periods"))):
            raise InputError(f"{path} has no [periods]. Add them, or give one as in --period covid=2020-02:2020-12.")
        periods = found | periods
    return periods


period_option = click.option(
    "--period",
    "periods",
    multiple=True,
    callback=_periods,
    metavar="NAME=A:B",
    help="A named period, as in covid=2020-02:2020-12, or a campaign file for all its [periods]. Repeatable.",
)


def figure_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --figures and --figure-format, which `figure_suffix` checks."""
    formats, folder = click.Choice(["pdf", "png", "svg"]), UserPath(file_okay=False)
    command = click.option("--figure-format", type=formats, help="The figures' format.  [default: pdf]")(command)
    return click.option("--figures", type=folder, metavar="FOLDER", help="Also save figures here.")(command)


def figure_suffix(folder: Path | None, format: str | None) -> str:
    """The ending of the figures' files. Their folder is made now, so that a wrong one is refused before the work."""
    if format and folder is None:
        raise InputError("--figure-format needs a place for the files. Add --figures FOLDER.")
    if folder:
        make_folder(folder)
    return f".{format or 'pdf'}"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}. Give another.") from None


def numbers_by_name(given: Sequence[str], flag: str, advice: str) -> dict[str, float]:
    """The values of a repeatable flag that takes NAME=NUMBER."""
    numbers: dict[str, float] = {}
    for text in given:
        name, _, number = text.rpartition("=")
        name = name.rstrip()
        if not name or name in numbers:
            raise InputError(f"{flag} {text}: {advice}.")
        try:
            numbers[name] = float(number)
        except ValueError:
            raise InputError(f"{flag} {text}: {number!r} is no plain number; {advice}.") from None
    return numbers
