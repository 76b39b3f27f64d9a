"""The reference is that of the code, leaves nothing unexplained, and has examples that run.

An argument is described where its name is in backticks, or heads a line: `residuals: (T, n), in ...` or `a, b: ...`.
An example starts in an empty folder with no names, but for the imports that the reference gives the numerics toolkit.
`...` in its output stands for any text, and spacing is free.
"""

import doctest
import inspect
import re

import click
import pytest
from matplotlib import pyplot

from tests import manual
from volbench.campaign.spec import campaign
from volbench.cli import main
from volbench.data import DataSpec
from volbench.engine.settings import Backtest
from volbench.store.store import temporary

PUBLIC = {name: item for module in manual.MODULES for name, item in manual.public(module).items()}
del PUBLIC["volbench.hookimpl"]  # It is pluggy's, and the reference has its own words for it.


def members(item):
    return list(manual.members(item)) if inspect.isclass(item) else []


def arguments(item):
    """Those that the docstring has to describe. An option of a plugin may have a description of its own instead."""
    if hasattr(item, "model_fields"):
        inherited = getattr(manual.public_base(item), "model_fields", ())
        return [name for name, field in item.model_fields.items() if not (field.description or name in inherited)]
    if inspect.isclass(item):
        return manual.constructor(item)
    names = inspect.signature(item).parameters if inspect.isfunction(item) else ()
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def undescribed(item, text):
    prose = "".join(piece for piece in doctest.DocTestParser().parse(text) if isinstance(piece, str))
    heads = manual.ARGUMENTS.findall(re.sub(r"(?m)^ +", "", prose))
    named = [re.sub(r"\(.*?\)", "", head) for head in heads] + re.findall(r"`([^`]+)`", prose)
    described = re.findall(r"\w+", " ".join(named))
    return [name for name in arguments(item) if name not in described]


@pytest.mark.parametrize("page", manual.PAGES)
def test_the_reference_is_up_to_date_and_whole(page):
    text = manual.text(page)
    assert (manual.FOLDER / f"{page}.md").read_text(encoding="utf-8") == text, "run python -m tests.manual"
    assert not re.findall(r"^.*\|  \|$", text, flags=re.MULTILINE), "these have no description"


def flags(command):
    yield from (flag for option in command.params for flag in (*option.opts, *option.secondary_opts) if "-" in flag[0])
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from flags(command.get_command(context, name))


def absent(names, *pages):
    """The names that no code span, code block or heading of those pages has as a whole word."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    code = " ".join(re.findall(r"^```.*?^```|`[^`]+`|^#[^\n]*", text, flags=re.MULTILINE | re.DOTALL))
    assert names
    return sorted(name for name in set(names) if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code))


def test_a_name_in_prose_or_inside_another_is_absent(tmp_path):
    (page := tmp_path / "page.md").write_text("## risk\nThe window, `--end-date` and `fit_no`.\n```\nmean\n```\n")
    assert absent(["risk", "window", "--end", "fit", "mean"], page) == ["--end", "fit", "window"]


def test_every_public_name_is_in_the_docs():
    assert not absent(PUBLIC, manual.FOLDER / "python.md")


def test_every_flag_is_in_the_docs():
    assert not absent(list(flags(main)), manual.FOLDER / "commands.md")


def test_every_campaign_key_is_in_the_docs():
    keys = [*campaign._KEYS, *campaign._EVALUATION, *DataSpec.model_fields, *Backtest.model_fields, "label", "sweep"]
    assert not absent(keys, manual.FOLDER / "keys.md", manual.FOLDER.parent / "campaigns.md")


def test_every_view_has_its_columns_listed_and_its_rows_explained():
    query = "SELECT view_name FROM duckdb_views() WHERE NOT internal AND NOT starts_with(view_name, '_')"
    views = [name for (name,) in temporary().rows(query)]
    assert not absent(views, manual.FOLDER / "views.md")
    assert not absent(views, *manual.FOLDER.parent.glob("*.md"))


def test_a_name_in_passing_or_in_an_example_describes_no_argument():
    def function(a, b, c, d, e, *f): ...

    text = "Takes a thing, and `b`.\n\nc (T, a), *f: rows.\n\n>>> d: int = `e`\n"
    assert undescribed(function, text) == ["a", "d", "e"]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_is_described(name):
    item = PUBLIC[name]
    missing = undescribed(item, manual.own_doc(item))
    for method, member in members(item):
        texts = [manual.own_doc(getattr(base, method)) for base in item.__mro__ if method in vars(base)]
        missing += [f"{method}({argument})" for argument in undescribed(member, "\n\n".join(texts))]
        missing += [] if manual.own_doc(member) else [f"{method} has no docstring"]
    assert not missing, ", ".join(missing)


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example_and_it_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VOLBENCH_STORE", raising=False)
    item = PUBLIC[name]
    assert ">>>" in manual.own_doc(item), "its docstring has no example"
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    names = {"__name__": "example"}
    if name.startswith("volbench.numerics."):
        exec(manual.NUMERICS_IMPORTS, names)
    for label, documented in [(name, item), *members(item)]:
        example = doctest.DocTestParser().get_doctest(manual.own_doc(documented), names, label, None, 0)
        assert not runner.run(example).failed
    pyplot.close("all")
