"""The reference is that of the code, leaves nothing unexplained, and has examples that run."""

import doctest
import inspect
import re

import pytest

import volbench as vb
from tests import manual

WITH_EXAMPLES = [name for name in vb.__all__ if ">>>" in (getattr(vb, name).__doc__ or "")]


@pytest.mark.parametrize("page", manual.PAGES)
def test_the_reference_is_up_to_date_and_whole(page):
    text = manual.text(page)
    assert (manual.FOLDER / f"{page}.md").read_text(encoding="utf-8") == text, "run python -m tests.manual"
    assert not re.findall(r"^.*\|  \|$", text, flags=re.MULTILINE), "these have no description"


@pytest.mark.parametrize("function", [vb.backtest, vb.run, vb.forecast, vb.fit])
def test_an_entry_point_describes_each_argument(function):
    arguments = set(inspect.signature(function).parameters) - {"options", "campaign_file"}
    assert arguments <= set(re.findall(r"\w+", function.__doc__))


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_in_a_docstring_runs(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(vb, name)), {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
