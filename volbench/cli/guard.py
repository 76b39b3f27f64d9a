"""The check, before every command, that it will not overwrite one of the user's inputs.

Any text that could name a file is taken to do so, in the arguments, in a campaign file and in a stored campaign. So
a new command, key or plugin option is covered without being listed here.
"""

import functools
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from volbench.api.errors import InputError, VolbenchError
from volbench.cli.options import DEFAULT_STORE
from volbench.cli.targets import check_target

# Files with these endings are always protected. No command writes them, and a store does not record where campaign
# files or plugins' modules are.
_SOURCES = {".toml": "a campaign file", ".py": "a plugin file"}
_FIGURES = (".png", ".pdf", ".svg")
#: Keys whose values are not paths, although a user may well name an output file after them.
_NAMES = ("name", "label")


def guarded(command: click.Command) -> click.Command:
    """The command, or each command of a group, with the check added. It covers `output` and the files in `figures`."""
    if isinstance(command, click.Group):
        for member in command.commands.values():
            guarded(member)
    elif callback := command.callback:

        @functools.wraps(callback)
        def checked(**arguments: Any) -> Any:
            _check(arguments)
            return callback(**arguments)

        command.callback = checked
    return command


def _check(arguments: Mapping[str, Any]) -> None:
    targets: dict[Path, str] = {}
    if output := arguments.get("output"):
        check_target(output)
        targets[output] = "-o"
    if folder := arguments.get("figures"):
        targets |= {file: "--figures" for file in folder.glob("*") if file.suffix in _FIGURES}
    for target, flag in targets.items():
        for store in _stores(arguments, target):
            if os.path.realpath(target) in (str(store), f"{store}.wal"):
                raise InputError(f"{target} belongs to the store, and {flag} would destroy it. Choose another name.")
    if not (existing := [target for target in targets if target.is_file()]):
        return
    for path, what in _inputs(arguments, existing):
        for target in existing:
            if _same(path, target):
                raise InputError(f"{target} is {what}, and {targets[target]} would replace it. Choose another name.")


def _inputs(arguments: Mapping[str, Any], targets: list[Path]) -> Iterator[tuple[str | Path, str]]:
    """Each path that may be an input, with a description. Stores are sought beside the first of the `targets`."""
    target = targets[0]
    for name in (target, target.resolve()):
        if what := _SOURCES.get(name.suffix.lower()):
            yield target, what
    yield from ((file, "the data file itself") for file in arguments.get("files", ()))
    yield from ((Path(table["path"]).expanduser(), "an input") for table in (arguments.get("inputs") or {}).values())
    yield "/dev/stdin", "the standard input"
    given = [value for key, value in arguments.items() if key not in ("output", "query")]
    # A bare word among the arguments is a model, a column or the like. Flags for files give `Path` objects.
    for path in _paths(given, Path(), words=False):
        yield path, "an input of this command"
        if path.suffix.lower() == ".toml" and os.path.isfile(path):
            yield from ((named, f"an input of {path}") for named in _paths(_campaign_table(path), path.parent))
    for store in filter(os.path.isfile, _stores(arguments, target)):
        for campaign in _campaigns(store, target):
            inputs = json.loads(campaign.get("inputs") or "{}")
            base = store.parent / inputs.get("base", "")
            what = f"a data file of the campaign {campaign['campaign']}"
            for path in (*_paths(inputs, store.parent), *_paths(json.loads(campaign["settings"]), base)):
                yield path, what
            # The store or the file has moved, so the file can be recognised only by its name.
            for path in _recorded(inputs, store.parent):
                if not os.path.exists(path):
                    for namesake in (file for file in targets if path.name in (file.name, file.resolve().name)):
                        yield namesake, f"named as {what} that is no longer at {path}"


def _recorded(inputs: Mapping[str, Any], folder: Path) -> list[Path]:
    """The files that a stored campaign is known to have read."""
    data = [file for dataset in inputs.get("data", {}).values() for file in dataset.get("files", ())]
    return [Path(os.path.normpath(folder / file)) for file in (*data, *inputs.get("book_files", ()))]


def _paths(value: Any, base: Path, words: bool = True) -> Iterator[Path]:
    """Every path in a nest of tables and lists, also among the options of a text such as "positions:path=book.csv"."""
    from volbench.data.readers.files import full_path
    from volbench.host import parse_spec

    pending = [(value, words)]
    while pending:
        item, whole = pending.pop()
        if isinstance(item, Mapping):
            pending += [(part, whole and not (key in _NAMES and isinstance(part, str))) for key, part in item.items()]
        elif isinstance(item, list | tuple):
            pending += [(part, whole) for part in item]
        elif isinstance(item, Path):
            yield item
        elif isinstance(item, str):
            if whole or item.lower().endswith(".toml"):
                yield full_path(Path(item), base)
            if "=" in item:
                with suppress(InputError):
                    options = parse_spec(item if ":" in item.partition("=")[0] else f":{item}")[1]
                    pending += [(part, True) for part in options.values()]


def _same(path: str | Path, target: Path) -> bool:
    """Whether both are the same file, also through links. False if `path` names no file."""
    with suppress(OSError, ValueError):
        return target.samefile(path)
    return False


def _campaign_table(file: Path) -> Mapping[str, Any]:
    from volbench.campaign.spec.file import read_file

    return read_file(file)[1]


def _stores(arguments: Mapping[str, Any], target: Path) -> list[Path]:
    """The stores to consult: the one given, and the default ones here and in the target's folder."""
    named = arguments.get("store"), os.environ.get("VOLBENCH_STORE"), DEFAULT_STORE, target.parent / DEFAULT_STORE
    return list(dict.fromkeys(Path(os.path.realpath(os.path.expanduser(path))) for path in named if path))


def _campaigns(store: Path, target: Path) -> list[dict[str, Any]]:
    """The stored campaigns, read without `Store`, which would upgrade an older file. Old formats lack `inputs`."""
    from volbench.store.file.connection import opened
    from volbench.store.store import check_file

    try:
        check_file(store)
    except VolbenchError as error:
        doubt = f"So {target} may be an input of one of its campaigns, and was left as it is."
        raise type(error)(*error.args, doubt) from None
    with opened(store, write=False) as connection:
        found = connection.execute("SELECT COLUMNS('^(campaign|settings|inputs)$') FROM campaigns ORDER BY campaign")
        names = [column[0] for column in found.description]
        return [dict(zip(names, row, strict=True)) for row in found.fetchall()]
