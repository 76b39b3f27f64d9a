"""volbench plugins: list what is installed, start a plugin, check one."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from volbench.api.errors import InputError, VolbenchError, printable, unknown
from volbench.cli.options import UserPath, input_option, plugin_option
from volbench.cli.output import emit, output_options, resolve_format
from volbench.scaffold import USES, write_package

if TYPE_CHECKING:
    from volbench.host import Registry


@click.group()
def command() -> None:
    """List, start and check plugins: models, margins, means, shock laws, portfolio rules and evaluators."""


@command.command("list")
@plugin_option
@output_options
def list_plugins(plugins: tuple[Path, ...], format: str | None, output: Path | None) -> None:
    """Show every plugin with its options. An option's default comes first."""
    import inspect

    import pyarrow as pa

    from volbench.api.kinds import KINDS

    format = resolve_format(format, output)
    registry = _registry(plugins)
    rows = [
        {
            "kind": KINDS[base].key,
            "name": name,
            "description": " ".join(inspect.cleandoc(found.cls.__doc__ or "").partition("\n\n")[0].split()),
            "options": _options(found.cls, registry),
            "origin": found.origin,
        }
        for base, table in registry.claims.items()
        for name in sorted(table)
        for found in table[name]
    ]
    if format == "table" and output is None:
        _show_by_origin(rows)
    else:
        emit(pa.Table.from_pylist(rows), format, output)


@command.command()
@click.argument("name")
@click.option("--kind", type=click.Choice(list(USES)), default="model", show_default=True)
@click.option("--folder", type=UserPath(), help="Where to write the package. By default ./NAME.")
def new(name: str, kind: str, folder: Path | None) -> None:
    """Write an installable package with a working plugin called NAME, and its test."""
    import shlex
    import subprocess

    from volbench.api.kinds import KINDS

    base, noun = next((base, found.noun) for base, found in KINDS.items() if found.key == kind)
    if taken := _registry(()).claims[base].get(name):
        raise InputError(f"the {noun} name {name!r} is taken by {taken[0].origin}. Choose another.")
    folder = folder or Path(name)
    source = write_package(name, kind, folder)
    place = str(folder) if folder.is_absolute() else f"./{folder}"
    place = subprocess.list2cmdline([place]) if sys.platform == "win32" else shlex.quote(place)
    click.echo(f"Wrote {printable(str(folder))}. The {noun} is in {printable(str(source))}. Next:\n")
    click.echo(f"  pip install --editable {printable(place)}\n  volbench plugins check {name}")
    click.echo(f"  volbench run prices.csv {USES[kind].format(name)}")


@command.command()
@click.argument("name")
@plugin_option
@click.option(
    "--data",
    "files",
    type=UserPath(),
    multiple=True,
    metavar="FILE",
    help="Check on these prices or returns. By default on three simulated assets, A, B and C.",
)
@input_option
@output_options
def check(
    name: str, plugins: tuple[Path, ...], files: tuple[Path, ...], inputs: Any, format: str | None, output: Path | None
) -> None:
    """Check that a plugin behaves as volbench requires.

    NAME may carry options, as in bekk:structure=diagonal. It may also be FILE.py, to check all that the file defines.
    """
    import pyarrow as pa

    from volbench import testing
    from volbench.data import DataSpec, load

    format = resolve_format(format, output)
    chosen = _chosen(name, plugins)
    returns = load(DataSpec(path=files), Path()).returns if files else None
    rows = [
        {"plugin": plugin.name, "check": outcome.check, "result": outcome.result, "note": outcome.note}
        for plugin in chosen
        for outcome in testing.run_checks(plugin, returns, inputs)
    ]
    emit(pa.Table.from_pylist(rows), format, output)
    if failed := [row["check"] for row in rows if row["result"] == "failed"]:
        raise VolbenchError(f"{name} failed {len(failed)} of {len(rows)} checks: {', '.join(failed)}.")


def _registry(files: tuple[Path, ...]) -> "Registry":
    from volbench.host import Registry

    return Registry(files).announced()


def _chosen(name: str, files: tuple[Path, ...]) -> list[Any]:
    from volbench.host.specs import parse_spec, split_orders

    whole_file = name.endswith(".py") and "=" not in name
    registry = _registry((*files, Path(name)) if whole_file else files)
    claims = [(base, key, found) for base, table in registry.claims.items() for key, found in table.items()]
    if whole_file:
        origin = str(Path(os.path.expanduser(name)).resolve())
        chosen = [registry.build(base, key) for base, key, found in claims if origin in {c.origin for c in found}]
        if not chosen:
            raise InputError(f"{name} gives no plugin to check. Return its classes from its hooks.")
        return chosen
    wanted = split_orders(parse_spec(name)[0])[0]
    if chosen := [registry.build(base, name) for base, key, _ in claims if key == wanted]:
        return chosen
    choices = unknown("plugin", wanted, {key for _, key, _ in claims})
    raise InputError(f"{choices} Install your plugin with pip, or give its file with --plugin.")


def _options(cls: Any, registry: "Registry") -> str:
    """Each option as it is written after the plugin's name, with its choices where they are few."""
    import json
    from typing import Literal, get_args, get_origin

    from volbench.api.plugin import PartOf

    shown = []
    for key, field in sorted(cls.model_fields.items(), key=lambda item: item[0] == "shocks"):
        values = ["(required)" if field.is_required() else "(optional)" if field.default_factory else field.default]
        if get_origin(field.annotation) is Literal:
            values += [choice for choice in get_args(field.annotation) if choice != values[0]]
        for marker in field.metadata:
            if isinstance(marker, PartOf):
                values += [choice for choice in registry.claims[marker.base] if choice != values[0]]
        values = ["(optional)" if value is None else value for value in values]
        shown.append(f"{key}={'|'.join(v if isinstance(v, str) else json.dumps(v, default=str) for v in values)}")
    return ", ".join(shown)


def _show_by_origin(rows: list[dict[str, str]]) -> None:
    import shutil
    import textwrap

    from volbench.api.kinds import KINDS

    nouns = {kind.key: kind.noun for kind in KINDS.values()}
    indent = " " * (max((len(row["name"]) for row in rows), default=0) + 4)
    width = max(shutil.get_terminal_size((120, 24)).columns, len(indent) + 40)
    for count, (kind, origin) in enumerate(dict.fromkeys((row["kind"], row["origin"]) for row in rows)):
        click.echo(("\n" if count else "") + f"{nouns[kind].capitalize()}s from {printable(origin)}")
        for row in rows:
            if (row["kind"], row["origin"]) == (kind, origin):
                texts = (printable(row["description"]), printable(row["options"]))
                lines = [line for text in texts for line in textwrap.wrap(text, width - len(indent))]
                click.echo((f"  {row['name']}".ljust(len(indent)) + f"\n{indent}".join(lines)).rstrip())
