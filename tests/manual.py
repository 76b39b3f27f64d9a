"""Writes docs/reference/ from the code: `python -m tests.manual`. A test fails while those pages are out of date."""

import inspect
import json
import re
import textwrap
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
import pandas as pd

import volbench as vb
from volbench.api.kinds import KINDS
from volbench.cli import main
from volbench.data import DataSpec
from volbench.engine.settings import Backtest
from volbench.host import Registry

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Written by python -m tests.manual. Edit the code, not this page. -->"
MODULES = (vb, vb.report, vb.testing, vb.numerics)
# Users are handed these, and never call their constructors.
RETURNED = (vb.FitResult, vb.Forecast, vb.Result)
NUMERICS_IMPORTS = "import numpy as np; from volbench.numerics import *"
FOR_THE_HOST = ("parse", "draw_shocks", "scale_shocks")
# What heads the description of arguments in a docstring, as in "jobs, scheduler:" or "paths (days, n):".
ARGUMENTS = re.compile(r"^((?:\**\w+(?: \([^)]*\))?, )*\**\w+(?: \([^)]*\))?):(?= |$)", flags=re.MULTILINE)
BUILT_IN = tuple(kind.hook for kind in KINDS.values())


def line(text):
    return " ".join((text or "").split())


def plain(text):
    """Outside code spans, Markdown would take < for a tag, * for emphasis, $ for mathematics and ]( for a link."""
    parts = line(text).split("`")
    parts[::2] = [re.sub(r"([<*$]|(?<=])\()", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts)


def cell(text):
    return plain(text).replace("|", r"\|")


def table(header, rows):
    lines = ["| " + " | ".join(map(cell, row)) + " |" for row in rows]
    return ["\n".join([f"| {' | '.join(header)} |", "|" + "---|" * len(header), *lines])] if lines else []


def command_pages(command, path):
    context = click.Context(command, info_name=path)
    children = command.list_commands(context) if isinstance(command, click.Group) else []
    if not children:
        arguments = [p.metavar or p.name.upper() for p in command.params if isinstance(p, click.Argument)]
        yield f"## {path}"
        yield f"```text\n{' '.join([path, *arguments])}\n\n{inspect.cleandoc(command.help).replace(chr(8), '')}\n```"
        options = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
        yield from table(("Flag", "Takes", "Meaning"), map(flag_row, options))
    for name in children:
        yield from command_pages(command.get_command(context, name), f"{path} {name}")


def flag_row(option):
    choices = ", ".join(map(str, getattr(option.type, "choices", ())))
    takes = "" if option.is_flag else choices or option.metavar or option.type.name.split()[0].upper()
    default = f" Default: {option.default}." if option.show_default is True else ""
    return (
        ", ".join(f"`{name}`" for name in (*option.opts, *option.secondary_opts)),
        takes,
        (option.help or "") + default,
    )


def literals(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [value for inner in get_args(annotation) for value in literals(inner)]


def field_rows(cls, meanings=()):
    for name, field in cls.model_fields.items():
        unset = field.default_factory or field.default in (None, ())
        default = "required" if field.is_required() else "" if unset else f"`{json.dumps(field.default, default=str)}`"
        choices = ", ".join(f"`{json.dumps(value)}`" for value in literals(field.annotation))
        yield f"`{name}`", default, choices, field.description or dict(meanings).get(name, "")


def commands():
    yield "# Commands"
    yield "`volbench COMMAND --help` prints the same. [Exit statuses](../campaigns.md) are those of `run`."
    yield from table(("Flag", "Takes", "Meaning"), map(flag_row, main.params))
    yield from command_pages(main, "volbench")


def keys():
    yield "# Campaign keys"
    yield "The two tables of options. [Campaigns](../campaigns.md#the-campaign-file) has the rest of the file."
    run = main.get_command(click.Context(main), "run")
    helps = {p.name.removeprefix("data_"): p.help for p in run.params if isinstance(p, click.Option)}
    meanings = {key: re.sub(r"\[default: [^]]*]", "", text or "") for key, text in helps.items()}
    for title, cls in (("data", DataSpec), ("backtest", Backtest)):
        yield f"## [{title}]"
        yield from table(("Key", "Default", "Choices", "Meaning"), field_rows(cls, meanings | OWN_MEANINGS))


# Keys that have no flag, or whose flag means something else.
OWN_MEANINGS = {
    "path": "The file, or a list of files to join on date.",
    "name": "The dataset's name in the store.",
    "scheme": "Whether the window moves, grows, or is the whole sample.",
}


def plugins():
    yield "# Built-in plugins"
    yield "An option follows the name, as in `dcc:margins=gjr,shocks=t`. `volbench plugins list` shows yours too."
    for base, claims in Registry().claims.items():
        yield f"## {KINDS[base].noun.capitalize()}s"
        for name in sorted(claims):
            for cls in (found.cls for found in claims[name] if found.cls.__module__.startswith(BUILT_IN)):
                yield f"### {name}"
                yield cell(inspect.cleandoc(cls.__doc__).partition("\n\n")[0])
                yield from table(("Option", "Default", "Choices", "Meaning"), field_rows(cls))


def views():
    yield "# SQL views"
    yield "[The store](../store.md#views) says what a row of each is, and [SQL](../sql.md) has queries to start from."
    data = vb.testing.simulate_returns(60)
    store = vb.backtest(data, ["sample"], window=55, kind="returns", evaluators=["tick"], jobs=1).store
    columns = store.sql(
        """SELECT table_name, column_name, data_type, coalesce(c.comment, '') AS comment
        FROM duckdb_columns() c JOIN duckdb_views() v ON v.view_oid = c.table_oid
        WHERE NOT v.internal AND NOT starts_with(table_name, '_') ORDER BY table_name, column_index"""
    )
    for view, rows in pd.DataFrame(columns).groupby("table_name"):
        yield f"## {view}"
        yield from table(("Column", "Type", "Meaning"), ((f"`{c}`", t, m) for _, c, t, m in rows.to_numpy()))


def signature(function, names=None):
    """Without annotations, whose text differs between versions of Python and of the libraries."""

    def bare(parameter):
        simple = isinstance(parameter.default, str | int | float | tuple | datetime | None)
        default = parameter.default if simple or parameter.default is parameter.empty else ...
        return parameter.replace(annotation=parameter.empty, default=default)

    parameters = inspect.signature(function).parameters
    shown = [bare(parameters[name]) for name in names or parameters if name not in ("self", "cls")]
    return str(inspect.Signature(shown)).replace("Ellipsis", "...")


def wrapped(text):
    return textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)


def own_doc(item):
    doc = inspect.cleandoc(item.__doc__ or "")
    return "" if inspect.isclass(item) and doc.startswith(f"{item.__name__}(") else doc


def public_base(cls):
    return next((base for base in cls.__mro__[1:] if base.__name__ in vb.__all__), object)


def members(cls):
    """Its own and its private bases'. A public base has its own entry, and so has what overrides it in silence."""
    if cls is vb.PartOf:
        return
    seen = {*getattr(cls, "model_fields", ()), *FOR_THE_HOST}
    shown = public_base(cls).__mro__
    for base in (base for base in cls.__mro__ if base.__module__.startswith("volbench") and base not in shown):
        for name, item in vars(base).items():
            if not (name.startswith(("_", "model_")) or name in seen):
                seen.add(name)
                item = getattr(item, "__func__", item)
                if hasattr(public_base(cls), name) and not item.__doc__:
                    continue
                if inspect.isfunction(item) or isinstance(item, property | cached_property):
                    yield name, item


def prose(paragraph):
    """Described arguments become a list, and what is indented or set in columns stays as it is laid out."""
    lead, *listed = ARGUMENTS.split(paragraph)
    if lead.startswith(" ") or re.search(r"\S {3}", lead):
        yield f"```text\n{textwrap.dedent(paragraph)}\n```"
        return
    items = [f"- `{names}`: {plain(text)}" for names, text in zip(listed[::2], listed[1::2], strict=True)]
    yield from filter(None, [plain(lead), "\n".join(items)])


def markdown(doc):
    for paragraph in filter(None, re.split(r"\n\n+", doc)):
        text, prompt, example = paragraph.partition(">>>")
        if text.strip():
            yield from prose(text.rstrip())
        if prompt:
            yield f"```pycon\n{prompt}{example}\n```"


def entry(name, item):
    yield f"### {name}"
    if item is vb.hookimpl:
        yield "The decorator that marks the [hooks](../plugins.md) of a plugin's module."
    elif inspect.isfunction(item):
        yield f"```text\n{wrapped(name + signature(item))}\n```"
        yield from markdown(own_doc(item))
    elif inspect.isclass(item):
        yield from class_entry(item)


def class_entry(cls):
    if names := constructor(cls):
        yield f"```text\n{wrapped(cls.__name__ + signature(cls, names))}\n```"
    yield from markdown(own_doc(cls))
    if (base := public_base(cls)) is not object:
        yield f"A kind of [{base.__name__}](#volbench{base.__name__.lower()})."
    if hasattr(cls, "model_fields"):
        yield from table(("Option", "Default", "Choices", "Meaning"), (row for row in field_rows(cls) if row[-1]))
    methods = {name: item for name, item in members(cls) if inspect.isfunction(item)}
    attributes = ((f"`{name}`", own_doc(item)) for name, item in members(cls) if name not in methods)
    yield from table(("Attribute", "Meaning"), attributes)
    for name, method in methods.items():
        yield f"**`{cls.__name__}.{name}{signature(method)}`**"
        yield from markdown(own_doc(method))


def constructor(cls):
    """The arguments that a user gives a class. A plugin's options are described apart."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("volbench")]
    handed_over = cls in RETURNED or getattr(cls, "_is_protocol", False)
    if handed_over or hasattr(cls, "model_fields") or not any({"__init__", "__new__"} & set(vars(b)) for b in own):
        return []
    return [name for name in inspect.signature(cls).parameters if not name.startswith("_")]


def public(module):
    """Its functions and classes by their full names. What `volbench` itself exports is listed only there."""
    names = sorted(module.__all__, key=lambda name: (name.lower(), name))
    items = {name: getattr(module, name) for name in names if module is vb or name not in vb.__all__}
    return {f"{module.__name__}.{name}": getattr(item, "py_func", item) for name, item in items.items()}


def python():
    yield "# Python API"
    yield "The names that [stay compatible](../architecture.md#what-stays-compatible). Other modules are private."
    for module in MODULES:
        yield f"## {module.__name__}"
        if module is vb.numerics:
            yield f"These examples follow `{NUMERICS_IMPORTS}`."
        for name, item in public(module).items():
            yield from entry(name, item)


PAGES = {page.__name__: page for page in (commands, keys, plugins, views, python)}


def text(name):
    return "\n\n".join([NOTICE, *PAGES[name]()]) + "\n"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in PAGES:
        (FOLDER / f"{name}.md").write_text(text(name), encoding="utf-8")
