"""The reference is that of the code, leaves nothing unexplained, and has examples that run.

An argument is described where its name is in backticks, or heads a line: `residuals: (T, n), in ...` or `a, b: ...`.
An example starts with no names, in an empty folder. `...` in its output stands for any text, and spacing is free.
"""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import volbench as vb
from tests import manual

PUBLIC = {name: item for module in manual.MODULES for name, item in manual.public(module).items()}
del PUBLIC["volbench.hookimpl"]  # It is pluggy's, and the reference has its own words for it.
# Users are handed these, and never call their constructors.
RETURNED = (vb.FitResult, vb.Forecast, vb.Result)


def members(item):
    return list(manual.members(item)) if inspect.isclass(item) else []


def arguments(item):
    """Those that the docstring has to describe. An option of a plugin may have a description of its own instead."""
    if hasattr(item, "model_fields"):
        inherited = getattr(manual.public_base(item), "model_fields", ())
        return [name for name, field in item.model_fields.items() if not (field.description or name in inherited)]
    if inspect.isclass(item):
        made_here = any(
            {"__init__", "__new__"} & set(vars(base)) for base in item.__mro__ if base.__module__.startswith("volbench")
        )
        if item in RETURNED or not made_here or getattr(item, "_is_protocol", False):
            return []
    elif not inspect.isfunction(item):
        return []
    return [name for name in inspect.signature(item).parameters if name not in ("self", "cls") and name[0] != "_"]


def undescribed(item, text):
    prose = "".join(piece for piece in doctest.DocTestParser().parse(text) if isinstance(piece, str))
    heads = re.findall(r"^ *((?:\**\w+(?: \([^)]*\))?, )*\**\w+)(?: \([^)]*\))?:", prose, flags=re.MULTILINE)
    named = [re.sub(r"\(.*?\)", "", head) for head in heads] + re.findall(r"`([^`]+)`", prose)
    described = re.findall(r"\w+", " ".join(named))
    return [name for name in arguments(item) if name not in described]


@pytest.mark.parametrize("page", manual.PAGES)
def test_the_reference_is_up_to_date_and_whole(page):
    text = manual.text(page)
    assert (manual.FOLDER / f"{page}.md").read_text(encoding="utf-8") == text, "run python -m tests.manual"
    assert not re.findall(r"^.*\|  \|$", text, flags=re.MULTILINE), "these have no description"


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
    for label, documented in [(name, item), *members(item)]:
        example = doctest.DocTestParser().get_doctest(
            manual.own_doc(documented), {"__name__": "example"}, label, None, 0
        )
        assert not runner.run(example).failed
    pyplot.close("all")
